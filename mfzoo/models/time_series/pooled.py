"""`ar1` for the coefficients of curves, which learn from each other.

Each coefficient of a discrepancy is a view of the same difference between two simulators. So they mostly
share ρ, and the inputs that matter. Ten runs say little of either for one coefficient, and more for all.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import snap
from mfzoo.gp.exact import ExactLevel
from mfzoo.inference.estimators import Estimator, Metrics
from mfzoo.inference.loss import Selection
from mfzoo.inference.objectives import restricted_likelihood
from mfzoo.models.ar1 import AR1
from mfzoo.models.ar1.level import AutoregressiveLevel
from mfzoo.models.time_series.tensorised import MANY_RUNS, Tensorised, average_over

# How far one coefficient usually strays from the rest: a share of ρ, and the logarithm of a length scale.
# The tails are Student's, so that its own runs can always overrule the others.
_RHO_STD, _LENGTH_STD, _FREEDOM = 0.2, 0.5, 4
_NARROWEST_RHO = 0.02  # in standardised units
_SAMPLES, _RESTARTS, _RESTARTS_OF_MANY = 32, 6, 2


@dataclass(kw_only=True, eq=False)
class Pooled(AR1):
    """A small level's priors lean towards a fit of all its outputs together. A large one needs no average."""

    def estimator_of(self, stage: int) -> Estimator:
        if self.estimator == "average" and self.data.levels[stage].size > MANY_RUNS:
            restarts = self.restarts or (_RESTARTS_OF_MANY if self.is_exact_gp(stage) else None)
            return Estimator("average", restarts, self.samples or 1)
        if self.estimator != "average" or stage == 0:
            return super().estimator_of(stage)
        units = [self.data.outputs[at].scale.reshape(-1, self.num_outputs, 1) for at in (stage, stage - 1)]
        return _PooledEstimator("average", self.restarts, self.samples, units=units, kernel=self.new_kernel())


@dataclass(frozen=True, kw_only=True)
class _PooledEstimator(Estimator):
    """Takes the `(B, outputs, 1)` units of the level and of the one below, and a kernel for the joint fit."""

    units: list[Tensor]
    kernel: Kernel

    def __call__(self, level: AutoregressiveLevel, rng: np.random.Generator) -> Metrics:
        penalty = self._penalty(level, rng.spawn(1)[0])

        def criterion(selection: Selection) -> Tensor:
            return restricted_likelihood(level.regression(selection)) + penalty(selection)

        return {
            "loss": average_over(level, criterion, self.restarts or _RESTARTS, self.samples or _SAMPLES, rng)
        }

    def _penalty(self, level: AutoregressiveLevel, rng: np.random.Generator) -> Callable[..., Tensor]:
        """Return minus the log of what the other outputs of its batch member add to each output's prior."""
        (unit, unit_below), outputs = self.units, self.units[0].shape[1]
        y, below = (each.unflatten(0, (-1, outputs)) for each in (level.y, level.below_mean))
        y, below = y * unit, (below - below.mean(-1, keepdim=True)) * unit_below
        slope = (_total(y * below) / _total(below * below)).nan_to_num(0.0, 0.0, 0.0)
        rest = y - slope * below
        rest = snap((rest / _total(rest * rest).sqrt()).nan_to_num(0.0))
        together = Tensorised(level.x[::outputs], rest.mT @ rest, None, self.kernel)
        together.fit_to_curves(rng, _SAMPLES)

        def for_each(values: Tensor) -> Tensor:
            return values.repeat_interleave(outputs, 0)

        lengths, rho = _log_lengths(together, 2), snap(slope * unit_below / unit).flatten(0, 1)
        centres = torch.cat([rho, for_each(lengths.mean(0))], -1)
        stds = for_each((lengths.var(0, correction=0) + _LENGTH_STD**2).sqrt())
        stds = torch.cat([(_RHO_STD * rho.abs()).clamp_min(_NARROWEST_RHO), stds], -1)
        # A lone output would only hear its own runs twice.
        weight = for_each((y != 0).any(-1).sum(-1) > 1) * (y.shape[-1] > 2) * y.new_tensor((_FREEDOM + 1) / 2)

        def penalty(selection: Selection) -> Tensor:
            values = torch.cat([level.rho, _log_lengths(level, level.rho.ndim - 1)], -1)
            gaps = (values - selection.whole(centres)) / selection.whole(stds)
            return selection.whole(weight) * (gaps.square() / _FREEDOM).log1p().sum(-1)

        return penalty


def _total(values: Tensor) -> Tensor:
    return values.sum((-2, -1), keepdim=True)


def _log_lengths(level: ExactLevel, batch_axes: int) -> Tensor:
    """Return the logarithms of all length scales in a level's kernel, along the last axis."""
    kernels = [kernel for kernel in level.covar_module.modules() if getattr(kernel, "has_lengthscale", False)]
    none = level.noise.log_noise[..., :0]
    return torch.cat([none, *(kernel.lengthscale.log().flatten(batch_axes) for kernel in kernels)], -1)
