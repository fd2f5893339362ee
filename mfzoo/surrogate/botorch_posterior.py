"""A model's moments as a BoTorch posterior."""

from functools import cached_property

import torch
from botorch.posteriors import GPyTorchPosterior
from gpytorch.distributions import MultitaskMultivariateNormal, MultivariateNormal
from linear_operator.operators import CholLinearOperator, TriangularLinearOperator
from torch import Tensor

from mfzoo.errors import OptionError
from mfzoo.inference.linalg import add_diagonal, outer, safe_cholesky
from mfzoo.surrogate.moments import Moments


class GaussianPosterior(GPyTorchPosterior):
    """The Gaussian with a model's moments. Its covariance is built only if samples are asked for.

    Args:
        moments: at the points.
        noise: `(*batch, m, q)` variances to add.
        outputs: which outputs to keep.
    """

    def __init__(self, moments: Moments, noise: Tensor, outputs: list[int]) -> None:
        known = range(moments.mean.shape[-2])
        if not outputs or any(index not in known for index in outputs):
            raise OptionError(f"output_indices must choose among {list(known)}, not {outputs}.")
        self._moments, self._noise, self._outputs = moments, noise, outputs
        self._is_mt, self._differentiable = len(outputs) > 1, torch.is_grad_enabled()

    @property
    def mean(self) -> Tensor:
        return self._moments.mean[..., self._outputs, :].mT

    @property
    def variance(self) -> Tensor:
        return (self._moments.variance + self._noise)[..., self._outputs, :].mT

    @property
    def device(self) -> torch.device:
        return self._moments.mean.device

    @property
    def dtype(self) -> torch.dtype:
        return self._moments.mean.dtype

    @cached_property
    def distribution(self) -> MultivariateNormal:
        with torch.set_grad_enabled(self._differentiable):
            mean, factor = self.mean, self._factor()
            if not self._is_mt:
                return MultivariateNormal(mean.squeeze(-1), from_factor(factor.squeeze(-3)))
            blocks = factor.movedim(-3, -1).diag_embed(dim1=-4, dim2=-2)  # (*batch, m, q, m, q)
            covariance = from_factor(blocks.flatten(-4, -3).flatten(-2))
            return MultitaskMultivariateNormal(mean, covariance, interleaved=False)

    def _factor(self) -> Tensor:
        # GPyTorch's own jitter is absolute, so it would depend on the user's units.
        covariance = self._moments.covariance(self._moments)
        variance = self._moments.variance + self._noise
        covariance = add_diagonal(covariance, variance - covariance.diagonal(dim1=-2, dim2=-1))
        # Where the variances are down to rounding, a covariance can dwarf them, and no jitter would do.
        std = variance.detach().clamp_min(0).sqrt()
        limit = 2 * outer(std, std)  # clear of Cauchy and Schwarz's bound, which repeated points reach
        return safe_cholesky(covariance.clamp(-limit, limit)[..., self._outputs, :, :])


def from_factor(factor: Tensor) -> CholLinearOperator:
    return CholLinearOperator(TriangularLinearOperator(factor))
