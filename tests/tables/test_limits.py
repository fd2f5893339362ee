"""Files past the stated limits are refused before they are read."""

import zipfile

import pandas as pd
import pytest

from mfzoo import DataError, read_table
from mfzoo.data import limits
from mfzoo.tables.cells import stream_cells
from mfzoo.tables.formats.sources import ReadOptions

ROWS = [["x", "y"], [1, 2]]
SHEET = "xl/worksheets/sheet1.xml"


def refused(path, message):
    with pytest.raises(DataError, match=f"past the limit of .* {message}"):
        read_table(path, "x", "y")


def rewritten(path, change):
    with zipfile.ZipFile(path) as archive:
        entries = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in entries.items():
            archive.writestr(name, change(content) if name == SHEET else content)
    return path


def test_a_huge_file(write):
    with (path := write("x,y\n1,2\n")).open("r+b") as file:
        file.truncate(limits.TABLE_BYTES.most + 1)
    refused(path, "bytes in a table")


def test_an_endless_line(write):
    refused(write("x,y\n" + "1" * (limits.LINE_LENGTH.most + 1)), "characters on a line")


def test_an_endless_name(write):
    refused(write("x,y," + "(" * 100_000 + "\n1,2,3"), "characters in a column's name")


def test_too_many_columns(write):
    refused(write("x,y" + ",c" * limits.COLUMNS.most + "\n"), "columns")


def test_too_many_cells_to_hold_can_still_be_streamed(write, monkeypatch, tmp_path):
    monkeypatch.setattr(limits, "CELLS", limits.CELLS._replace(most=100))
    frame = pd.DataFrame({"x": range(500), "y": 1})
    frame.to_parquet(tmp_path / "runs.parquet")
    for path in (write(frame.to_csv(index=False)), tmp_path / "runs.parquet"):
        refused(path, "cells")
        chunks = list(stream_cells(path, ["x"], ReadOptions(), 100))
        assert max(map(len, chunks)) <= 51
        assert [x for chunk in chunks for x in chunk.numbers(["x"])[:, 0]] == list(range(500))


def test_a_workbook_that_unpacks_to_far_more(workbook, monkeypatch):
    path = rewritten(workbook(Runs=ROWS), lambda sheet: sheet + b" " * (12 * limits.MIB))
    refused(path, "unpacked bytes for each byte")
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", limits.WORKBOOK_BYTES._replace(most=limits.MIB))
    refused(path, "once unpacked")


def test_a_workbook_of_far_flung_cells(workbook):
    far = "".join(f'<row r="{row}"><c r="XFD{row}"><v>1</v></c></row>' for row in range(3, 1000)).encode()
    path = rewritten(workbook(Runs=ROWS), lambda sheet: sheet.replace(b"</sheetData>", far + b"</sheetData>"))
    refused(path, "cells in a workbook")


def test_a_workbook_with_xml_entities(workbook):
    path = rewritten(workbook(Runs=ROWS), lambda sheet: b'<!DOCTYPE a [<!ENTITY b "c">]>' + sheet)
    with pytest.raises(DataError, match="not an Excel workbook"):
        read_table(path, "x", "y")
