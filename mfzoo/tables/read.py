"""From the user's tables of runs to levels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from mfzoo.data.dataset import FIDELITY, Dataset
from mfzoo.errors import DataError, unknown
from mfzoo.tables import hidden_levels, level_order, wide
from mfzoo.tables.cells import Absent, Cells, label, read_cells
from mfzoo.tables.curves import times_in
from mfzoo.tables.failed_runs import without_failures
from mfzoo.tables.formats.frames import FRAME
from mfzoo.tables.formats.header import Header
from mfzoo.tables.formats.numerals import is_missing
from mfzoo.tables.formats.sources import ReadOptions, Source
from mfzoo.tables.merging import merged
from mfzoo.tables.notes import warn, which_rows
from mfzoo.tables.roles import Roles, as_names, positions, with_inputs, with_outputs
from mfzoo.tables.runs import RunTable
from mfzoo.wording import counted, some

Columns: TypeAlias = str | Sequence[str] | None


def read_table(
    table: "Source | Sequence[Source]",
    inputs: Columns = None,
    outputs: Columns = None,
    fidelity: str | None = None,
    *,
    levels: Sequence[str | float] | None = None,
    level_columns: Sequence[str] | Sequence[Sequence[str]] | Mapping[str, Sequence[str]] | None = None,
    noise: Columns = None,
    gradients: str | None = None,
    where: Mapping[str, Any] | None = None,
    categorical: Columns = None,
    time: str | None = None,
    run: str | None = None,
    axis: str | None = None,
    sheet: Columns = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Dataset:
    """Read a table of runs, ready for `mfzoo.fit`.

    Args:
        table: A CSV, TSV, aligned text, Excel or Parquet file, or a DataFrame; or a list with one for each
            level, lowest fidelity first.
        inputs: The input columns. By default, every column that has no other role and `where` leaves free.
            One that is empty for a whole level is an input that the level lacks.
        outputs: The output columns. `y` is `(n,)` for one of them and `(n, m)` for several. A pattern such
            as `"p_*"` whose columns differ by a number reads a curve, with those numbers as its times.
        fidelity: The column that gives each run's level. By default the one called `fidelity`; a table
            without it is a single level.
        levels: The labels in that column, lowest fidelity first. By default numbers ascend, and
            low/medium/high, LF/MF/HF and coarse/medium/fine are known.
        level_columns: In place of `outputs` and `fidelity`, for a table with a column of results for each
            level: those columns, lowest fidelity first. For several outputs, a list of such lists, or a
            mapping from each output's name.
        noise: For each output, the column that holds each run's noise variance.
        gradients: The pattern of the columns of derivatives, such as `"grad_{input}"`, or for several outputs
            `"d{output}/d{input}"`. An empty cell is a derivative that is not known.
        where: Read only the rows that have this value, or one of these values, in each of these columns.
        categorical: Inputs to model as categories, besides those that hold no number at all.
        time: The column of times, for curves that have a row for each time.
        run: The column that says which run such a row belongs to. By default, equal inputs make a run.
        axis: What the curves run along, such as `"frequency [Hz]"`. By default `time`, or that column's name.
        sheet: The sheet of a workbook, or one for each level. By default, the one that has the columns.
        encoding: Of a text file that is not in Unicode or Windows-1252, such as `"cp1251"`.
        decimal: `"point"` or `"comma"`, for a table that does not show which `1,234` has.

    Returns:
        The runs of each level, lowest fidelity first, with the names of the columns and the levels.

    Raises:
        DataError: if the table cannot be read as asked. The message names the row, the column and the remedy.

    Example:
        >>> levels = mfzoo.read_table("configs/cooling-fin.csv", outputs="heat_w")
        >>> model = mfzoo.fit(levels, "ar1")
    """
    data = read_runs(
        table,
        inputs=inputs,
        outputs=outputs,
        fidelity=fidelity,
        levels=levels,
        level_columns=level_columns,
        noise=noise,
        gradients=gradients,
        where=where,
        categorical=categorical,
        time=time,
        run=run,
        axis=axis,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
    ).dataset()
    level_order.warn_if_top_heavy([data])
    return data


def read_runs(
    table: Any,
    *,
    levels: Any = None,
    level_columns: Any = None,
    axis: str | None = None,
    where: Mapping[str, Any] | None = None,
    sheet: Columns = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **columns: Columns,
) -> RunTable:
    """Do as `read_table`, but stop short of the split into levels. `columns` are the fields of `Roles`."""
    roles = _roles(columns, where)
    sources = list(table) if isinstance(table, list | tuple) else [table]
    per_table = [ReadOptions(name, encoding, decimal) for name in as_names(sheet) or [None]]
    order: Sequence[str] | None = None if levels is None else as_names(levels)
    if level_columns is None:
        cells, order = _as_one(sources, per_table, roles, order)
        cells = filter_rows(cells, where or {})
    else:
        groups = wide.groups_of(level_columns)
        cells, roles, order = _from_wide(sources, per_table, roles, groups, where, order)
    asked = roles.outputs
    roles = with_outputs(cells, roles)
    times = times_in(roles.outputs) if len(asked) == 1 and not roles.time else None
    if roles.time and len(roles.outputs) > 1:
        raise DataError(
            "With a `time` column, `outputs` is the one column of values. Fit one curve at a time."
        )
    if times is not None:
        cells = _absent_as_empty(cells, roles.outputs + roles.noise)
    if not roles.fidelity:
        hidden_levels.warn_of_level_columns(cells, roles.outputs, roles.inputs)
    named = roles.inputs + roles.taken + roles.others + roles.categorical + tuple(map(str, where or ()))
    meant = positions(cells, named)
    wide_levels = (order or ()) if level_columns else ()
    cells, failed, statuses = without_failures(cells, roles.outputs, meant, wide_levels)
    kept, lost = split_unfinished(cells, roles.outputs, counted_already=failed)
    roles = replace(roles, others=(*roles.others, *statuses))
    roles = with_inputs(kept, roles, wide_levels)
    if not roles.fidelity:
        hidden_levels.warn_of_hidden_levels(kept, lost, roles.inputs, roles.outputs, meant)
    if axis is not None and times is None and not roles.time:
        raise DataError("`axis` names what curves run along, and these outputs are none. Leave it out.")
    return RunTable(kept, lost, roles, _levels(kept, lost, roles, order), times, axis or "")


def filter_rows(cells: Cells, where: Mapping[str, Any]) -> Cells:
    """Return the rows that have one of the wanted values in each of these columns."""
    if not len(cells):
        raise DataError(f"{cells.origin} has no rows. Add a row for each run.")
    keep = np.ones(len(cells), dtype=bool)
    for column, wanted in where.items():
        keep &= _matches(cells, str(column), as_names(wanted))
    if not keep.any():
        raise DataError(f"{cells.origin}: no row meets all the conditions in `where`. Relax one of them.")
    return cells if keep.all() else cells.select(keep)


def split_unfinished(
    cells: Cells, outputs: Sequence[str], every: bool = False, counted_already: np.ndarray | bool = False
) -> tuple[Cells, Cells]:
    """Return the rows that have an output, or `every` output, and the others, which a warning counts."""
    missing = np.isnan(cells.numbers(outputs, gaps=True))
    lost = missing.any(-1) if every else missing.all(-1)
    if not every and lost.all():
        raise DataError(
            f"{cells.origin} has no result yet in {some(outputs, 3)}. Make the runs, fill in their results, "
            "and then fit."
        )
    if (new := lost & ~np.asarray(counted_already)).any():
        warn(
            f"{cells.origin}: left out {counted(int(new.sum()), 'row')} with an empty or NaN output "
            f"({some(outputs, 3)}): {which_rows(cells.rows[new].tolist())}."
        )
    return cells.select(~lost) if lost.any() else cells, cells.select(lost)


def _from_wide(
    sources: list[Any],
    options: list[ReadOptions],
    roles: Roles,
    groups: Any,
    where: Any,
    labels: Sequence[str] | None,
) -> tuple[Cells, Roles, Sequence[str]]:
    if len(sources) != 1 or len(options) != 1:
        raise DataError("With `level_columns`, all levels are in one table. Give one file and one sheet.")
    wanted = [*(name for _, columns in groups for name in columns), *roles.inputs, *roles.others]
    accurate = tuple(name for _, columns in groups for name in columns[1:])
    cells = read_cells(sources[0], wanted, options[0]._replace(may_lack=accurate))
    return wide.as_long(filter_rows(cells, where or {}), groups, roles, labels)


def _roles(columns: Mapping[str, Columns], where: Any) -> Roles:
    if not isinstance(where, Mapping | None):
        raise DataError(f"`where` maps columns to values, as in {{'split': 'train'}}, but is {where!r}.")
    roles = Roles(**{part: as_names(given) for part, given in columns.items()})
    if roles.run and not roles.time:
        raise DataError("`run` is for curves with a row for each time. Say which column is the `time`.")
    fixed = tuple(str(column) for column, wanted in (where or {}).items() if len(as_names(wanted)) == 1)
    return replace(roles, others=roles.others + fixed)


def _as_one(
    sources: list[Any], per_table: list[ReadOptions], roles: Roles, order: Sequence[str] | None
) -> tuple[Cells, Sequence[str] | None]:
    """Return one table, with a column of levels if several had none, and the order of its levels."""
    count = max(len(sources), len(per_table))
    if not sources or {len(sources), len(per_table)} - {1, count}:
        raise DataError("Give one table or one for each level, and likewise one `sheet` or one for each.")
    sources, per_table = sources * (count // len(sources)), per_table * (count // len(per_table))
    tables = [
        read_cells(source, roles.wanted, options) for source, options in zip(sources, per_table, strict=True)
    ]
    if count == 1:
        return tables[0], order
    tables = [filter_rows(_numbered(table, index), {}) for index, table in enumerate(tables)]
    column = roles.fidelity[0] if roles.fidelity else FIDELITY
    if any(table.has(column) for table in tables):
        return merged(tables), order
    order = level_order.of_tables(sources, [options.sheet for options in per_table], order)
    return merged([_with_column(each, column, name) for each, name in zip(tables, order, strict=True)]), order


def _numbered(table: Cells, index: int) -> Cells:
    return replace(table, origin=f"DataFrame {index}") if table.origin == FRAME else table


def _with_column(table: Cells, name: str, value: str) -> Cells:
    values = np.column_stack([table.values, np.full(len(table), value, dtype=object)])
    return replace(table, header=Header([*table.names, name], table.header.units), values=values)


def _absent_as_empty(cells: Cells, names: Sequence[str]) -> Cells:
    """Let each level's file have the columns of its own grid."""
    for column in map(cells.column, names):
        column[[isinstance(cell, Absent) for cell in column]] = ""
    return cells


def _matches(cells: Cells, column: str, wanted: Sequence[str]) -> np.ndarray:
    """Return which rows hold one of the `wanted` values, each of which must occur."""
    cells.require(np.array([[not isinstance(cell, Absent)] for cell in cells.column(column)]), [column], "")
    # Through text, so that True in a DataFrame equals what the user sees and types.
    texts = cells.labels(column)
    labels = {text: label(text) for text in dict.fromkeys(texts)}
    accepted = {label(value): value for value in wanted}
    for absent in accepted.keys() - set(labels.values()):
        known = list(labels)[:20]
        raise DataError(f"{cells.origin}, column {column!r}: {unknown('value', accepted[absent], known)}")
    return np.array([labels[text] in accepted for text in texts])


def _levels(cells: Cells, lost: Cells, roles: Roles, order: Sequence[str] | None) -> tuple[str, ...]:
    """Return the levels in order. One whose runs all lack an output still counts, and is refused later."""
    if not roles.fidelity:
        if order is not None:
            raise DataError(
                f"`levels` is given, but {cells.origin} has no `fidelity` column. Say which it is."
            )
        return ()
    (column,) = roles.fidelity
    texts = cells.labels(column, "a level") + [text for text in lost.labels(column) if not is_missing(text)]
    if order is None:
        level_order.check_few(level_order.distinct(texts), len(texts), column)
    return tuple(level_order.ordered(level_order.distinct(texts), order, column))
