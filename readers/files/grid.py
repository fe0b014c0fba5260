"""A long, regular table held by column, which spares a list for each of its rows."""

import csv
from collections.abc import Iterator, Sequence
from typing import overload

import numpy as np


class Grid(Sequence[list[str]]):
    """Rows of one length, none of them empty."""

    def __init__(self, columns: list[list[str]]) -> None:
        self.columns = columns

    def __len__(self) -> int:
        return len(self.columns[0])

    def __iter__(self) -> Iterator[list[str]]:
        return map(list, zip(*self.columns, strict=True))

    @overload
    def __getitem__(self, at: int) -> list[str]: ...
    @overload
    def __getitem__(self, at: slice) -> "Grid": ...
    def __getitem__(self, at: int | slice) -> "list[str] | Grid":
        if isinstance(at, slice):
            return Grid([column[at] for column in self.columns])
        return [column[at] for column in self.columns]


def grid_of(text: str, delimiter: str) -> Grid | None:
    """Text split in one call, if its lines have as many cells each, with nothing to unquote or trim below the first."""
    text = text.replace("\r\n", "\n").rstrip("\n") + "\n"
    header, body = text[: text.find("\n")], text[text.find("\n") :]
    gaps = header.count(delimiter)
    padding = [f" {delimiter}", f"{delimiter} ", " \n", "\n "] if " " in body else []
    padding += [] if delimiter == "\t" else ["\t"]
    if delimiter not in "\t;|," or not gaps or header.lower().startswith("sep=") or not header.strip(f"{delimiter} "):
        return None
    if '"' in text or "\r" in text or not body.isascii() or any(map(body.__contains__, padding)):
        return None
    codes = np.frombuffer(body.encode(), np.uint8)
    marks = np.flatnonzero((codes == ord(delimiter)) | (codes == ord("\n")))
    ends = np.flatnonzero(codes[marks] == ord("\n"))
    sizes = np.diff(marks[ends])
    if (np.diff(ends) != gaps + 1).any() or (sizes <= gaps + 1).any() or (sizes > csv.field_size_limit()).any():
        return None
    cells = text[:-1].replace("\n", delimiter).split(delimiter)
    cells[: gaps + 1] = map(str.strip, cells[: gaps + 1])
    return Grid([cells[column :: gaps + 1] for column in range(gaps + 1)])
