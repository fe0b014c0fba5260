"""Day-ahead electricity price distributions and alerts, from point forecasts and bid/ask curves.

The names in `__all__` are the public interface. Modules below this one may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from curvecast.daily import dress
    from curvecast.distribution import Distribution, Scenarios, line_up
    from curvecast.inputs import curves, forecasts, prices, read
    from curvecast.producer import Producer
    from curvecast.runs import backtest
    from curvecast.schemas.errors import InputError, ServiceError
    from curvecast.schemas.presets import load_market
    from curvecast.subscriber import Subscriber

__all__ = [
    "Distribution",
    "InputError",
    "Producer",
    "Scenarios",
    "ServiceError",
    "Subscriber",
    "backtest",
    "curves",
    "dress",
    "forecasts",
    "line_up",
    "load_market",
    "prices",
    "read",
]

# Imported on first use, so that a subscriber does not pay for the engine, nor `--help` for anything.
_HOMES = {
    "producer": ("Producer",),
    "subscriber": ("Subscriber",),
    "distribution": ("Distribution", "Scenarios", "line_up"),
    "inputs": ("curves", "forecasts", "prices", "read"),
    "runs": ("backtest",),
    "daily": ("dress",),
    "schemas.errors": ("InputError", "ServiceError"),
    "schemas.presets": ("load_market",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"curvecast.{module}"), name)
    raise AttributeError(f"module 'curvecast' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
