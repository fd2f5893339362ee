"""A table's columns of derivatives, by a pattern such as `grad_{input}` or `d{output}/d{input}`."""

from collections.abc import Sequence

import numpy as np

from mfzoo.errors import DataError
from mfzoo.tables.cells import Cells, is_empty
from mfzoo.tables.notes import tell
from mfzoo.wording import some


def fitting(cells: Cells, patterns: Sequence[str], outputs: Sequence[str]) -> list[str]:
    """Return the columns that the pattern, if there is one, names for any other column as the input."""
    for pattern in patterns:
        if "{input}" not in pattern or (len(outputs) > 1 and "{output}" not in pattern):
            raise DataError(
                f"`gradients` is a pattern for the columns of derivatives, and {pattern!r} is none. Use one "
                "such as 'grad_{input}', or for several outputs such as 'd{output}/d{input}'."
            )
    every = (
        _column(cells, pattern, output, name)
        for pattern in patterns
        for output in outputs
        for name in cells.names
        if name
    )
    return list(filter(None, every))


def gradients_of(
    cells: Cells, pattern: str, outputs: Sequence[str], inputs: Sequence[str], numeric: Sequence[str]
) -> np.ndarray:
    """Return the `(n, m, d)` derivatives, with NaN for an empty cell and for a column that is not there."""
    found, lacking = np.full((len(cells), len(outputs), len(inputs)), np.nan), []
    filled = cells.copy()
    for row, output in enumerate(outputs):
        for name in numeric:
            if (column := _column(cells, pattern, output, name)) is None:
                lacking.append(_written(pattern, output, name))
                continue
            filled.column(column)[[is_empty(cell) for cell in cells.column(column)]] = ""
            found[:, row, inputs.index(name)] = filled.numbers([column], gaps=True)[:, 0]
    if len(lacking) == len(outputs) * len(numeric):
        raise DataError(
            f"{cells.origin} has no column of derivatives such as {some(lacking, 2)}. It has: "
            f"{some(cells.names, 20)}."
        )
    if lacking:
        tell(f"{cells.origin} has no column {some(lacking)}, so those derivatives are not used.")
    return found


def _column(cells: Cells, pattern: str, output: str, name: str) -> str | None:
    """A name may be given with its unit, which that of the derivative lacks."""
    for own in (cells.names[at] for at in cells.header.find(name)[:1]):
        if cells.has(column := _written(pattern, cells.names[cells.position(output)], own)):
            return column
    return None


def _written(pattern: str, output: str, name: str) -> str:
    return name.join(part.replace("{output}", output) for part in pattern.split("{input}"))
