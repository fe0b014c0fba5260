"""Folders, archives, versions and limits."""

import gzip
import lzma
import subprocess
import sys
import zipfile
from contextlib import suppress

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reader_kit import Read, clean_lines, values, write

from curvecast.readers import ReadOptions, read
from curvecast.readers.files import unpacking
from curvecast.readers.files.grid import grid_of
from curvecast.schemas.errors import InputError
from curvecast.schemas.presets import load_market

CLEAN = "\n".join(clean_lines()).encode()


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress])
def test_archives_are_recognised_by_content(tmp_path, pack):
    (tmp_path / "download").write_bytes(pack(CLEAN))
    assert Read(tmp_path / "download").price == values(24)
    assert Read(zipped(tmp_path / "a.bin", {"in/a": pack(CLEAN), "__MACOSX/._a": b"\0"})).price == values(24)
    (tmp_path / "download").write_bytes(pack(CLEAN)[:-20])
    with pytest.raises(InputError, match="download: the archive is damaged"):
        Read(tmp_path / "download")


def test_a_folder_skips_what_is_no_data_with_one_warning(tmp_path):
    write(tmp_path, clean_lines(), "2024/01/a.csv")
    write(tmp_path, clean_lines(shift=1), "README.md")
    write(tmp_path, clean_lines(shift=1), ".b.csv")
    notes = write(tmp_path, ["Ask the desk."], "notes.txt")
    (tmp_path / "logo.png").write_bytes(b"\x89PNG\0\0\0\x01")
    found = Read(tmp_path)
    assert (found.price, len(found.warnings)) == (values(24), 1)
    assert found.warned("and 3 more")
    with pytest.raises(InputError, match=r"notes\.txt: has no rows with a date"):
        Read(notes)


def test_a_faulty_file_in_a_folder_is_refused(tmp_path):
    write(tmp_path, clean_lines(), "a.csv")
    write(tmp_path, [*clean_lines(), "2024-01-16T00:00+01:00,x"], "b.csv")
    with pytest.raises(InputError, match=r"b\.csv, line 26"):
        Read(tmp_path)


def test_prices_and_forecasts_in_one_folder_are_told_apart(tmp_path):
    write(tmp_path, clean_lines(), "prices.csv")
    write(tmp_path, clean_lines(shift=1), "forecasts.csv")
    assert (Read(tmp_path).price[0], Read(tmp_path, kind="forecasts").price[0]) == (-5, -4)


def test_nothing_read_is_an_error(tmp_path):
    with pytest.raises(InputError, match="no prices found"):
        Read(tmp_path)
    with pytest.raises(InputError, match="no such file"):
        Read(tmp_path / "absent.csv")


def test_the_later_version_of_a_day_counts(tmp_path):
    write(tmp_path, clean_lines(), "v2.csv")
    write(tmp_path, clean_lines(), "v1.csv")
    assert Read(tmp_path).warnings == []
    write(tmp_path, clean_lines(minutes=15, shift=1), "v10.csv")
    found = Read(tmp_path)
    assert (len(found.events), len(found.price), found.price[0]) == (1, 96, -4)
    assert found.warned("v10.csv replaces")


def test_parts_of_a_day_are_joined(tmp_path):
    header, *rows = clean_lines()
    write(tmp_path, [header, *rows[10:]], "a.csv")
    write(tmp_path, [header, *rows[:10]], "b.csv")
    found = Read(tmp_path)
    assert (len(found.events), found.price, found.warnings) == (1, values(24), [])


def test_progress_counts_files(tmp_path):
    calls = []
    paths = [write(tmp_path, clean_lines(), name) for name in "ab"]
    read(load_market("epex-de"), "prices", paths, progress=lambda *counts: calls.append(counts))
    assert calls == [(1, 2), (2, 2)]


def test_limits_on_size(tmp_path, monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_FILE_BYTES", 2**20)
    monkeypatch.setattr(unpacking, "MAX_ARCHIVE_BYTES", 2**22)
    large = b"0" * 2**21
    for data in (large, gzip.compress(large), lzma.compress(large, preset=0)):
        (tmp_path / "large").write_bytes(data)
        with pytest.raises(InputError, match="limit of 1 MiB"):
            Read(tmp_path / "large")
    with pytest.raises(InputError, match="limit of 4 MiB"):
        Read(zipped(tmp_path / "many.zip", dict.fromkeys("abcdefghi", large[: 2**19])))


def test_a_workbook_with_a_far_stray_cell_is_refused_before_it_is_laid_out(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="limit of 20,000,000 cells"):
        Read(tmp_path / "book.xlsx")


@pytest.mark.parametrize("option", ["timezone", "encoding", "date_order", "decimal", "period_minutes"])
def test_a_wrong_option_is_named(option):
    with pytest.raises(InputError, match="--" + option.replace("_", "-")):
        ReadOptions(**{option: "nonsense"})


@settings(max_examples=150)
@given(st.integers(0, len(CLEAN)), st.integers(0, 60), st.binary(max_size=6))
def test_a_damaged_table_is_read_or_refused_but_never_crashes(tmp_path, at, removed, added):
    (tmp_path / "table.csv").write_bytes(CLEAN[:at] + added + CLEAN[at + removed :])
    with suppress(InputError):
        Read(tmp_path / "table.csv")


def test_importing_loads_no_heavy_library():
    heavy = "{'polars', 'python_calamine', 'charset_normalizer'}"
    code = f"import sys, curvecast.readers.formats; sys.exit(bool({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@settings(max_examples=300)
@given(st.lists(st.lists(st.sampled_from(["", "1", "a b", " c", "é"]), min_size=2, max_size=3), min_size=1, max_size=4))
def test_a_grid_has_the_rows_that_the_csv_module_finds(rows):
    text = "\n".join(map(",".join, rows))
    grid = grid_of(text, ",")
    assert grid is None or list(grid) == [[cell.strip() for cell in row] for row in rows if any(row)] == [
        *grid[:1],
        *grid[1:],
    ]
