"""What every fitted model can do."""

import numbers
import os
from abc import abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.categories import labels_by_column
from mfzoo.data.checks import checked_count, checked_seed
from mfzoo.data.coverage import outside
from mfzoo.data.levels import as_query, device_of, like_query
from mfzoo.errors import DataError
from mfzoo.gp.posterior import Belief
from mfzoo.inference.loss import chunk_entries
from mfzoo.surrogate import storage
from mfzoo.surrogate.botorch_posterior import Moments
from mfzoo.surrogate.conditioning import MomentModel
from mfzoo.surrogate.draws import draw
from mfzoo.surrogate.moments import LevelMoments
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.stages import StagedModel
from mfzoo.surrogate.streamed import streamed
from mfzoo.surrogate.summarising import summarise
from mfzoo.surrogate.summary import Summary


def flagging(predict: Callable[..., Prediction]) -> Callable[..., Prediction]:
    """Make a model's `predict` give predictions that know which of their rows are `outside`."""

    @wraps(predict)
    def flagged(self: "Surrogate", X: Any, level: int = -1, noise: bool = False) -> Prediction:
        law, x = predict(self, X, level, noise), as_query(X, (self.num_inputs,), self.names, self.device)
        return law.flagged(partial(self.outside_runs, x.detach().clone(), level))

    return flagged


@dataclass(kw_only=True, eq=False)
class Surrogate(StagedModel, MomentModel):
    """A multi-fidelity model in the user's units and shapes, and a BoTorch `Model`."""

    @abstractmethod
    def belief(self, x: Tensor, level: int) -> Belief:
        """Return a level's posterior at `(*extra, N, q, d)` standardised inputs."""

    @abstractmethod
    def left_out(self, noise: bool) -> tuple[Tensor, Tensor, Tensor]:
        """Return weights, and `(S, N, n)` standardised means and variances at the top level's runs."""

    @abstractmethod
    def figures(self, level: int) -> dict[str, Tensor]:
        """Return a level's `(S, N, ...)` hyperparameters in the user's units."""

    @abstractmethod
    def notes(self) -> list[str]:
        """Return what a reader of the summary should know."""

    @property
    def batch_shape(self) -> torch.Size:
        return self.data.layout.batch

    @property
    def num_inputs(self) -> int:
        return self.data.columns[-1][0] + 1

    @property
    def num_outputs(self) -> int:
        return self.data.layout.outputs

    @property
    def num_levels(self) -> int:
        return len(self.data.levels)

    @property
    def modelled_levels(self) -> range:
        return range(self.lowest_level(self.num_levels), self.num_levels)

    @property
    def differentiable(self) -> bool:
        """Whether a prediction's gradient in `X` is whole."""
        return True

    @flagging
    def predict(self, X: Any, level: int = -1, noise: bool = False) -> Prediction:
        """Return the predictive law at each row of `X`.

        Args:
            X: `(*batch, q, d)`. Without the batch dimensions, the same points serve every member.
            level: counted from 0, or back from the top.
            noise: predict a new run, noise included, instead of the function beneath it.
        """
        self._require_fitted()
        if (huge := streamed(self, X, level, noise)) is not None:
            return huge
        x, level = self._query(X), self._level(level)
        rows = x.reshape(x.shape[:-3].numel(), *x.shape[-3:]).transpose(0, 1).flatten(1, 2)
        moments, start = None, 0
        for chunk in self._chunks(rows):  # into one array, since new memory costs as much as the arithmetic
            belief, stop = self.belief(chunk, level), start + chunk.shape[-2]
            if moments is None:
                moments = rows.new_empty(2, *belief.means.shape[:-1], rows.shape[-2])
            moments[0, ..., start:stop] = belief.means
            moments[1, ..., start:stop], start = belief.predictive_variances(noise), stop
        assert moments is not None
        mean, variance = moments.unflatten(-1, (*x.shape[:-3], x.shape[-2])).movedim(2, -2)
        device = device_of(X)
        return self._prediction(belief.weights, mean, variance, level, device)

    def sample(self, X: Any, count: int = 1, level: int = -1, noise: bool = False, seed: int = 0) -> Any:
        """Return `count` joint samples at the rows of `X`, along a new first axis."""
        x, level = self._query(X), self._level(level)
        checked_count("count", count)
        paths = draw(self.belief(x, level), count, noise, np.random.default_rng(checked_seed(seed)))
        paths = self.data.layout.restore(self.data.outputs[level].restore(paths))
        return like_query(paths, X)

    def loo(self, noise: bool = True) -> Prediction:
        """Predict each top-level run from all the others, at the fitted hyperparameters.

        Args:
            noise: include the run's noise, as a comparison with its output needs.
        """
        self._require_fitted()
        law = self._prediction(*self.left_out(noise), -1, self.device if self.given_tensors else None)
        return self._at_runs(law)

    def summary(self) -> Summary:
        """Return what was learned, in the user's units."""
        self._require_fitted()
        return summarise(self)

    def save(self, path: str | os.PathLike[str], without: Collection[str] = ()) -> None:
        """Write the model to one file, which `mfzoo.load` opens.

        Args:
            path: of the file.
            without: options that hold your own code, such as a kernel or a trend. No file stores code, so
                these are left out, and given again to `mfzoo.load`.
        """
        self._require_fitted()
        storage.save(self, path, without)

    def _repr_html_(self) -> str | None:
        """Show the summary in a notebook, once there is one."""
        return self.summary()._repr_html_() if self.fitted else None

    def outside_runs(self, x: Tensor, level: int) -> Tensor:
        """Return which of `(..., q, d)` points lie beyond the runs of the modelled levels up to this one."""
        levels = self.data.levels[self.modelled_levels[0] : self._level(level) + 1]
        return outside(x, torch.cat([runs.x for runs in levels], -2), labels_by_column(self.names))

    def for_design(self) -> MomentModel:
        """Return the model whose summed variances a design should lower."""
        return self

    def probe(self) -> Tensor:
        """Return the few predictions by which a model file is checked when it is opened."""
        return storage.probe(self)

    def moments(self, X: Tensor) -> Moments:
        """Return the mean and covariance at points of `d` columns, or of `d + 1` with the level last."""
        self._require_fitted()
        width = self.num_inputs
        points = as_query(X, (width, width + 1), None, self.device)
        if points.shape[-1] == width:
            levels = torch.full_like(points[..., 0], self.num_levels - 1)
        else:
            levels = points[..., -1].detach()
            for level in levels.unique().tolist():
                self._check_level(level, level)
        return LevelMoments(self.belief, self.data, points[..., :width], levels.long())

    def _query(self, X: Any) -> Tensor:
        self._require_fitted()
        return self.data.standard_inputs(as_query(X, (self.num_inputs,), self.names, self.device))

    def _chunks(self, x: Tensor) -> tuple[Tensor, ...]:
        """Split `(N, q, d)` points so that a prediction at each part takes little memory."""
        width = max(part.width for part in self.parts)
        return x.split(max(8, 2 * chunk_entries(self.device) // width), -2)

    def _level(self, level: int) -> int:
        index = level + self.num_levels if isinstance(level, numbers.Real) and level < 0 else level
        self._check_level(index, level)
        return int(index)

    def _check_level(self, index: float, given: object) -> None:
        if index not in self.modelled_levels:
            have = ", ".join(map(str, self.modelled_levels))
            raise DataError(f"This {self.name} model has no level {given!r}. Its levels are: {have}.")

    def _prediction(
        self, weights: Tensor, means: Tensor, variances: Tensor, level: int, device: torch.device | None
    ) -> Prediction:
        """Return `(S, *extra, N, q)` standardised moments in the user's form; NumPy if there is no device."""
        layout, scaling = self.data.layout, self.data.outputs[level]
        weights = weights.reshape(len(weights), *[1] * (means.ndim - 3), -1, 1)
        parts = (weights, scaling.restore(means), variances * scaling.scale.square())
        weights, means, variances = (layout.restore(part).to(device) for part in parts)
        return Prediction(weights, means, variances, as_numpy=device is None)

    def _at_runs(self, law: Prediction) -> Prediction:
        """Return a law at the top level's runs, none of which is outside."""
        return law.flagged(partial(torch.zeros_like, self.data.levels[-1].x[..., 0], dtype=torch.bool))
