"""Excel workbooks: the cells of each sheet, and the choice of a sheet."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import IO, Any

from mfzoo.data import limits
from mfzoo.errors import DataError, MfzooError, unknown
from mfzoo.extras import require
from mfzoo.tables.formats.header import folded
from mfzoo.tables.formats.layout import Row, TableLayout, head_of, is_blank
from mfzoo.tables.formats.merged import Range, fill_merged, ranges_in
from mfzoo.tables.formats.numerals import SPREADSHEET_ERROR
from mfzoo.tables.formats.rows import TableStream, table_of
from mfzoo.tables.notes import tell
from mfzoo.wording import some

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

_Sheets = dict[str, list[Row]]
_Chooser = Callable[[dict[str, bool]], list[str]]  # from whether each sheet is visible, to those to read


def read_workbook(
    file: io.BufferedReader, origin: str, wanted: Sequence[str], sheet: str | None
) -> TableStream:
    """Return the table on the named sheet, or else on the visible sheet that fits the `wanted` names best."""

    def chosen(visible: dict[str, bool]) -> list[str]:
        if sheet is None:
            return [name for name, shown in visible.items() if shown]
        if not (named := [name for name in visible if folded(name) == folded(sheet)]):
            raise DataError(f"{origin}: {unknown('sheet', sheet, visible)}")
        return named

    content = file.read(limits.WORKBOOK_BYTES.most + 1)
    limits.WORKBOOK_BYTES.check(len(content), origin)
    with _blamed(origin):
        sheets = (_xlsx if content.startswith(ZIP) else _xls)(io.BytesIO(content), origin, chosen)
    layouts = {
        name: TableLayout.of(list(head_of(iter(rows))), wanted) for name, rows in sheets.items() if rows
    }
    if not layouts:
        raise DataError(f"{origin} is empty. A table needs a header and a row for each run.")
    name = _best(layouts, origin)
    where = f"{origin}, sheet {name!r}" if sheet or len(sheets) > 1 else origin
    return table_of(replace(layouts[name], head=sheets[name]), [], where)


def _best(layouts: dict[str, TableLayout], origin: str) -> str:
    ranks = {name: (layout.matches, bool(layout.numeric)) for name, layout in layouts.items()}
    best, *rivals = (name for name, rank in ranks.items() if rank == max(ranks.values()))
    if rivals:
        raise DataError(
            f"{origin} has several sheets that fit equally: {some([best, *rivals])}. Choose one with "
            "--sheet, or to fit, list one for each level."
        )
    if len(layouts) > 1:
        tell(f"{origin}: reading the sheet {best!r}. --sheet chooses another.")
    return best


@contextmanager
def _blamed(origin: str) -> Iterator[None]:
    """Blame the file for whatever a reader raises, and hush its warnings about styles and charts."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except MfzooError:
        raise
    except Exception as error:
        raise DataError(
            f"{origin} is not an Excel workbook, or is damaged or protected by a password ({error}). "
            "Save the table as .xlsx or CSV."
        ) from None


def _xlsx(file: IO[bytes], origin: str, chosen: _Chooser) -> _Sheets:
    from openpyxl import load_workbook

    _check_unpacked(file, origin)
    with closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
        names = chosen({sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets})
        cells = _gathered({name: _sheet_rows(book[name]) for name in names}, origin)
        merged = {name: ranges_in(book[name]) for name in names}
    if any(_is_uncomputed(cell) for rows in cells.values() for row in rows.values() for cell in row):
        with closing(load_workbook(file, read_only=True, keep_links=False)) as book:
            written = _gathered({name: _sheet_rows(book[name]) for name in names}, origin)
    else:
        written = cells
    return {name: _rows(_values(cells[name], written[name]), merged[name]) for name in names}


def _check_unpacked(file: IO[bytes], origin: str) -> None:
    """`zipfile` never unpacks more of an entry than it declares, so the declared sizes can be trusted."""
    with zipfile.ZipFile(file) as archive:
        entries = archive.infolist()
    unpacked, packed = sum(each.file_size for each in entries), file.seek(0, io.SEEK_END)
    limits.WORKBOOK_BYTES.check(unpacked, origin)
    limits.WORKBOOK_RATIO.check(unpacked / max(packed, limits.MIB / 10), origin)


def _sheet_rows(sheet: Any) -> Iterable[Sequence[Any]]:
    sheet.reset_dimensions()  # the size that a file declares is often wrong
    return sheet.iter_rows()


def _gathered(sheets: dict[str, Iterable[Sequence[Any]]], origin: str) -> dict[str, dict[int, Sequence[Any]]]:
    """Return each sheet's rows by number, unless the rectangles around them hold too many cells."""
    gathered, total = {name: dict[int, Sequence[Any]]() for name in sheets}, 0
    for name, rows in sheets.items():
        kept, width, number = gathered[name], 0, 0
        for number, row in enumerate(rows, start=1):
            if row:
                kept[number], width = row, max(width, len(row))
            limits.WORKBOOK_CELLS.check(total + number + width * len(kept), origin)
        total += number + width * len(kept)
    return gathered


def _is_uncomputed(cell: Any) -> bool:
    """Whether a cell is stored with no value, as is a formula that no spreadsheet has worked out yet."""
    return cell.value is None and cell.data_type == "n" and hasattr(cell, "row")


def _values(cells: dict[int, Sequence[Any]], written: dict[int, Sequence[Any]]) -> dict[int, list[Any]]:
    """Return the values. A formula without one shows as itself, or it would pass for a missing output."""
    return {
        number: [(raw if _is_uncomputed(cell) else cell).value for cell, raw in pairs]
        for number, row in cells.items()
        for pairs in [zip(row, written[number], strict=True)]
    }


def _xls(file: IO[bytes], origin: str, chosen: _Chooser) -> _Sheets:
    xlrd = require("xlrd", "excel")
    book = xlrd.open_workbook(
        file_contents=file.read(), logfile=io.StringIO(), ragged_rows=True, formatting_info=True
    )
    converters = {
        xlrd.XL_CELL_DATE: lambda value: xlrd.xldate_as_datetime(value, book.datemode),
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get,
        xlrd.XL_CELL_NUMBER: lambda value: int(value) if value.is_integer() else value,
    }

    def values(row: Sequence[Any]) -> list[Any]:
        return [converters.get(cell.ctype, str)(cell.value) for cell in row]

    names = chosen({sheet.name: sheet.visibility == 0 for sheet in book.sheets()})
    cells = _gathered({name: map(values, book.sheet_by_name(name).get_rows()) for name in names}, origin)
    return {name: _rows(cells[name], book.sheet_by_name(name).merged_cells) for name in names}


def _rows(values: dict[int, Any], merged: Iterable[Range]) -> list[Row]:
    """Return the rows that hold something, all as wide as the widest."""
    width, rows = max(map(len, values.values()), default=0), []
    table = {number: [*map(_cell, row), *[""] * (width - len(row))] for number, row in values.items()}
    fill_merged(table, merged)
    for number, cells in table.items():
        if filled := [str(cell).strip() for cell in cells if not is_blank(cell)]:
            comment = len(filled) == 1 and filled[0][0] == "#" and not SPREADSHEET_ERROR.match(filled[0])
            rows.append(Row(number, cells, comment))
    return rows


def _cell(value: Any) -> Any:
    """Keep numbers as they are, and give the rest the text that a CSV file would hold."""
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    return value if isinstance(value, str | int | float) else str(value).removesuffix(" 00:00:00")
