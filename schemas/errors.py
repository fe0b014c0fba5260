"""The two ways in which curvecast refuses to go on."""


class InputError(ValueError):
    """A file, record or option is at fault. The message names it and the cause."""


class ServiceError(RuntimeError):
    """The broker or another service is unreachable, refuses us, or is set up wrongly."""
