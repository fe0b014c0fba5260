"""Exchange downloads and users' tables as events. Formats are recognised by content; see docs/files.md."""

from curvecast.readers.load import read
from curvecast.readers.sources.options import ReadOptions

__all__ = ["ReadOptions", "read"]
