"""Exchange downloads and users' tables as events. Formats are recognised by content; see docs/files.md."""

from curvecast.readers.options import ReadOptions
from curvecast.readers.reading import read

__all__ = ["ReadOptions", "read"]
