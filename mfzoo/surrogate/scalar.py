"""Surrogates whose outputs are independent numbers. All that they do follows from each level's posterior."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.reductions import running_total
from mfzoo.gp.level import Hyperparameters
from mfzoo.gp.posterior import Posterior
from mfzoo.inference.linalg import add_diagonal, diagonal, outer, safe_cholesky
from mfzoo.inference.loss import chunk_entries
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.conditioning import Derived, MomentModel
from mfzoo.surrogate.description import described
from mfzoo.surrogate.moments import LevelMoments, Moments
from mfzoo.surrogate.points import with_level
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.summary import Summary
from mfzoo.wording import counted


@dataclass(kw_only=True, eq=False)
class ScalarSurrogate(Surrogate):
    """Every model but those of curves and of chains."""

    @abstractmethod
    def level_posterior(self, x: Tensor, level: int) -> Posterior:
        """Return a level's posterior at `(*extra, N, q, d)` standardised inputs."""

    @abstractmethod
    def hyperparameters(self, level: int) -> Hyperparameters: ...

    def posterior_given_runs(self, x: Tensor, level: int, highest: int) -> Posterior:
        """Return that posterior given the runs of the levels up to `highest`, if the model goes by levels."""
        return self.level_posterior(x, level)

    def predictive(self, x: Tensor, level: int, noise: bool) -> Prediction:
        x = self.data.standard_inputs(x)
        rows = x.reshape(x.shape[:-3].numel(), *x.shape[-3:]).transpose(0, 1).flatten(1, 2)
        posterior, moments = self._components(rows, level, noise)
        means, variances = moments.unflatten(-1, (*x.shape[:-3], x.shape[-2])).movedim(2, -2)
        weights = posterior.weights.reshape(len(means), *[1] * (means.ndim - 3), -1, 1)
        return self.in_users_units(weights, means, variances, level)

    def draw(self, x: Tensor, count: int, level: int, noise: bool, seed: int) -> Tensor:
        """Each sample takes one set of hyperparameters for all of its points."""
        posterior = self.level_posterior(self.data.standard_inputs(x), level)
        rng = np.random.default_rng(seed)
        covariances, variances = posterior.covariances(posterior), posterior.predictive_variances(noise)
        # Where a level is known exactly, rounding can leave covariances far beyond the variances.
        limit = outer(posterior.variances, posterior.variances).sqrt()
        covariances = covariances.clamp(-limit, limit)
        factors = safe_cholesky(add_diagonal(covariances, variances - diagonal(covariances)))
        shape = posterior.mean.shape
        normal = torch.from_numpy(rng.standard_normal((*shape, count))).to(factors.device)
        uniform = torch.from_numpy(rng.random((*shape[:-1], 1, count))).to(factors.device)
        paths = posterior.means.unsqueeze(-1) + factors @ normal.unsqueeze(-4)
        thresholds = running_total(posterior.weights, 0)[:-1, :, None, None]
        chosen = (uniform.unsqueeze(-4) > thresholds).sum(-4, keepdim=True)
        paths = paths.take_along_dim(chosen, -4).squeeze(-4).movedim(-1, 0)
        return self.data.layout.restore(self.data.outputs[level].restore(paths))

    def moments(self, X: Tensor) -> Moments:
        return self.moments_up_to(X, self.num_levels - 1)

    def up_to(self, level: int) -> MomentModel:
        return _UpTo(self, level) if self.is_recursive and level < self.num_levels - 1 else self

    @property
    def is_recursive(self) -> bool:
        """Whether `predict` takes a level from the runs at and below it, and not from all."""
        return False

    def moments_up_to(self, X: Tensor, highest: int) -> Moments:
        self._require_fitted()
        points = with_level(self, X)
        levels = points[..., -1].detach()
        if not isinstance(X, Tensor) or X.shape[-1] > self.num_inputs:  # the check waits for the device
            for level in levels.unique().tolist():
                self.checked_level(level, from_the_top=False)
        return LevelMoments(
            partial(self.posterior_given_runs, highest=highest), self.data, points[..., :-1], levels.long()
        )

    def describe(self) -> Summary:
        layout = self.data.layout
        shape = (*layout.batch, layout.outputs) if layout.output_axis else tuple(layout.batch)

        def medians(level: int) -> dict[str, np.ndarray]:
            y = layout.flatten_outputs(self.data.levels[level].y)
            found = {"runs": (~y.isnan()).sum(-1, dtype=y.dtype)[None]} | self.hyperparameters(level)
            if level == self.num_levels - 1 and y.shape[-1] > 1:
                found |= self._leave_one_out_metrics()
            arrays = {name: values.detach().cpu().numpy() for name, values in found.items()}
            return {name: np.median(each, 0).reshape(shape + each.shape[2:]) for name, each in arrays.items()}

        title = f"{self.name} on {counted(self.num_inputs, 'input')} and {counted(self.num_levels, 'level')}"
        return described(self, title, {level: medians(level) for level in self.modelled_levels})

    @torch.no_grad()
    def probe(self) -> Tensor:
        runs = self.data.standard_inputs(self.data.levels[-1].x)[:, :8]
        posterior = self.level_posterior(0.9 * runs + 0.02, self.num_levels - 1)
        return torch.stack([posterior.mean, posterior.variance.sqrt()])

    def chunks(self, x: Tensor) -> tuple[Tensor, ...]:
        """Split `(N, q, d)` points so that a prediction at each part takes little memory."""
        width = max(part.width for part in self.parts)
        return x.split(max(8, 2 * chunk_entries(self.device) // width), -2)

    def in_users_units(self, weights: Tensor, means: Tensor, variances: Tensor, level: int) -> Prediction:
        """Return the prediction with these `(S, *extra, N, q)` standardised components."""
        layout, scaling = self.data.layout, self.data.outputs[level]
        parts = (weights, scaling.restore(means), variances * scaling.scale.square())
        weights, means, variances = map(layout.restore, parts)
        return Prediction(weights, means, variances)

    def _components(self, x: Tensor, level: int, noise: bool) -> tuple[Posterior, Tensor]:
        """Return a posterior, for its weights, and the `(2, S, N, q)` means and variances at `x`."""
        whole, start = None, 0
        for chunk in self.chunks(x):  # into one array, since new memory costs as much as the arithmetic
            posterior, stop = self.level_posterior(chunk, level), start + chunk.shape[-2]
            moments = torch.stack(
                torch.broadcast_tensors(posterior.means, posterior.predictive_variances(noise))
            )
            if stop - start == x.shape[-2]:
                return posterior, moments
            whole = x.new_empty(*moments.shape[:-1], x.shape[-2]) if whole is None else whole
            whole[..., start:stop] = moments
            start = stop
        assert whole is not None
        return posterior, whole

    def _leave_one_out_metrics(self) -> dict[str, Tensor]:
        prediction, by_problem = self.left_out(noise=True), self.data.layout.flatten_outputs
        y = self.data.levels[-1].y
        covered = torch.where(y.isnan(), y, (prediction.cdf(y.nan_to_num()) - 0.5).abs() <= 0.45)
        return {
            "leave-one-out RMSE": by_problem(prediction.mean - y).square().nanmean(-1).sqrt()[None],
            "leave-one-out 90% coverage": by_problem(covered).nanmean(-1)[None],
        }


class _UpTo(Derived):
    """A recursive model without the levels above one."""

    def __init__(self, origin: ScalarSurrogate, level: int) -> None:
        super().__init__(origin)
        self._level = level

    @property
    def batch_shape(self) -> torch.Size:
        return self.origin.batch_shape

    @property
    def num_outputs(self) -> int:
        return self.origin.num_outputs

    def moments(self, X: Tensor) -> Moments:
        return self.origin.moments_up_to(X, self._level)

    def predictive(self, x: Tensor, level: int, noise: bool) -> Prediction:
        return self.origin.predictive(x, level, noise)
