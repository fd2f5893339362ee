"""The rows of a text file or a sheet, cut down to the table's header and runs."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

from mfzoo.data import limits
from mfzoo.errors import DataError
from mfzoo.tables.formats.header import Header, tidy
from mfzoo.tables.formats.layout import Row, TableLayout, is_blank
from mfzoo.tables.formats.numerals import Marks, is_number
from mfzoo.tables.formats.totals import without_totals
from mfzoo.tables.formats.two_rows import with_one_header_row
from mfzoo.tables.formats.words import ONE_LEVEL, names_a_level
from mfzoo.tables.notes import rows_named, tell, warn
from mfzoo.wording import some


class TableStream(NamedTuple):
    """A table that is being read.

    Attributes:
        origin: what messages call it.
        rows: each run's row number, and one cell for each column.
        marks: the decimal and thousands marks that its first rows show.
        categorical: the columns whose type says that they are categories.
    """

    origin: str
    header: Header
    rows: Iterator[tuple[Any, list[Any]]]
    marks: Marks = Marks()
    categorical: tuple[str, ...] = ()


def table_of(
    layout: TableLayout, rest: Iterable[Row], origin: str, may_lack: Sequence[str] = ()
) -> TableStream:
    """Return the table that starts in the layout's rows and goes on in `rest`."""
    if not layout.head:
        raise DataError(f"{origin} is empty. A table needs a header and a row for each run.")
    if layout.header is None:
        raise DataError(f"{origin} starts with a row of numbers. Add a header that names the columns.")
    layout, groups = with_one_header_row(layout)
    assert layout.header is not None
    header, units = layout.head[layout.header], layout.units()
    limits.COLUMNS.check(len(header.cells), origin)
    limits.NAME_LENGTH.check(max(len(str(cell).strip()) for cell in header.cells), origin)
    _tell_skipped([row for row in layout.head[: layout.header] if not row.comment], units, origin)
    body = [row for row in layout.head[layout.header + 1 :] if row not in units]
    runs = layout.body[len(units) :]
    span = _span(header, runs)
    names = Header(header.cells[span], _unit_cells(units, header)[span], groups[span])
    marks = Marks.seen(cell for row in runs for cell in row.cells)
    optional = {span.start + index for name in may_lack for index in names.find(name)}
    rows = _filled_up(chain(body, rest), span.stop, optional, origin) if optional else chain(body, rest)
    return TableStream(origin, names, without_totals(_runs(rows, header, span, origin), origin), marks)


def _filled_up(rows: Iterable[Row], width: int, optional: set[int], origin: str) -> Iterator[Row]:
    """Add empty cells to the rows that end early, if only `optional` columns are left."""
    short = []
    for row in rows:
        lacking = range(len(row.cells), width)
        if lacking and not row.comment and optional.issuperset(lacking):
            short.append(row.number)
            row = row._replace(cells=row.cells + [""] * len(lacking))
        yield row
    if short:
        warn(
            f"{origin}: took it that the last results are missing in {rows_named(short)} with too few cells."
        )


def _tell_skipped(above: list[Row], units: list[Row], origin: str) -> None:
    parts = [f"passed over {rows_named([row.number for row in above])} above the header"] if above else []
    parts += [f"read the units in row {row.number} ({some(_shown(row), 6)})" for row in units]
    like_runs = any(sum(map(is_number, row.cells)) > len(row.cells) / 2 for row in above)
    if parts:
        (warn if like_runs else tell)(f"{origin}: {' and '.join(parts)}.")


def _shown(row: Row) -> list[str]:
    return [tidy(cell) for cell in row.cells if not is_blank(cell)]


def _unit_cells(units: list[Row], header: Row) -> list[Any]:
    """Return the units if it is clear which column each belongs to."""
    if not units or len(units[0].cells) != len(header.cells):
        return []
    return ["" if unit == name else unit for unit, name in zip(units[0].cells, header.cells, strict=True)]


def _span(header: Row, runs: list[Row]) -> slice:
    """Return the columns without the empty ones at either side."""

    def is_used(index: int) -> bool:
        return any(index < len(row.cells) and not is_blank(row.cells[index]) for row in chain([header], runs))

    columns = range(len(header.cells))
    return slice(next(filter(is_used, columns)), next(filter(is_used, reversed(columns))) + 1)


def _runs(rows: Iterable[Row], header: Row, span: slice, origin: str) -> Iterator[tuple[int, list[Any]]]:
    width = span.stop - span.start
    hidden, repeated, headings = [], [], []
    for number, cells, comment in rows:
        if cells == header.cells:
            repeated.append(number)
        elif comment:
            if number > header.number + 1 and names_a_level(" ".join(map(str, cells))):
                headings.append(number)
            if len(cells) >= width and 2 * sum(map(is_number, cells)) >= width:
                hidden.append(number)
        elif len(cells) == width == span.stop:
            yield number, cells
        elif len(cells) >= span.stop and all(map(is_blank, cells[: span.start] + cells[span.stop :])):
            yield number, cells[span]
        else:
            raise DataError(
                f"{origin}, row {number}: the header has {span.stop} cells and this row has {len(cells)}. "
                "Give every row one cell for each column, and every column a name."
            )
    if repeated:
        tell(f"{origin}: passed over the header again in {rows_named(repeated)}.")
    if headings:
        warn(f"{origin}: a comment in {rows_named(headings)} may begin another level. {ONE_LEVEL}")
    if hidden:
        warn(f"{origin}: left out {rows_named(hidden)}, commented out with #.")
