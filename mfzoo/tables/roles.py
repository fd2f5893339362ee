"""Which of a table's columns are inputs, outputs and categories."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfzoo.data.dataset import FIDELITY
from mfzoo.errors import DataError, unknown
from mfzoo.tables import gradients
from mfzoo.tables.cells import Absent, Cells, Label, label
from mfzoo.tables.formats import numerals
from mfzoo.tables.formats.header import is_pattern
from mfzoo.tables.formats.text import check_legible
from mfzoo.tables.level_order import are_level_words, distinct
from mfzoo.tables.notes import tell, warn
from mfzoo.wording import some


@dataclass(frozen=True)
class Roles:
    """The columns that play each part. `fidelity`, `run` and `time` have one name or none.

    `others` have a part outside the model, and so are no inputs by default. `gradients` has the pattern
    of the columns of derivatives, if there is one.
    """

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    noise: tuple[str, ...] = ()
    fidelity: tuple[str, ...] = ()
    run: tuple[str, ...] = ()
    time: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    others: tuple[str, ...] = ()
    gradients: tuple[str, ...] = ()

    @property
    def taken(self) -> tuple[str, ...]:
        """The columns with a part that rules out being an input."""
        return (*self.fidelity, *self.run, *self.time, *self.outputs, *self.noise)

    @property
    def wanted(self) -> tuple[str, ...]:
        """The names to know the header by."""
        return (*(self.fidelity or [FIDELITY]), *self.others, *self.inputs, *self.taken[len(self.fidelity) :])


def as_names(given: Any) -> tuple[str, ...]:
    """Return none, one or several values as a tuple of text."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return tuple(str(name).strip() for name in given)
    return () if given is None else (str(given).strip(),)


def with_outputs(cells: Cells, roles: Roles) -> Roles:
    """Return the roles with patterns written out, and with the level's column if the table has one."""
    if not roles.outputs:
        raise DataError(f"Say which columns are the `outputs`. Choose from: {', '.join(cells.names)}.")
    named = _positions(cells, roles.inputs + roles.outputs + roles.noise)
    if not roles.fidelity and (found := set(cells.header.find(FIDELITY)) - named):
        roles = replace(roles, fidelity=(cells.names[min(found)],))
    for part in ("noise", "inputs", "outputs"):
        taken = _positions(cells, roles.inputs + roles.taken + roles.others)
        roles = replace(roles, **{part: _expanded(cells, getattr(roles, part), taken)})
    if roles.noise and len(roles.noise) != len(roles.outputs):
        raise DataError(
            f"`noise` needs a column for each output: {len(roles.outputs)}, not {len(roles.noise)}."
        )
    cells.check_distinct(roles.inputs + roles.taken)
    return roles


def with_inputs(cells: Cells, roles: Roles) -> Roles:
    """Return the roles with the inputs, and those of them that are categories."""
    stated = {cells.position(name) for name in roles.categorical}
    typed = stated | _positions(cells, cells.categorical)
    derivatives = _positions(cells, gradients.fitting(cells, roles.gradients, roles.outputs))
    inputs = roles.inputs or _remaining(
        cells, _positions(cells, roles.taken + roles.others) | derivatives, typed
    )
    places = [cells.position(name) for name in inputs]
    for stray in stated - set(places):
        raise DataError(
            f"{cells.names[stray]!r} is `categorical`, but is not among the `inputs`. Add it there."
        )
    categorical = [
        name for name, at in zip(inputs, places, strict=True) if at in typed or _is_words(cells.values[:, at])
    ]
    for name in categorical:
        tell(f"the input {name!r} is a category, with the labels {some(labels_of(cells, name))}.")
    if not roles.fidelity:
        _warn_of_level_words(cells, _positions(cells, roles.others) | stated)
    return replace(roles, inputs=inputs, categorical=tuple(categorical))


def labels_of(cells: Cells, name: str) -> tuple[str, ...]:
    """Return a category's labels, in an order that no order of rows changes."""
    spelt = distinct(cells.labels(name, "a label"))
    return tuple(sorted(spelt, key=lambda text: (isinstance(label(text), str), label(text))))


def inputs_of(cells: Cells, names: Sequence[str], categories: Mapping[str, Sequence[str]]) -> np.ndarray:
    """Return `(n, d)` inputs: floats, or if there are categories, objects with their labels as known."""
    if not categories:
        return cells.numbers(names)
    cells.check_distinct(names)
    X = np.empty((len(cells), len(names)), dtype=object)
    numeric = [index for index, name in enumerate(names) if name not in categories]
    X[:, numeric] = cells.numbers([names[index] for index in numeric])
    for index, name in enumerate(names):
        if name in categories:
            X[:, index] = as_known(cells, name, categories[name], "category")
    return X


def as_known(cells: Cells, name: str, known: Sequence[str], kind: str) -> list[str]:
    """Return each cell of a column as the known label that it stands for."""
    by_label: dict[Label, str] = {label(text): text for text in known}
    texts, exact = cells.labels(name, f"a {kind}"), set(known)
    spelt = {text: text if text in exact else by_label.get(label(text)) for text in dict.fromkeys(texts)}
    for text in (text for text, found in spelt.items() if found is None):
        where = f"{cells.origin}, row {cells.rows[texts.index(text)]}, column {name!r}"
        raise DataError(f"{where}: {unknown(kind, text, known)}")
    return [str(spelt[text]) for text in texts]


def _positions(cells: Cells, names: Iterable[str]) -> set[int]:
    return {index for name in names for index in cells.header.find(name)}


def _expanded(cells: Cells, names: Sequence[str], taken: set[int]) -> tuple[str, ...]:
    """Replace each pattern by the names that fit it, among the columns that are not `taken`."""
    written = list[str]()
    for name in names:
        if not is_pattern(name) or cells.has(name):
            written.append(name)
        elif found := [cells.names[index] for index in cells.header.matching(name) if index not in taken]:
            written += found
        else:
            raise DataError(f"{cells.origin}: no free column fits {name!r}. It has: {some(cells.names, 20)}.")
    check_legible(written, cells.origin)
    return tuple(written)


def _remaining(cells: Cells, taken: set[int], categorical: set[int]) -> tuple[str, ...]:
    """Return the columns with no other role, but for those that cannot be meant as inputs."""
    names = []
    for index, name in enumerate(cells.names):
        column = cells.values[:, index]
        if index in taken:
            continue
        if not name or name.startswith("Unnamed: "):
            _pass_over_unnamed(cells, index)
        elif index not in categorical and (reason := _why_no_input(column)):
            warn(f"{cells.origin}: column {name!r} {reason}, so it is no input. `inputs` can name it.")
        else:
            names.append(name)
    if not names:
        raise DataError(f"{cells.origin} has no column left to be an input. Add one.")
    check_legible(names, cells.origin)
    return tuple(names)


def _pass_over_unnamed(cells: Cells, index: int) -> None:
    """Let an index, as pandas and R write it, and notes beside the table go by. Refuse other numbers."""
    texts = [str(cell).strip() for cell in cells.values[:, index] if not isinstance(cell, Absent)]
    comes_first = not any(cells.names[:index]) or len(texts) < len(cells)  # or may do, in its own file
    is_index = comes_first and all(map(str.isdecimal, texts))
    if not is_index and 2 * sum(map(numerals.is_number, texts)) > len(texts):
        raise DataError(f"{cells.origin} has a column with no name. Name it, or say which are the `inputs`.")
    if any(texts):
        tell(f"{cells.origin}: passed over a column with no name.")


def _why_no_input(column: np.ndarray) -> str | None:
    if all(map(numerals.is_missing, column)):
        return "is empty for every run that is used"
    if not _is_words(column):
        return None
    filled = [str(cell) for cell in column if not isinstance(cell, Absent) and str(cell).strip()]
    count = len(distinct(filled))
    if 2 * len(filled) < len(column):
        return "has text on few rows"
    if count == 1:
        return "has the same text throughout"
    is_name = count == len(column) > 2 or (count > 10 and 2 * count >= len(column))
    return "has text that names the runs" if is_name else None


def _is_words(column: np.ndarray) -> bool:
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


def _warn_of_level_words(cells: Cells, meant: set[int]) -> None:
    for index, name in enumerate(cells.names):
        column = cells.values[:, index]
        if (
            index not in meant
            and not numerals.is_number(column[0])
            and are_level_words(distinct(map(str, column)))
        ):
            warn(f"The runs are read as one level. If column {name!r} gives their levels, add --fidelity.")
