"""Warnings for a table that is read as one level, and looks as if it had several."""

import shlex
from collections.abc import Collection, Iterator, Sequence
from itertools import permutations

import numpy as np

from mfzoo.tables.cells import Cells, is_empty, label
from mfzoo.tables.formats import numerals, words
from mfzoo.tables.formats.frames import FRAME
from mfzoo.tables.formats.header import bare
from mfzoo.tables.level_order import are_level_words, distinct
from mfzoo.tables.notes import warn

_MOST_LEVELS = 6
_MOST_RESULTS = 50  # more columns of them are a curve
_MOSTLY_EMPTY = 0.6  # the share of another column's results that an accurate level's has at most
_FEWEST_PAIRS, _CORRELATED = 4, 0.8


def warn_of_level_columns(cells: Cells, outputs: Sequence[str], inputs: Sequence[str]) -> None:
    """Point to `level_columns` if an output is mostly empty where a column like it is not."""
    numeric = [
        name
        for name in dict.fromkeys(cells.names)
        if name not in inputs and len(cells.header.find(name)) == 1
    ]
    asked = [cells.names[cells.position(name)] for name in outputs]
    if len(numeric) > _MOST_RESULTS:
        return
    counts = {name: sum(map(numerals.is_number, cells.column(name))) for name in numeric}
    for cheap, accurate in permutations(numeric, 2):
        shared = set(bare(cheap).split()) & set(bare(accurate).split())
        by_name = words.names_a_level(cheap) and words.names_a_level(accurate)
        few = 1 < counts[accurate] <= _MOSTLY_EMPTY * counts[cheap]
        both = by_name and cheap in asked and accurate in asked and counts[accurate] <= counts[cheap]
        if not {cheap, accurate} & set(asked):
            continue
        alike = shared or by_name or [cheap, accurate] == asked
        if (few and (alike or _agree(cells, cheap, accurate))) or (both and shared):
            columns = shlex.quote(f"{cheap},{accurate}")
            warn(
                f"The runs are read as one level. If {cheap!r} and {accurate!r} are one result at two levels "
                f"of fidelity, give --level-columns {columns} in place of --outputs."
            )
            return


def _agree(cells: Cells, cheap: str, accurate: str) -> bool:
    """Whether two columns rise together and are of like size, on the rows that have both."""
    pairs = np.array([list(map(numerals.number, cells.column(name))) for name in (cheap, accurate)])
    pairs = pairs[:, np.isfinite(pairs).all(0)]
    if pairs.shape[1] < _FEWEST_PAIRS or not np.ptp(pairs, axis=1).all():
        return False
    sizes = np.abs(pairs).mean(1)
    return bool(sizes.max() < 2 * sizes.min() and np.corrcoef(pairs)[0, 1] > _CORRELATED)


def warn_of_hidden_levels(
    cells: Cells, lost: Cells, inputs: Sequence[str], outputs: Sequence[str], meant: Collection[int]
) -> None:
    """Point to a column, or to blocks of rows, that may tell levels apart, unless it is `meant` otherwise."""
    used = {cells.position(name) for name in (*inputs, *outputs)}
    for index, name in enumerate(cells.names):
        column = cells.values[:, index]
        texts = list(map(str, column))
        if index in meant or len(set(texts)) > 3 * _MOST_LEVELS:
            continue
        found = distinct(str(cell) for cell in column if not is_empty(cell))
        if not 1 < len(found) <= _MOST_LEVELS:
            continue
        by_name = (
            are_level_words(found) or sum(map(words.names_a_level, found)) > 1 or words.heads_levels(name)
        )
        if by_name or (index not in used and _disagree(cells, texts, inputs, outputs)):
            warn(f"The runs are read as one level. If column {name!r} gives their levels, add --fidelity.")
            return
    remarks = (
        cell for row in lost.values for cell in row if isinstance(cell, str) and not words.is_failure(cell)
    )
    headings = filter(words.names_a_level, remarks)
    if (heading := next(headings, None)) is not None:
        warn(f"{cells.origin}: {heading.strip()!r} may head a level. {words.ONE_LEVEL}")
        return
    blocks = _blocks(cells, lost)
    if _are_like_levels(cells, blocks, inputs, outputs):
        row = cells.rows[blocks.argmax()]
        warn(
            f"{cells.origin}: the runs start again in row {row}, perhaps at another level. {words.ONE_LEVEL}"
        )


def _blocks(cells: Cells, lost: Cells) -> np.ndarray:
    """Return each run's block, of those that empty rows, comments or a header again set apart."""
    if not all(isinstance(row, int) for row in cells.rows) or cells.origin == FRAME:
        return np.zeros(len(cells), int)
    rows = np.sort(np.concatenate([cells.rows, lost.rows]).astype(int))
    return np.searchsorted(rows[1:][np.diff(rows) > 1], cells.rows.astype(int), "right")


def _are_like_levels(cells: Cells, blocks: np.ndarray, inputs: Sequence[str], outputs: Sequence[str]) -> bool:
    sizes = np.bincount(blocks)
    if not 1 < len(sizes) <= _MOST_LEVELS or sizes.min() < 2:
        return False
    return sizes[0] >= 2 * sizes[-1] or _disagree(cells, blocks, inputs, outputs)


def _disagree(
    cells: Cells, groups: Sequence[object] | np.ndarray, inputs: Sequence[str], outputs: Sequence[str]
) -> bool:
    """Whether runs of different groups have the same inputs and other outputs, at two inputs or more."""
    seen = dict[tuple[object, ...], dict[object, object]]()
    for group, x, y in zip(groups, _labels(cells, inputs), _labels(cells, outputs[:1]), strict=True):
        seen.setdefault(x, {})[group] = y
    return sum(len(set(each.values())) > 1 for each in seen.values()) > 1


def _labels(cells: Cells, names: Sequence[str]) -> Iterator[tuple[object, ...]]:
    return zip(*(map(label, cells.column(name)) for name in names), strict=True)
