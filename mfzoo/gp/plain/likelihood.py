"""Gaussian noise with a variance for each level."""

import math
from typing import Any

import gpytorch
import torch
from botorch.sampling.pathwise.update_strategies import GaussianUpdate
from botorch.sampling.pathwise.utils import get_train_inputs
from gpytorch.constraints import Interval
from gpytorch.distributions import MultivariateNormal
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood, _GaussianLikelihoodBase
from gpytorch.models import ExactGP
from linear_operator.operators import DiagLinearOperator
from torch import Tensor, nn

from mfzoo.errors import DataError, OptionError
from mfzoo.gp.plain.priors import add_prior
from mfzoo.gp.plain.units import by_level
from mfzoo.inference import priors

_FIRST_NOISE = 0.05  # as a share of a level's variance


def _floor(like: Tensor) -> float:
    """Return the least noise, as such a share. GPyTorch's jitter is absolute, so this must do its work."""
    return 1e-8 if like.dtype == torch.float64 else 1e-4


class AtInputs(MultivariateNormal):
    """A model's distribution, with what a likelihood needs in order to add each level's noise to it.

    Attributes:
        inputs: at which it is, if the model gave it itself.
        noise: of new runs there, if the runs' noise was given.
    """

    inputs: tuple[Tensor, ...] = ()
    noise: Tensor | None = None

    @property
    def variance(self) -> Tensor:
        """GPyTorch's has an absolute floor, which would swamp outputs in small units."""
        variance = self.lazy_covariance_matrix.diagonal().expand_as(self.mean)
        return variance.clamp_min(torch.finfo(variance.dtype).tiny ** 0.5)


class NoiseByLevel(gpytorch.Module):
    """Each level's noise, which is learned as the logarithm of a share of its `(*batch, levels)` variance."""

    unit: Tensor
    least: Tensor

    def __init__(self, variances: Tensor) -> None:
        super().__init__()
        self.register_buffer("unit", variances.clone())
        self.register_buffer("least", _floor(variances) * variances)
        self.raw_noise = nn.Parameter(torch.full_like(variances, math.log(_FIRST_NOISE)))
        add_prior(self, "raw_noise", priors.NOISE)

    @property
    def noise(self) -> Tensor:
        return self.least + self.unit * self.raw_noise.exp()

    def register_constraint(self, param_name: str, constraint: Interval, replace: bool = True) -> None:
        """Take a lower bound on the noise variance, in the units of the targets, as the new floor."""
        if param_name != "raw_noise" or not constraint.upper_bound.isinf().all():
            raise OptionError("The noise takes a lower bound alone, as GreaterThan(0.01) on raw_noise.")
        self.least = (_floor(self.unit) * self.unit).maximum(constraint.lower_bound.to(self.unit))

    def forward(self, *params: Any, shape: torch.Size | None = None, **kwargs: Any) -> DiagLinearOperator:
        if (given := kwargs.get("noise")) is not None:
            return DiagLinearOperator(given)
        if params:
            noise = by_level(self.noise, params[0] if isinstance(params[0], Tensor) else params[0][0])
        elif self.unit.shape[-1] == 1:
            noise = self.noise
        else:
            raise DataError("The noise depends on the level, so give the inputs too: likelihood(values, X).")
        return DiagLinearOperator(noise.expand(torch.broadcast_shapes(noise.shape, shape or ())))


class LevelLikelihood(_GaussianLikelihoodBase):
    """A Gaussian likelihood with a learned noise for each level, given their `(*batch, levels)` variances.

    It finds the levels in the inputs. If it is given none, as in `likelihood(model(X))`, it takes those that
    the model left on its distribution.
    """

    def __init__(self, variances: Tensor) -> None:
        super().__init__(NoiseByLevel(variances))

    @property
    def noise(self) -> Tensor:
        """`(*batch, levels)` variances, in the units of the targets."""
        return self.noise_covar.noise

    @noise.setter
    def noise(self, value: Any) -> None:
        own = self.noise_covar
        share = (torch.as_tensor(value, dtype=own.unit.dtype, device=own.unit.device) - own.least) / own.unit
        if (share <= 0).any():
            raise OptionError(f"The noise variance must be above its floor, {own.least.tolist()}.")
        own.initialize(raw_noise=share.log())

    def marginal(self, function_dist: MultivariateNormal, *params: Any, **kwargs: Any) -> MultivariateNormal:
        return super().marginal(function_dist, *(params or getattr(function_dist, "inputs", ())), **kwargs)

    def expected_log_prob(
        self, target: Tensor, input: MultivariateNormal, *params: Any, **kwargs: Any
    ) -> Tensor:
        return super().expected_log_prob(target, input, *(params or getattr(input, "inputs", ())), **kwargs)


class GivenNoiseLikelihood(FixedNoiseGaussianLikelihood):
    """Known variances. Their floor is a share of `unit`, where GPyTorch's is absolute."""

    def __init__(self, variances: Tensor, unit: Tensor) -> None:
        if (variances < 0).any():
            raise DataError("train_Yvar has a negative value. Give each run's noise variance.")
        super().__init__(torch.ones_like(variances))
        self.noise_covar.noise = variances.maximum(_floor(unit) * unit)

    def marginal(self, function_dist: MultivariateNormal, *params: Any, **kwargs: Any) -> MultivariateNormal:
        if (noise := getattr(function_dist, "noise", None)) is not None:
            kwargs.setdefault("noise", noise)
        return super().marginal(function_dist, *params, **kwargs)


@GaussianUpdate.register(ExactGP, LevelLikelihood)
def _update_paths(model: ExactGP, likelihood: LevelLikelihood, **arguments: Any) -> Any:
    """Condition pathwise samples. BoTorch's own step asks for the noise without the inputs."""
    if (points := arguments.get("points")) is None:
        (points,) = get_train_inputs(model, transformed=True)
    arguments = {"noise_covariance": likelihood.noise_covar(points)} | arguments
    return GaussianUpdate.dispatch(ExactGP, _GaussianLikelihoodBase)(model, likelihood, **arguments)
