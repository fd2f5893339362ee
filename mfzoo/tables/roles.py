"""Which of a table's columns are inputs, outputs and categories."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mfzoo.data.dataset import FIDELITY
from mfzoo.errors import DataError, unknown
from mfzoo.tables import gradients
from mfzoo.tables.cells import Cells, Label, is_empty, label
from mfzoo.tables.default_inputs import default_inputs, is_words
from mfzoo.tables.formats.header import is_pattern
from mfzoo.tables.formats.text import check_legible
from mfzoo.tables.level_order import distinct
from mfzoo.tables.notes import tell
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
        raise DataError(
            f"Say which columns are the `outputs`. Choose from: {', '.join(cells.names)}. If each level has "
            "its own column of results, give --level-columns instead."
        )
    named = positions(cells, roles.inputs + roles.outputs + roles.noise)
    if not roles.fidelity and (found := set(cells.header.find(FIDELITY)) - named):
        roles = replace(roles, fidelity=(cells.names[min(found)],))
    for part in ("noise", "inputs", "outputs"):
        taken = positions(cells, roles.inputs + roles.taken + roles.others)
        roles = replace(roles, **{part: _expanded(cells, getattr(roles, part), taken)})
    if roles.noise and len(roles.noise) != len(roles.outputs):
        raise DataError(
            f"`noise` needs a column for each output: {len(roles.outputs)}, not {len(roles.noise)}."
        )
    cells.check_distinct(roles.inputs + roles.taken)
    return roles


def with_inputs(cells: Cells, roles: Roles, levels: Sequence[str] = ()) -> Roles:
    """Return the roles with the inputs and the categories among them. `levels` are a wide table's."""
    stated = {cells.position(name) for name in roles.categorical}
    typed = stated | positions(cells, cells.categorical)
    derivatives = positions(cells, gradients.fitting(cells, roles.gradients, roles.outputs))
    taken = positions(cells, roles.taken + roles.others) | derivatives
    inputs = roles.inputs or default_inputs(cells, taken, typed, roles.outputs, levels)
    places = [cells.position(name) for name in inputs]
    for stray in stated - set(places):
        raise DataError(
            f"{cells.names[stray]!r} is `categorical`, but is not among the `inputs`. Add it there."
        )
    categorical = [
        name for name, at in zip(inputs, places, strict=True) if at in typed or is_words(cells.values[:, at])
    ]
    for name in categorical:
        filled = cells.select(np.array([not is_empty(cell) for cell in cells.column(name)]))
        tell(f"the input {name!r} is a category, with the labels {some(labels_of(filled, name))}.")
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


def positions(cells: Cells, names: Iterable[str]) -> set[int]:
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
