"""The column of an array or a DataFrame `X` that holds each row's level."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from mfzoo.data.dataset import FIDELITY
from mfzoo.errors import DataError, OptionError, unknown
from mfzoo.tables.cells import label
from mfzoo.tables.level_order import MOST_LEVELS, distinct, ordered


class LevelColumn(NamedTuple):
    """Where `X` holds the levels, if it does, and their labels from the lowest up."""

    position: int | None = None
    labels: tuple[str, ...] = ()

    @classmethod
    def find(cls, X: Any, fidelity: str | int | None, levels: Sequence[str | float] | None) -> Self:
        position = _position(X, fidelity)
        if position is None:
            if levels is not None:
                raise OptionError("`levels` is given, but X has no `fidelity` column. Say which it is.")
            return cls()
        found = distinct(_texts(X, position))
        if levels is None and len(found) > MOST_LEVELS:
            raise DataError(
                f"Column {position} of X has {len(found)} different values, too many to be levels. Check "
                "`fidelity`, and that no earlier step of a pipeline moves or mixes that column."
            )
        given = None if levels is None else list(map(str, levels))
        return cls(position, tuple(ordered(found, given, str(FIDELITY if fidelity is None else fidelity))))

    @property
    def top(self) -> int:
        return max(len(self.labels) - 1, 0)

    def inputs(self, X: Any) -> Any:
        if self.position is None:
            return X
        others = np.arange(X.shape[1]) != self.position
        return X.loc[:, others] if isinstance(X, pd.DataFrame) else X[:, others]

    def indices(self, X: Any) -> np.ndarray:
        """Return each row's level, counted from 0."""
        if self.position is None:
            return np.zeros(len(X), dtype=int)
        known, texts = {label(text): i for i, text in enumerate(self.labels)}, _texts(X, self.position)
        for text in dict.fromkeys(texts):
            if label(text) not in known:
                raise DataError(f"No run of level {text!r} was fitted, only of: {', '.join(self.labels)}.")
        return np.array([known[label(text)] for text in texts])


def _position(X: Any, fidelity: str | int | None) -> int | None:
    names = [str(name) for name in X.columns] if isinstance(X, pd.DataFrame) else []
    if fidelity is None:
        return next((i for i, name in enumerate(names) if label(name) == FIDELITY), None)
    if isinstance(fidelity, str) and fidelity in names:
        return names.index(fidelity)
    if isinstance(fidelity, str) and names:
        raise OptionError(unknown("column", fidelity, names))
    if isinstance(fidelity, str):
        raise OptionError(
            f"X has no column names, so {fidelity!r} cannot be found. Give `fidelity` the column's position, "
            'or keep the names in a pipeline with .set_output(transform="pandas").'
        )
    if not isinstance(fidelity, numbers.Integral) or not -X.shape[1] <= fidelity < X.shape[1]:
        raise OptionError(f"`fidelity` is the name or position of one of X's {X.shape[1]} columns.")
    return int(fidelity) % X.shape[1]


def _texts(X: Any, position: int) -> list[str]:
    cells = X.iloc[:, position] if isinstance(X, pd.DataFrame) else X[:, position]
    if pd.isna(cells).any():
        raise DataError(f"Row {np.argmax(pd.isna(cells))} of X has no level. Fill it in, or remove the row.")
    return [str(cell) for cell in cells.tolist()]
