"""Curves as a BoTorch posterior of `T` correlated outputs."""

from functools import cached_property

import torch
from gpytorch.distributions import MultitaskMultivariateNormal
from linear_operator.operators import CholLinearOperator, TriangularLinearOperator
from torch import Tensor

from mfzoo.inference.linalg import add_diagonal, safe_cholesky
from mfzoo.models.time_series.moments import CurveMoments
from mfzoo.surrogate.botorch_posterior import GaussianPosterior


class CurvePosterior(GaussianPosterior):
    """Samples are whole curves, drawn through the model's structure. Only `distribution` is dense."""

    _moments: CurveMoments

    @classmethod
    def correlating(cls, plain: GaussianPosterior) -> GaussianPosterior:
        """Return the posterior with the same moments, and their correlation over time. One step has none."""
        return cls(plain._moments, plain._noise, plain._outputs) if plain._is_mt else plain

    @property
    def base_sample_shape(self) -> torch.Size:
        *batch, _, points = self._moments.mean.shape
        return torch.Size([*batch, points, sum(self._moments.widths) + self._noisy_steps])

    def rsample_from_base_samples(self, sample_shape: torch.Size, base_samples: Tensor) -> Tensor:
        normal = base_samples.expand(*sample_shape, *self.base_sample_shape)
        shared, white = normal.split([sum(self._moments.widths), self._noisy_steps], -1)
        paths = self.mean + self._moments.errors_from(shared)[..., self._outputs]
        return paths + white * self._noise_of_steps.sqrt() if self._noisy_steps else paths

    def rsample(self, sample_shape: torch.Size | None = None) -> Tensor:
        shape = torch.Size([1] if sample_shape is None else sample_shape)
        normal = torch.randn(shape + self.base_sample_shape, dtype=self.dtype, device=self.device)
        return self.rsample_from_base_samples(shape, normal)

    def _extended_shape(self, sample_shape: torch.Size = torch.Size()) -> torch.Size:  # noqa: B008
        return sample_shape + self.mean.shape

    @cached_property
    def distribution(self) -> MultitaskMultivariateNormal:
        with torch.set_grad_enabled(self._differentiable):
            (*batch, points, _), width = self.mean.shape, sum(self._moments.widths)
            each = torch.eye(points * width, dtype=self.dtype, device=self.device)
            errors = self._moments.errors_from(
                each.reshape(-1, *[1] * len(batch), points, width).expand(-1, *batch, -1, -1)
            )
            root = errors[..., self._outputs].mT.flatten(-2).movedim(0, -1)
            # As correlations, so that the jitter of a singular matrix spares the steps of small variance.
            std = self.variance.mT.flatten(-2).sqrt().unsqueeze(-1)
            correlation = (root / std) @ (root / std).mT
            factor = safe_cholesky(add_diagonal(correlation, 1 - correlation.diagonal(dim1=-2, dim2=-1)))
            covariance = CholLinearOperator(TriangularLinearOperator(std * factor))
            return MultitaskMultivariateNormal(self.mean, covariance, interleaved=False)

    @cached_property
    def _noise_of_steps(self) -> Tensor:
        return self._noise.expand_as(self._moments.mean)[..., self._outputs, :].mT

    @cached_property
    def _noisy_steps(self) -> int:
        return len(self._outputs) if self._noise.any() else 0
