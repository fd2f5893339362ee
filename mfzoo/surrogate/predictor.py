"""`predict`, once for fitted and conditioned models alike."""

import numbers
from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import torch
from torch import Tensor

from mfzoo.data.dataset import Names
from mfzoo.data.levels import as_query, device_of
from mfzoo.errors import DataError
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.streamed import streamed


class Predictor(ABC):
    """Checks a query, and hands back the prediction in the query's form and in bounded memory.

    The abstract methods get `(..., q, d)` float64 points in the user's units on the model's device, and the
    index of one of the `modelled_levels`.
    """

    names: Names

    @abstractmethod
    def predictive(self, x: Tensor, level: int, noise: bool) -> Prediction:
        """Return the predictive distribution at each point, as tensors in the shape that `y` had."""

    @abstractmethod
    def outside_runs(self, x: Tensor, level: int) -> Tensor:
        """Return which points lie outside the region that the runs cover."""

    @abstractmethod
    def output_axis(self, level: int) -> bool:
        """Tell whether a level's predictions end in an axis of outputs."""

    @property
    @abstractmethod
    def num_inputs(self) -> int: ...

    @property
    @abstractmethod
    def modelled_levels(self) -> range: ...

    @property
    @abstractmethod
    def device(self) -> torch.device: ...

    def predict(self, X: Any, level: int = -1, noise: bool = False) -> Prediction:
        """Return the predictive distribution at each row of `X`.

        Args:
            X: `(*batch, q, d)` inputs. Without the batch dimensions, the same points serve the whole batch.
            level: counted from 0, or back from the top. In a chain, the code whose outputs are wanted.
            noise: predict a new run, noise included, instead of the function beneath it.

        Returns:
            A prediction in the shape that `y` had: of tensors if `X` is one, and otherwise of NumPy arrays.

        Raises:
            DataError: if `X` has other columns than the runs, a NaN or an unknown label, or the level is not
                modelled.

        Example:
            >>> lower, upper = model.predict(X).interval(0.9)
        """
        x, level, device = self.checked_inputs(X), self.checked_level(level), device_of(X)
        in_bands = partial(self._predictive_on, device or torch.device("cpu"), level, noise)
        huge = streamed(in_bands, x, -2 if self.output_axis(level) else -1, device is None)
        prediction = self.smooth_predictive(x, level, noise)._on(device) if huge is None else huge
        return prediction.flagged(partial(self.outside_runs, x.detach().clone(), level))

    def smooth_predictive(self, x: Tensor, level: int, noise: bool) -> Prediction:
        """Return `predictive` with a mean that suits finite differences, if the model can see to that."""
        return self.predictive(x, level, noise)

    def checked_inputs(self, X: Any) -> Tensor:
        return as_query(X, (self.num_inputs,), self.names, self.device)

    def checked_level(self, level: Any, from_the_top: bool = True) -> int:
        """Return a level's index. `from_the_top` allows it to be negative, as in a list."""
        back = from_the_top and isinstance(level, numbers.Real) and level < 0
        if (index := level + self.modelled_levels.stop if back else level) not in self.modelled_levels:
            have = ", ".join(map(str, self.modelled_levels))
            raise DataError(f"This model has no level {level!r}. Its levels are: {have}.")
        return int(index)

    def like_y(self, values: Tensor, level: int = -1) -> Tensor:
        """Return `(..., q, m)` values in the shape that a level's `y` had."""
        return values if self.output_axis(level) else values.squeeze(-1)

    def _predictive_on(self, device: torch.device | None, level: int, noise: bool, x: Tensor) -> Prediction:
        return self.predictive(x.to(self.device), level, noise)._on(device)
