"""Structured logs: one JSON object a line, on standard error."""

import logging

import orjson

from curvecast.schemas.times import stamp

log = logging.getLogger("curvecast.service")


class _JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {"time": stamp(int(record.created)), "level": record.levelname.lower(), "logger": record.name}
        line |= {"message": record.getMessage()} | getattr(record, "facts", {})
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return orjson.dumps(line, default=str).decode()


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    log.setLevel(logging.INFO)
    # It warns whenever this process is busy for a tenth of a second.
    logging.getLogger("kafka.net.selector").setLevel(logging.ERROR)


def facts(**fields: object) -> dict[str, object]:
    """Fields for a log line, to pass as `extra`."""
    return {"facts": fields}
