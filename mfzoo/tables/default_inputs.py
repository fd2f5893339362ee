"""The inputs of a table whose user has named none: all other columns, but for those that cannot be meant."""

import math
import re
from collections.abc import Collection, Sequence

import numpy as np

from mfzoo.data.dataset import FIDELITY
from mfzoo.errors import DataError
from mfzoo.tables.cells import Absent, Cells, is_empty
from mfzoo.tables.formats import numerals, words
from mfzoo.tables.formats.header import bare
from mfzoo.tables.formats.text import check_legible
from mfzoo.tables.level_order import distinct
from mfzoo.tables.notes import tell, warn
from mfzoo.wording import listed, some

_FEWEST_TO_COUNT = 6  # different numbers, if some repeat


def default_inputs(
    cells: Cells,
    taken: Collection[int],
    categorical: Collection[int],
    outputs: Sequence[str],
    levels: Sequence[str],
) -> tuple[str, ...]:
    """Return the columns that are not `taken`, and say which they are. `levels` has a wide table's labels."""
    names = []
    for index, name in enumerate(cells.names):
        if index in taken:
            continue
        if not name or name.startswith("Unnamed: "):
            _pass_over_unnamed(cells, index)
        elif index not in categorical and (reason := _why_no_input(cells, index, outputs, levels)):
            warn(f"{cells.origin}: column {name!r} {reason}, so it is no input. --inputs can make it one.")
        else:
            names.append(name)
    if not names:
        raise DataError(f"{cells.origin} has no column left to be an input. Add one.")
    check_legible(names, cells.origin)
    tell(f"inputs: {some(names, 20)}. --inputs chooses others.")
    if doubtful := [repr(name) for name in names if _may_be_no_input(cells, name, names, outputs, levels)]:
        warn(
            f"{cells.origin}: took {listed(doubtful, 6)} for {'inputs' if doubtful[1:] else 'an input'}. If "
            "that is a result or a run's number, name the true inputs with --inputs."
        )
    return tuple(names)


def _why_no_input(cells: Cells, index: int, outputs: Sequence[str], levels: Sequence[str]) -> str | None:
    name, column = cells.names[index], cells.values[:, index]
    if all(map(numerals.is_missing, column)):
        return "is empty for every run that is used"
    filled = [str(cell) for cell in column if not isinstance(cell, Absent) and str(cell).strip()]
    values = [cell for cell in filled if not _is_gap(cell)]
    if values and all(numerals.DATE.fullmatch(numerals.plain(cell)) for cell in values):
        return "has dates or times of day"
    if words.heads_time_taken(name):
        return "is the time that a run took"
    if words.heads_run_numbers(name) and _counts_the_runs(cells, index):
        return "numbers the runs"
    if _is_derivative(name, cells.names, outputs):
        return "looks like a derivative, which --gradients can read"
    if not is_words(column):
        if _is_result_of_a_level(cells, index, outputs, levels):
            return "is another result of one level"
        return "is empty on many rows" if levels and 3 * len(values) < 2 * len(column) else None
    count = len(distinct(filled))
    if 2 * len(filled) < len(column):
        return "has text on few rows"
    if count == 1:
        return "has the same text throughout"
    if levels and count == 2 and _tells_accurate_rows(cells, index, levels[-1]):
        return "only tells which rows have an accurate result"
    is_name = count == len(column) > 2 or (count > 10 and 2 * count >= len(column))
    if is_name:
        return "has text that names the runs"
    return "has remarks" if words.heads_remarks(name) else None


def _is_gap(cell: object) -> bool:
    """Whether a cell is empty, or has what people and formulas put where there is no value."""
    return is_empty(cell) or words.is_no_result(cell) or bool(numerals.SPREADSHEET_ERROR.match(str(cell)))


def _is_result_of_a_level(cells: Cells, index: int, outputs: Sequence[str], levels: Sequence[str]) -> bool:
    """A level's label is not enough, as in `beam length`: results have gaps, or stand among the others."""

    def stem(name: str) -> set[str] | None:
        named = [level for level in levels if words.has_label(bare(name), level)]
        return set(bare(name).split()) - set(bare(named[0]).split()) if named else None

    if (own := stem(cells.names[index])) is None:
        return False
    alike = [at for at, name in enumerate(cells.names) if stem(name) == own]
    return 0 < min(map(cells.position, outputs)) < max(alike) or any(
        map(_is_gap, cells.values[:, alike].flat)
    )


def _tells_accurate_rows(cells: Cells, index: int, top: str) -> bool:
    """Accurate runs at only one label of a category look the same, so the words must be those of a status."""
    accurate, texts = set(cells.rows[cells.column(FIDELITY) == top]), cells.labels(cells.names[index])
    pairs = {(text.casefold(), row in accurate) for text, row in zip(texts, cells.rows, strict=True)}
    name = cells.names[index]
    is_status = words.heads_status(name) or words.has_label(name, top) or words.names_a_level(name)
    return is_status and len(pairs) == len({has for _, has in pairs}) == 2


def _may_be_no_input(
    cells: Cells, name: str, inputs: Sequence[str], outputs: Sequence[str], levels: Sequence[str]
) -> bool:
    """Results tend to stand to the right of the inputs, and to be named alike."""
    index, first_output = cells.position(name), min(map(cells.position, outputs))
    if is_words(cells.values[:, index]):
        return False
    after = cells.position(inputs[0]) < first_output < index and not any(
        isinstance(cell, Absent) for cell in cells.values[:, index]
    )
    alike = any(bare(name).split()[:1] == bare(output).split()[:1] for output in outputs)
    of_a_level = any(words.has_label(bare(name), level) for level in levels)
    counts = index == 0 and len(inputs) > 1 and _counts_up(cells, index)
    return after or alike or of_a_level or counts or words.may_head_results(name)


def _counts_up(cells: Cells, index: int) -> bool:
    """Whether each row has the next whole number. A row of a wide table may be here once for each level."""
    numbers = _numbers(cells, index)
    steps = np.diff(np.unique(numbers))
    return len(steps) + 1 == len(set(cells.rows)) >= _FEWEST_TO_COUNT and bool((steps == 1).all())


def _counts_the_runs(cells: Cells, index: int) -> bool:
    """Whether a column has whole numbers of which few repeat. Those of each level may start again."""
    numbers = _numbers(cells, index)
    count = len(set(numbers))
    return count > 1 and (count == len(numbers) or (count >= _FEWEST_TO_COUNT and 3 * count >= len(numbers)))


def _numbers(cells: Cells, index: int) -> list[float]:
    """Return a column's numbers, if all are whole."""
    numbers = [numerals.number(cell) for cell in cells.values[:, index] if not is_empty(cell)]
    return numbers if all(number.is_integer() for number in numbers) else []


def _is_derivative(name: str, names: Sequence[str], outputs: Sequence[str]) -> bool:
    """Whether it is named as `grad_mach`, `dCd/dMach`, `dcd_dmach` or `dcd_mach` are."""
    of_an_output = (f"d{re.escape(output)}{joint}" for output in outputs for joint in ("_?d", "_"))
    starts = [r"grad(?:ient)?[_ ]", r"d\w+/d", *of_an_output]
    matches = (re.fullmatch(f"{start}(.+)", name, re.IGNORECASE) for start in starts)
    return any(found and bare(found[1]) in map(bare, names) for found in matches)


def _pass_over_unnamed(cells: Cells, index: int) -> None:
    """Let an index, as pandas and R write it, and notes beside the table go by. Refuse other numbers."""
    texts = [str(cell).strip() for cell in cells.values[:, index] if not isinstance(cell, Absent)]
    comes_first = not any(cells.names[:index]) or len(texts) < len(cells)  # or may do, in its own file
    is_index = comes_first and all(map(str.isdecimal, texts))
    if not is_index and 2 * sum(map(numerals.is_number, texts)) > len(texts):
        raise DataError(f"{cells.origin} has a column with no name. Name it, or say which are the `inputs`.")
    if any(texts):
        tell(f"{cells.origin}: passed over a column with no name.")


def is_words(column: np.ndarray) -> bool:
    """Whether a column holds no number at all, nor mostly failed attempts at one, such as dates or `5 mm`."""
    if any(map(numerals.is_number, column[:20])) or numerals.are_truths(column):
        return False
    texts = {numerals.plain(cell) for cell in column if not isinstance(cell, Absent)}
    texts = {text for text in texts if not numerals.is_missing(text)}
    numberlike = (numerals.DATE.fullmatch, numerals.QUANTITY.fullmatch, numerals.SPREADSHEET_ERROR.match)
    attempts = sum(text.startswith("=") or any(fits(text) for fits in numberlike) for text in texts)
    return (
        bool(texts)
        and all(math.isnan(numerals.number(text)) for text in texts)
        and 2 * attempts <= len(texts)
    )
