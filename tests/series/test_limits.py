"""Input that would fill the memory is refused before it does, with the limit and the way out."""

import gzip
import tracemalloc
import zipfile

import openpyxl
import pandas as pd
import pytest

import windbid
from windbid.errors import InputError
from windbid.series.formats import text
from windbid.series.reader import read_series
from windbid.uncertainty.power_curve import read_power_curve

from support import CASES

MEGABYTE = b"0" * 10**6


def refused_cheaply(read, path, limit="200 MB"):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=rf"limit of {limit}.*split a history into files"):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def as_scenarios(path):
    windbid.check(CASES / "wind-alone", overrides={"uncertainty.wind.file": str(path)})


@pytest.mark.parametrize("read", [read_series, read_power_curve, windbid.load_case, as_scenarios])
def test_a_file_of_many_gigabytes(read, tmp_path):
    windbid.check(CASES / "wind-alone")  # So that imports are not counted.
    with (tmp_path / "huge").open("wb") as stream:
        stream.truncate(20 * 10**9)
    refused_cheaply(read, tmp_path / "huge")
    (tmp_path / "huge").unlink()


def test_gzip_that_unpacks_to_gigabytes(saved):
    refused_cheaply(read_series, saved(gzip.compress(MEGABYTE) * 5000))


def test_workbook_that_unpacks_beyond_the_limit(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("[Content_Types].xml", "")
        with archive.open("xl/worksheets/sheet1.xml", "w") as sheet:
            for _ in range(text.MAX_FILE_MB + 1):
                sheet.write(MEGABYTE)
    refused_cheaply(read_series, tmp_path / "a.xlsx")


def test_one_very_long_row_among_many(saved):
    rows = "time,price\n" + "2024-03-13T00:00Z,1\n" * 3000
    refused_cheaply(read_series, saved(rows + "2024-03-13T01:00Z" + ",1" * 10_000), "20,000,000 cells")


def test_too_many_cells_in_any_format(tmp_path, saved, monkeypatch):
    monkeypatch.setattr(text, "MAX_CELLS", 100)
    frame = pd.DataFrame({"price": range(200)})
    frame.to_parquet(tmp_path / "a.parquet")
    book = openpyxl.Workbook()
    book.active["ZZ1"] = 1
    book.save(tmp_path / "a.xlsx")
    for source in (frame, saved(frame.to_csv()), tmp_path / "a.parquet", tmp_path / "a.xlsx"):
        with pytest.raises(InputError, match="limit of 100 cells"):
            read_series(source)
