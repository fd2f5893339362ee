"""The zoo as a scikit-learn regressor, and folds that test only the top level.

A run's level is a column of `X`, because that is what every splitter and pipeline carries along with the run.
"""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from mfzoo.data.dataset import Dataset
from mfzoo.data.levels import as_levels
from mfzoo.errors import DataError, OptionError
from mfzoo.extras import require
from mfzoo.models import Surrogate, registry
from mfzoo.tables.level_column import LevelColumn
from mfzoo.tables.level_order import warn_if_top_heavy
from mfzoo.training.fit import fit

require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.model_selection import BaseCrossValidator, check_cv
from sklearn.utils import check_array, check_consistent_length, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["MultiFidelityRegressor", "TopLevelSplit"]


class MultiFidelityRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A model of the zoo, for pipelines, cross-validation and searches.

    Args:
        model: a name from the zoo, or an instance.
        fidelity: the name or position of the column of `X` that holds each run's level. By default the one
            called `fidelity`; without it all runs are of one level.
        levels: the labels in that column, lowest fidelity first. By default as in `mfzoo.read_table`.
        options: of the model, as in `mfzoo.fit`.
        random_state: an integer is the `seed` of `mfzoo.fit`.

    Attributes:
        model_: the fitted model. Its inputs are the other columns of `X`.
        levels_: the labels, lowest fidelity first; empty if `X` has no column of levels.

    Example:
        >>> regressor = MultiFidelityRegressor("ar1", fidelity=-1).fit(X_with_levels, y_of_all)
    """

    def __init__(
        self,
        model: str | Surrogate = registry.DEFAULT,
        *,
        fidelity: str | int | None = None,
        levels: Sequence[str | float] | None = None,
        options: Mapping[str, Any] | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.model = model
        self.fidelity = fidelity
        self.levels = levels
        self.options = options
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the model to the runs of all levels.

        Args:
            X: `(n, d + 1)` inputs, with the column of levels.
            y: `(n,)` outputs, or `(n, m)` for several.

        Returns:
            This regressor.

        Raises:
            ValueError: if the runs or the options are malformed.

        Example:
            >>> regressor = MultiFidelityRegressor("ar1", fidelity=-1).fit(X_with_levels, y_of_all)
        """
        outputs = validate_data(self, y=y, multi_output=True, y_numeric=True)
        outputs = y if isinstance(y, pd.Series | pd.DataFrame) else outputs  # which keeps their names
        X = self._checked(X, reset=True)
        check_consistent_length(X, outputs)
        column = LevelColumn.find(X, self.fidelity, self.levels)
        inputs, level = column.inputs(X), column.indices(X)
        runs = [(inputs[level == index], outputs[level == index]) for index in range(column.top + 1)]
        _, names = as_levels(runs)
        data = Dataset(runs, replace(names, levels=column.labels))
        warn_if_top_heavy([data])
        self.model_ = fit(data, self.model, seed=_seed(self.random_state), **(self.options or {}))
        self._column, self.levels_ = column, column.labels
        return self

    def predict(self, X: Any, return_std: bool = False, noise: bool = False) -> Any:
        """Return the mean of each row at the level that it names.

        Args:
            X: with the columns that `fit` was given.
            return_std: return the mean and the standard deviation.
            noise: the standard deviation is that of a new measurement, not of the function beneath it.

        Returns:
            The mean in the shape that `y` had, or the mean and the standard deviation.

        Raises:
            ValueError: if a row names a level that no run had.

        Example:
            >>> regressor = MultiFidelityRegressor("ar1", fidelity=-1).fit(X_with_levels, y_of_all)
            >>> mean, std = regressor.predict(X_with_levels, return_std=True)
        """
        check_is_fitted(self)
        X = self._checked(X)
        inputs, level = self._column.inputs(X), self._column.indices(X)
        predictions = [
            self.model_.predict(inputs[level == each], each, noise) for each in np.unique(level).tolist()
        ]
        rows = np.argsort(np.argsort(level, kind="stable"))
        mean = np.concatenate([each.mean for each in predictions])[rows]
        return (mean, np.concatenate([each.std for each in predictions])[rows]) if return_std else mean

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R² over the rows of the top level. The others do not count.

        Args:
            X: with the columns that `fit` was given.
            y: the true outputs.
            sample_weight: `(n,)` weights of the rows.

        Returns:
            R², averaged over the outputs.

        Raises:
            ValueError: if no row is of the top level.

        Example:
            >>> regressor = MultiFidelityRegressor("ar1", fidelity=-1).fit(X_with_levels, y_of_all)
            >>> r2 = regressor.score(X_with_levels, y_of_all)
        """
        check_is_fitted(self)
        X = self._checked(X)
        check_consistent_length(X, y, sample_weight)
        top = self._column.indices(X) == self._column.top
        if not top.any():
            raise DataError(
                f"No row is of the top level, {self.levels_[-1]!r}, so there is nothing to score. "
                "To cross-validate, pass cv=mfzoo.sklearn.TopLevelSplit()."
            )
        mean = self.model_.predict(self._column.inputs(X)[top]).mean
        weights = None if sample_weight is None else np.asarray(sample_weight)[top]
        return float(r2_score(np.asarray(y)[top], mean, sample_weight=weights))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def _checked(self, X: Any, reset: bool = False) -> Any:
        """Check `X` against what was fitted. A DataFrame stays one, with its names and its categories."""
        dtype = "numeric" if self.fidelity is None else None  # levels may be words
        X = validate_data(self, X, reset=reset, skip_check_array=isinstance(X, pd.DataFrame), dtype=dtype)
        if len(X) == 0:
            raise DataError("X has no rows. Give it at least one.")
        return X


class TopLevelSplit(BaseCrossValidator):
    """Folds of the top level's runs. All cheaper runs are always fitted and never tested.

    Args:
        cv: how to split the top level's runs: a number of folds, or any scikit-learn splitter.
        fidelity: the column of levels, as for the regressor, but in `X` as it is before any pipeline.
        levels: as for the regressor.

    Example:
        >>> folds = TopLevelSplit(2, fidelity=-1)
    """

    def __init__(
        self, cv: Any = 5, *, fidelity: str | int | None = None, levels: Sequence[str | float] | None = None
    ) -> None:
        self.cv = cv
        self.fidelity = fidelity
        self.levels = levels

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the rows to fit and the rows to test, for each fold.

        Args:
            X: `(n, d + 1)` inputs, with the column of levels.
            y: passed on to the splitter `cv`.
            groups: likewise.

        Yields:
            The indices of the rows to fit, and of those to test.

        Raises:
            OptionError: if `X` has no column of levels.

        Example:
            >>> (fitted, tested), _ = TopLevelSplit(2, fidelity=-1).split(X_with_levels)
        """
        is_top = self._is_top(X)
        top, cheap = np.flatnonzero(is_top), np.flatnonzero(~is_top)
        for train, test in check_cv(self.cv).split(*_rows(is_top, X, y, groups)):
            yield np.union1d(cheap, top[train]), top[test]

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds.

        Args:
            X: `(n, d + 1)` inputs, with the column of levels.
            y: passed on to the splitter `cv`.
            groups: likewise.

        Returns:
            How many folds `split` yields.

        Example:
            >>> folds = TopLevelSplit(2, fidelity=-1).get_n_splits(X_with_levels)
        """
        arrays = () if X is None else _rows(self._is_top(X), X, y, groups)
        return int(check_cv(self.cv).get_n_splits(*arrays))

    def _is_top(self, X: Any) -> np.ndarray:
        X = X if isinstance(X, pd.DataFrame) else check_array(X, dtype=None, ensure_all_finite=False)
        column = LevelColumn.find(X, self.fidelity, self.levels)
        if column.position is None:
            raise OptionError("TopLevelSplit needs the column of levels. Give its position as `fidelity`.")
        return column.indices(X) == column.top


def _rows(keep: np.ndarray, *arrays: Any) -> list[Any]:
    return [None if array is None else np.asarray(array)[keep] for array in arrays]


def _seed(random_state: Any) -> int:
    if isinstance(random_state, numbers.Integral):
        return int(random_state)
    return int(check_random_state(random_state).randint(2**31 - 1))
