"""Add a saved model's predictions to the rows of a table."""

from argparse import ArgumentTypeError
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import mfzoo
from mfzoo.cli.arguments import Arguments, text
from mfzoo.cli.output import check_output, deliver, note
from mfzoo.cli.queries import declare_form, read_options
from mfzoo.cli.replacing import has_header, refuse_replacing
from mfzoo.data.files import as_csv
from mfzoo.errors import DataError
from mfzoo.wording import counted

if TYPE_CHECKING:
    from mfzoo.cli.predictions import Added, GroupPredictor, TablePredictor
    from mfzoo.tables.cells import Cells

OUTSIDE = "outside"
_CELLS_AT_ONCE, _PREDICTIONS_AT_ONCE = 200_000, 20_000


def declare(arguments: Arguments) -> None:
    arguments.add("model", "the file or folder that `mfzoo fit --out` or `model.save` wrote", type=text)
    arguments.add("table", "a table with the model's input columns; the others are passed through", type=text)
    arguments.add("--interval", "probability between _lower and _upper", 0.9, type=_probability, metavar="P")
    arguments.add("--noise", "predict a new measurement, noise included", False, action="store_true")
    arguments.add(
        "--level", "the level to predict, as the table of runs called it; by default the top", type=text
    )
    arguments.add_out("write the CSV here and not to stdout")
    declare_form(arguments)


def run(settings: SimpleNamespace) -> None:
    if settings.out is not None:
        check_output(settings.out, [settings.model, settings.table, *_files_in(Path(settings.model))])
    Path(settings.table).stat()  # before the wait for torch
    predictor = _predictor(settings)
    refuse_replacing(settings.out, settings.force, partial(_is_own, predictor, settings))
    deliver(_parts(predictor, settings), settings.out)


def _is_own(
    predictor: "TablePredictor | GroupPredictor", settings: SimpleNamespace, table: list[list[str]]
) -> bool:
    """Whether a table has predictions, and no results typed into a column that the query leaves empty."""
    from mfzoo.tables.cells import is_empty, stream_cells

    if len(table) < 2:
        return False
    header = table[0]
    if len(header) < 2 or not has_header(header)(table):
        return False
    if not header[-2].endswith("_upper") or header[-1].lstrip("_") != OUTSIDE:
        return False
    if not Path(settings.table).is_file():  # a pipe can be read only once
        return True
    query = next(stream_cells(settings.table, predictor.wanted, read_options(settings), _CELLS_AT_ONCE), None)
    if query is None:
        return True
    columns = zip(query.names, query.values.T, strict=True)
    to_fill = {name for name, column in columns if f"{name}_mean" in header and all(map(is_empty, column))}
    return not any(
        cell for row in table[1:] for name, cell in zip(header, row, strict=False) if name in to_fill
    )


def _probability(value: Any) -> float:
    try:
        if 0 < float(value) < 1:
            return float(value)
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected a probability between 0 and 1, such as 0.9, not {value}")


def _files_in(folder: Path) -> list[Path]:
    from mfzoo.tables.groups import INDEX, read_index

    return [folder / INDEX, *read_index(folder).files.values()] if folder.is_dir() else []


def _predictor(settings: SimpleNamespace) -> "TablePredictor | GroupPredictor":
    from mfzoo.cli.predictions import GroupPredictor, TablePredictor
    from mfzoo.tables.groups import read_index

    def opened(path: Path) -> TablePredictor:
        model = mfzoo.load(path)
        if model.batch_shape:
            raise DataError(f"{path} holds a batch of models. Use `mfzoo.load` and `predict` in Python.")
        return TablePredictor(model, settings.level, settings.noise, settings.interval)

    path = Path(settings.model)
    return GroupPredictor(read_index(path), opened) if path.is_dir() else opened(path)


def _parts(predictor: "TablePredictor | GroupPredictor", settings: SimpleNamespace) -> Iterator[str]:
    """Yield the result a chunk at a time, so that memory does not grow with the table."""
    from mfzoo.tables.cells import stream_cells

    rows = outside = 0
    step = max(1, _PREDICTIONS_AT_ONCE // predictor.outputs)
    for chunk in stream_cells(settings.table, predictor.wanted, read_options(settings), _CELLS_AT_ONCE):
        for cells in (chunk.select(slice(start, start + step)) for start in range(0, len(chunk), step)):
            added = predictor(cells)
            yield ("" if rows else as_csv([_header(cells, added)])) + as_csv(_extended(cells, added))
            rows += len(cells)
            outside += int(added.outside.sum())
    if not rows:
        raise DataError(f"{settings.table} has no rows. Add one for each point to predict.")
    if outside:
        note(
            f"warning: {counted(outside, 'row')} of {rows} outside the region that the runs cover, with a "
            "1 in the last column. A prediction there is an extrapolation."
        )


def _header(cells: "Cells", added: "Added") -> list[str]:
    from mfzoo.tables.formats.text import check_legible

    check_legible(cells.names, cells.origin)
    for name in sorted(set(added.names) & set(cells.names)):
        raise DataError(f"{cells.origin} already has a column {name!r}. Rename or remove it.")
    flag = OUTSIDE
    while flag in cells.names:
        flag = f"_{flag}"
    return [*cells.header.written, *added.names, flag]


def _extended(cells: "Cells", added: "Added") -> Iterator[list[str]]:
    from mfzoo.tables.formats.text import check_legible

    check_legible(cells.values.flat, cells.origin)
    rows = zip(cells.in_points().values.tolist(), added.values.tolist(), added.outside.tolist(), strict=True)
    for row, lines, outside in rows:
        for statistics in lines:
            yield [*map(str, row), *map(repr, statistics), "01"[outside]]
