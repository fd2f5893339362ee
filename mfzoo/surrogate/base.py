"""The contract of a surrogate: what every fitted model can do, and what it must supply for that."""

import os
from abc import abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.categories import labels_by_column
from mfzoo.data.checks import checked_count, checked_seed
from mfzoo.data.coverage import beyond, outside
from mfzoo.data.designs import Array
from mfzoo.data.levels import like_query
from mfzoo.errors import DataError, OptionError
from mfzoo.inference.search import sobol
from mfzoo.surrogate import paths, storage  # noqa: F401, since `paths` registers itself with BoTorch
from mfzoo.surrogate.conditioning import MomentModel
from mfzoo.surrogate.expected_error import REGION_POINTS, inflation, mean_squared_error
from mfzoo.surrogate.headline import headlines
from mfzoo.surrogate.jacobian import jacobian
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.predictor import Predictor
from mfzoo.surrogate.rounding import with_smooth_mean
from mfzoo.surrogate.stages import StagedModel
from mfzoo.surrogate.summary import Summary

_EXTREME_RUNS = 1024
_GRADIENT_ROWS = 512  # at a time, since all their arithmetic is kept for the pass back
_VALUES_AT_ONCE = 2**16  # each has a mean and a variance for every component of the mixture


@dataclass(kw_only=True, eq=False)
class Surrogate(StagedModel, MomentModel, Predictor):
    """A multi-fidelity model in the user's units and shapes, and a BoTorch `Model`. `mfzoo.fit` returns one.

    `prepare`, `predict`, `sample`, `loo`, `expected_error`, `summary` and `save` exist once. They check their
    arguments and give the result the user's form, and no model overrides them. A model supplies its stages,
    `predictive`, `moments`, `draw`, `left_out` and `describe`, which see checked tensors only.

    Example:
        >>> model = mfzoo.fit(levels, "ar1")
        >>> prediction, rmse = model.predict(X), model.expected_error()
    """

    is_chain: ClassVar[bool] = False  # whether its levels are codes, each of which feeds the next
    takes_gradients: ClassVar[bool] = False

    @abstractmethod
    def draw(self, x: Tensor, count: int, level: int, noise: bool, seed: int) -> Tensor:
        """Return `count` joint samples in the shape that `y` had, along a new first axis."""

    @abstractmethod
    def left_out(self, noise: bool) -> Prediction:
        """Return the distribution of each top-level run given the others, in the shape of their `y`."""

    @abstractmethod
    def describe(self) -> Summary:
        """Return what was learned; see `description.described`."""

    @abstractmethod
    def notes(self) -> list[str]:
        """Return what the summary's details say of the method."""

    def cautions(self) -> list[str]:
        """Return what every reader of the summary should know."""
        return []

    def sample(self, X: Any, count: int = 1, level: int = -1, noise: bool = False, seed: int = 0) -> Any:
        """Return samples of the posterior, each of which is joint over the rows of `X`.

        Args:
            X: `(*batch, q, d)` inputs, as in `predict`.
            count: how many samples.
            level: as in `predict`.
            noise: as in `predict`.
            seed: the same seed gives the same samples.

        Returns:
            The samples along a new first axis, each in the shape of the predictive mean.

        Raises:
            DataError: if `X` has other columns than the runs, a NaN or an unknown label, or the level is not
                modelled.

        Example:
            >>> lowest = model.sample(X, 1000).min(axis=1)  # the distribution of the least value
        """
        x, level = self.checked_inputs(X), self.checked_level(level)
        return like_query(self.draw(x, checked_count("count", count), level, noise, checked_seed(seed)), X)

    def gradient(self, X: Any, level: int = -1) -> Any:
        """Return the exact gradient of the predictive mean.

        Args:
            X: `(*batch, q, d)` inputs, as in `predict`.
            level: as in `predict`.

        Returns:
            The `(*batch, q, d)` derivatives by each input, in the user's units, or `(*batch, q, m, d)` if `y`
            had an axis of outputs. The inputs are in the model's order, `names.inputs`, whatever that of a
            DataFrame's columns. Those by a categorical input are zero.

        Raises:
            OptionError: if a lower level is a regressor or a function that has no derivative.

        Example:
            >>> slopes = model.gradient(X)
        """
        x, level = self.checked_inputs(X).detach(), self.checked_level(level)
        if not self.differentiable:
            raise OptionError(
                "This model has no gradient, since a lower level is a regressor or a function that torch "
                "cannot differentiate. Use a GP or a torch module there."
            )
        x = x.expand(*torch.broadcast_shapes(x.shape[:-2], self.batch_shape), -1, -1)
        mean = partial(self._mean, level)
        found = torch.cat([jacobian(mean, band) for band in x.split(_GRADIENT_ROWS, -2)], -3)
        return like_query(found if self.output_axis(level) else found.squeeze(-2), X)

    def smooth_predictive(self, x: Tensor, level: int, noise: bool) -> Prediction:
        return with_smooth_mean(self, self.predictive(x, level, noise), partial(self._mean, level), x, level)

    def loo(self, noise: bool = True) -> Prediction:
        """Predict each top-level run from all the others, with no refit.

        Samples of the hyperparameters are reweighted as if they had not seen the run; a point estimate stays
        as it is. The cheaper levels keep all their runs. On a nested design each left-out run thus has a
        cheap run at its own input, which a new input lacks, and the errors can be far smaller than those at
        new inputs. `expected_error` estimates those.

        Args:
            noise: include the run's noise, as a comparison with its output needs.

        Returns:
            A prediction in the shape and the order of the top level's `y`.

        Example:
            >>> errors = model.loo().mean - y_high
        """
        self._require_fitted()
        nowhere = partial(torch.zeros_like, self.data.levels[-1].x[..., 0], dtype=torch.bool)
        return self.left_out(noise)._on(self.device if self.given_tensors else None).flagged(nowhere)

    def expected_error(self, X: Any = None, noise: bool = False) -> Any:
        """Return the RMSE to expect of the top level's predictions at new inputs.

        It comes from the posterior, so unlike the error of `loo` it counts the gaps between the runs and the
        cheap levels' own errors there. It is raised if left-out runs miss by clearly more than predicted. A
        feature that no run has met, such as a narrow peak, is in neither.

        Args:
            X: `(*batch, q, d)` inputs over which to average. By default, points that fill the ranges which
                the runs of all levels span.
            noise: the RMSE against new runs, noise included, instead of against the function beneath them.

        Returns:
            The RMSE in the units of `y`, for each member of a batch and each output or time.

        Raises:
            DataError: if `X` is empty, or is no input of `predict`.

        Example:
            >>> good_enough = model.expected_error() < 0.05 * y_high.std()
        """
        self._require_fitted()
        x = None if X is None else self.checked_inputs(X)
        if x is not None and x.shape[-2] == 0:
            raise DataError("X has no rows, so there is no error to average. Give some, or leave X out.")
        errors = self.expected_rmse(x, noise)
        if isinstance(X, Tensor) or (X is None and self.given_tensors):
            return errors.to(self.device if X is None else X.device)
        return errors.cpu().numpy()[()]

    @torch.no_grad()
    def expected_rmse(self, x: Tensor | None = None, noise: bool = False) -> Tensor:
        """Return `expected_error` at checked points, or over the region."""
        top, region = self.num_levels - 1, self.spanning_points(REGION_POINTS)
        axis = -2 if self.output_axis(top) else -1

        @cache
        def over(points: Tensor, noise: bool) -> Tensor:
            each = (self.predictive(band, top, noise) for band in self.bands(points))
            # A chain's components are nodes of a quadrature, and no rival accounts of the function.
            whole = (Prediction.gaussian(one.mean, one.variance) if self.is_chain else one for one in each)
            return mean_squared_error(whole, axis)

        x = region if x is None else x
        errors = over(x, noise) * inflation(self.left_out(True), self.data.levels[-1].y, axis)
        if (least := self.least_squared_error()) is not None:  # here as much above it as in the whole region
            errors = errors.maximum(over(x, False) * least / over(region, False))
        return errors.sqrt()

    def bands(self, x: Tensor, level: int = -1) -> tuple[Tensor, ...]:
        """Split `(..., q, d)` points so that the whole mixture at each part takes little memory."""
        per_row = self.batch_shape.numel() * self.data.levels[level].outputs
        return x.split(max(8, _VALUES_AT_ONCE // per_row), -2)

    def least_squared_error(self) -> Tensor | None:
        """Return a floor on the mean squared error over the region, if the model's own checks give one."""
        return None

    def summary(self) -> Summary:
        """Return what was learned, in the user's units.

        Returns:
            A `Summary`. Printing it gives the verdict, and its `details()` the hyperparameters.

        Example:
            >>> print(model.summary())
        """
        self._require_fitted()
        summary = self.describe()
        return replace(summary, headlines=headlines(self, summary))

    def save(self, path: str | os.PathLike[str], without: Collection[str] = ()) -> None:
        """Write the model to one file, which `mfzoo.load` opens.

        Args:
            path: of the file.
            without: options that hold your own code, such as a kernel or a trend. No file stores code, so
                these are left out, and given again to `mfzoo.load`.

        Raises:
            ModelFileError: if an option holds your own code and is not in `without`, or the file cannot be
                written.

        Example:
            >>> model.save("wing.mfzoo")
        """
        self._require_fitted()
        storage.save(self, path, without)

    def export(self, level: int = -1, noise: bool = False) -> torch.fx.GraphModule:
        """Return the prediction as a plain module, which holds numbers only and needs no mfzoo.

        `torch.func.jacrev`, `vmap` and `torch.export` work on it. `mfzoo export` writes it as ONNX.

        Args:
            level: as in `predict`.
            noise: as in `predict`.

        Returns:
            A module from `(q, d)` inputs in the user's units to the mean and the standard deviation, each
            `(q, m)` in float64. A category is given by its position in `names.categories`. An unknown
            position, or a logged input that is not positive, gives NaN.

        Raises:
            OptionError: for a batch of problems, a chain, or a model with your own code among its options.

        Example:
            >>> mean, std = model.export()(torch.as_tensor(X))
        """
        from mfzoo.surrogate.export.module import exported

        self._require_fitted()
        return exported(self, self.checked_level(level), noise)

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

    # What callers ask instead of testing a model's class.

    @property
    def codes(self) -> list[Any]:
        """Each code's own model, if this is a chain."""
        return []

    def calibrated(self) -> dict[str, float]:
        """Return the value at which each tuning input is held, unless the model is a batch."""
        return {}

    def curve_times(self, level: int = -1) -> Array | None:
        """Return the times of a level's outputs, if they are curves."""
        return None

    def known_inputs(self) -> Tensor:
        """Return `(n, d)` inputs that span those of all runs, over the whole batch."""
        return torch.cat([x.flatten(0, -2) for x in self._inputs_to_predict_at()])

    def run_ranges(self) -> Tensor:
        """Return the `(*batch, 2, d)` least and greatest inputs of the runs of all levels."""
        return torch.stack(torch.cat(self._inputs_to_predict_at(), -2).aminmax(dim=-2), -2)

    def spanning_points(self, count: int) -> Tensor:
        """Return `(*batch, count, d)` points that fill those ranges, or their logarithms, evenly."""
        unit = sobol(count, self.num_inputs, np.random.default_rng(0), self.device)
        low, high = self.data.inputs.with_logarithms(self.run_ranges()).split(1, -2)
        x = low + unit * (high - low)
        for column, labels in labels_by_column(self.names).items():
            x[..., column] = (unit[:, column] * len(labels)).floor()
        return self.data.inputs.without_logarithms(x)

    def top_inputs(self) -> Tensor | None:
        """Of very many runs, only those with the least and the greatest first output."""
        if not self.fitted or self.is_chain:
            return None
        x, y, *_ = self.data.levels[-1]
        if x.shape[-2] <= 2 * _EXTREME_RUNS:
            return x
        order = y.reshape(*x.shape[:-1], -1)[..., :1].nan_to_num().argsort(-2)
        extremes = torch.cat([order[..., :_EXTREME_RUNS, :], order[..., -_EXTREME_RUNS:, :]], -2)
        return x.take_along_dim(extremes, -2)

    def for_design(self) -> MomentModel:
        """Return the model whose summed variances a design should lower."""
        return self

    def baseline(self) -> dict[str, Any]:
        """Return the arguments of `mfzoo.fit` for a model to compare with on the top level alone."""
        return {"model": "kriging", "log_inputs": self.options.get("log_inputs")}

    def outside_runs(self, x: Tensor, level: int) -> Tensor:
        """A point may lie among the cheap runs and far beyond the level's own, which alone check the link."""
        made = self.data.levels[self.modelled_levels[0] : self.checked_level(level) + 1]
        x, *runs = map(self.data.inputs.with_logarithms, (x, *(each.x for each in made)))
        categorical = labels_by_column(self.names)
        return outside(x, torch.cat(runs, -2), categorical) | beyond(x, runs[-1], categorical)

    def output_axis(self, level: int) -> bool:
        return self.data.layout.output_axis

    def checked_inputs(self, X: Any) -> Tensor:
        self._require_fitted()
        return super().checked_inputs(X)

    def _mean(self, level: int, x: Tensor) -> Tensor:
        """Return the `(..., q, m)` predictive mean."""
        mean = self.predictive(x, level, False).mean
        return mean if self.output_axis(level) else mean.unsqueeze(-1)

    def _inputs_to_predict_at(self) -> list[Tensor]:
        """Return each level's inputs, with the top level's own value for any that was calibrated."""
        top, inputs = self.data.levels[-1], [runs.x for runs in self.data.levels]
        if top.absent is None or top.tuning is not None:
            return inputs
        return [torch.where(top.absent, top.x[..., :1, :], x) for x in inputs]

    def _repr_html_(self) -> str | None:
        """Show the summary in a notebook, once there is one."""
        return self.summary()._repr_html_() if self.fitted else None
