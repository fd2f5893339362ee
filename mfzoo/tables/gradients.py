"""A table's columns of derivatives, by a pattern such as `grad_{input}` or `d{output}/d{input}`."""

import re
from collections.abc import Sequence
from itertools import product

import numpy as np

from mfzoo.errors import DataError
from mfzoo.tables.cells import Cells, is_empty
from mfzoo.tables.notes import tell, warn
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
            _check_unit(cells, column, name)
            filled.column(column)[[is_empty(cell) for cell in cells.column(column)]] = ""
            found[:, row, inputs.index(name)] = filled.numbers([column], gaps=True)[:, 0]
    if len(lacking) == len(outputs) * len(numeric):
        raise DataError(
            f"{cells.origin} has no column of derivatives such as {some(lacking, 2)}. It has: "
            f"{some(cells.names, 20)}."
        )
    if lacking:
        tell(f"{cells.origin} has no column {some(lacking)}, so those derivatives are not used.")
        _check_inputs(cells, pattern, outputs, numeric)
    return found


def _check_unit(cells: Cells, column: str, name: str) -> None:
    """Warn of a derivative whose stated unit does not mention its input's, as `1/rad` beside `deg`."""
    own, of_input = (cells.header.stated_unit(cells.position(each)) for each in (column, name))
    if own and of_input and not re.search(rf"(?<![^\W\d]){re.escape(of_input)}(?![^\W\d])", own):
        warn(
            f"{cells.origin}: column {cells.names[cells.position(column)]!r} is in {own}, and its input in "
            f"{of_input}. No unit is converted: it is read as the change per {of_input}."
        )


def _check_inputs(cells: Cells, pattern: str, outputs: Sequence[str], inputs: Sequence[str]) -> None:
    """Warn of an input that has the pattern's form and no derivative, as a misspelt `grad_alfa` has."""
    form = ".+".join(map(re.escape, re.split(r"\{(?:in|out)put\}", pattern)))
    for name in inputs:
        has_own = any(_column(cells, pattern, output, name) for output in outputs)
        if not has_own and re.fullmatch(form, name, re.IGNORECASE):
            warn(
                f"{cells.origin}: took {name!r} for an input. If it is a derivative, name it after its input "
                f"as in {pattern!r}, or name the true inputs with --inputs."
            )


def _column(cells: Cells, pattern: str, output: str, name: str) -> str | None:
    """The output and the input may have their units, which the derivative's name lacks."""
    for at in cells.header.find(name)[:1]:
        for spelt in product(_spellings(cells, cells.position(output)), _spellings(cells, at)):
            if cells.has(column := _written(pattern, *spelt)):
                return column
    return None


def _spellings(cells: Cells, index: int) -> list[str]:
    """Return a column's name, and the same without its unit unless another column answers to that."""
    name = cells.names[index]
    short = re.sub(r"\s*\[[^\]]*\]$|\s\([^()]*\)$", "", name)
    return [name, short] if short != name and cells.header.find(short) == [index] else [name]


def _written(pattern: str, output: str, name: str) -> str:
    return name.join(part.replace("{output}", output) for part in pattern.split("{input}"))
