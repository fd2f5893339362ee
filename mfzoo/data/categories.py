"""Categorical inputs, between their labels and the one column of numbers that stands for each.

A tensor holds a label's position in `Names.categories`. Everything else holds the label itself, so that a
label which is a number can never be mistaken for a position.
"""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from torch import Tensor

from mfzoo.data.dataset import Names
from mfzoo.data.frames import is_frame, is_na
from mfzoo.errors import DataError, unknown

if TYPE_CHECKING:
    from pandas import DataFrame, Series

MOST_LABELS = 64  # each has a length scale of its own
_FEW_RUNS = 8


def with_categories(names: Names, inputs: Sequence[Any]) -> Names:
    """Return `names` with the labels that occur in each level's `X`, whose columns are in their order."""
    for name in names.categories.keys() - set(names.inputs):
        raise DataError(f"Names.categories lists what is no input. {unknown('input', name, names.inputs)}")
    if any(isinstance(x, Tensor) for x in inputs):
        return names
    declared = labels_by_column(names)
    frames = [x for x in inputs if is_frame(x)]
    others = [pair for frame in frames for pair in enumerate(frame.items()) if pair[0] not in declared]
    columns = sorted({*declared, *(index for index, (_, column) in others if _is_categorical(column))})
    if not columns:
        return names
    called = names.inputs or _called(frames)
    tables = [_as_table(x, len(called), f"X of level {index}") for index, x in enumerate(inputs)]
    cells = np.concatenate([table.reshape(-1, len(called)) for table in tables])
    found = {called[at]: _labels(cells[:, at], called[at], declared.get(at, ())) for at in columns}
    return replace(names, inputs=called, categories=found)


def labels_by_column(names: Names) -> dict[int, tuple[str, ...]]:
    return {names.inputs.index(name): tuple(labels) for name, labels in names.categories.items()}


def numbered(values: Any, names: Names, what: str) -> Any:
    """Return rows of inputs with each label replaced by its position."""
    if not names.categories or isinstance(values, Tensor):
        return values
    table = _as_table(values, len(names.inputs), what)
    for column, labels in labels_by_column(names).items():
        cells = table[..., column]
        found = positions(cells.ravel(), labels, f"The input {names.inputs[column]!r} in {what}")
        table[..., column] = found.reshape(cells.shape)
    return table


def positions(cells: np.ndarray, labels: Sequence[str], what: str) -> np.ndarray:
    """Return where each cell's label stands among `labels`."""
    import pandas as pd

    kinds, distinct = pd.factorize(cells, use_na_sentinel=False)
    texts = list(map(_text, distinct))
    for kind, text in enumerate(texts):
        if not text:
            row = (kinds == kind).argmax()
            raise DataError(f"{what} is missing at index {row}. Give every row one of: {', '.join(labels)}.")
        if text not in labels:
            raise DataError(f"{what} has a category that no run has. {unknown('category', text, labels)}")
    return np.array([labels.index(text) for text in texts], int)[kinds]


def labelled(x: Tensor, names: Names) -> np.ndarray:
    """Return a NumPy copy of `(..., d)` inputs. If any is categorical it holds objects: floats and labels."""
    numbers = x.detach().cpu().numpy()
    table = numbers.astype(object if names.categories else numbers.dtype)
    for column, labels in labels_by_column(names).items():
        table[..., column : column + 1] = np.array(labels, object)[numbers[..., [column]].astype(int)]
    return table


def unrun_notes(top: Tensor, names: Names) -> list[str]:
    """Return a note on each input with labels that the top level's `(..., n, d)` runs lack."""
    notes = []
    for column, labels in labels_by_column(names).items():
        run = top[..., column].unique().tolist()
        if unrun := [label for position, label in enumerate(labels) if position not in run]:
            notes.append(
                f"No run of the top level has {names.inputs[column]} = {' or '.join(unrun)}. "
                "Predictions there assume that it behaves like the other categories; make a run to check."
            )
    return notes


def _called(frames: list["DataFrame"]) -> tuple[str, ...]:
    columns = list(frames[-1].columns)
    if any(list(frame.columns) != columns for frame in frames):
        raise DataError("The levels' columns differ. Give each X the same ones, in the same order.")
    return tuple(name if isinstance(name, str) else f"x{index}" for index, name in enumerate(columns))


def _is_categorical(column: "Series") -> bool:
    """Text that spells numbers is numbers, and a mixture of the two is more likely a slip than a category."""
    import pandas as pd

    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    if column.dtype.kind not in "OUT":
        return False
    filled = column.dropna()
    is_number = pd.to_numeric(filled, errors="coerce").notna()
    words = [cell for cell in filled[~is_number] if isinstance(cell, str)]
    if words and is_number.any():
        raise DataError(
            f"The input {column.name!r} holds both numbers and text, such as {words[0]!r}. Correct it, or if "
            "these are all labels, give the column the dtype 'category'."
        )
    return bool(words)


def _as_table(values: Any, width: int, what: str) -> np.ndarray:
    table = np.array(values.astype(object) if is_frame(values) else values, dtype=object)
    table = table.reshape(-1, 1) if width == 1 and table.ndim < 2 else table
    if table.ndim < 2 or table.shape[-1] != width:
        raise DataError(
            f"{what} has shape {table.shape}, but the model takes {width} columns. "
            "Give one row for each point; a single point is [[x1, x2, ...]]."
        )
    return table


def _labels(cells: np.ndarray, name: str, declared: Sequence[Any]) -> tuple[str, ...]:
    """Return the labels in use, in the declared order or else sorted."""
    import pandas as pd

    used = set(map(_text, pd.unique(cells))) - {""}
    if len(used) > MOST_LABELS or len(used) == len(cells) > _FEW_RUNS:
        raise DataError(
            f"The input {name!r} has {len(used)} different labels in {len(cells)} runs. A category has at "
            f"most {MOST_LABELS}, which runs share. If it only names the runs, leave it out of the inputs."
        )
    return tuple(label for label in dict.fromkeys(map(_text, declared or sorted(used))) if label in used)


def _text(cell: Any) -> str:
    """Return a cell's label, which is empty if it is missing. 7 and 7.0 are the same."""
    if isinstance(cell, str):
        return str(cell)
    if is_na(cell) is True:
        return ""
    whole = isinstance(cell, Real) and not isinstance(cell, bool) and float(cell).is_integer()
    return str(int(cell) if whole else cell)
