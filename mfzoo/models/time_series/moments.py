"""The mean and covariance of curves at points whose levels may differ, and whole curves drawn from them."""

from collections.abc import Mapping
from functools import cached_property

import torch
from gpytorch.distributions import MultitaskMultivariateNormal
from torch import Tensor

from mfzoo.inference.linalg import add_diagonal, safe_cholesky
from mfzoo.models.time_series.expansion import Expansion
from mfzoo.models.time_series.tensorised import Kriged
from mfzoo.surrogate.botorch_posterior import GaussianPosterior, from_factor
from mfzoo.surrogate.conditioning import noisy_factor
from mfzoo.surrogate.moments import Moments


class _LevelTerms:
    """One level's part, at all the points. `inside` is `(*extra, B, q, 1)`, and one at its own points."""

    def __init__(self, expansion: Expansion, kriged: Kriged, scalars: Moments, inside: Tensor) -> None:
        self.expansion, self.kriged, self.inside = expansion, kriged, inside
        weights = kriged.weights
        self.own = scalars.mean.mT - weights @ expansion.scores
        self.mean = expansion.shift + weights @ expansion.curves + expansion.combine(self.own)
        self.variances = expansion.variances(scalars.variance.mT, kriged.variance, self.own)

    @cached_property
    def departures(self) -> Tensor:
        return self.expansion.departures(self.own) * self.inside.unsqueeze(-3)


class CurveMoments:
    """Implements `Moments`, with a step as an output. Steps are correlated, as `errors_from` shows.

    Args:
        scalars: the coefficients' moments at the points.
        parts: by level, its expansion and its remainder's kriging at the points.
        levels: `(*extra, B, q)` level of each point.
        batch: the user's shape of `B`.
    """

    def __init__(
        self,
        scalars: Moments,
        parts: Mapping[int, tuple[Expansion, Kriged]],
        levels: Tensor,
        batch: torch.Size,
    ) -> None:
        self._scalars, self._batch = scalars, batch
        self._levels = {
            level: _LevelTerms(*part, scalars, (levels == level).unsqueeze(-1).to(scalars.mean.dtype))
            for level, part in parts.items()
        }
        each = self._levels.values()
        self.mean = self._total([part.mean for part in each])
        self.variance = self._total([sum(part.variances, part.expansion.floor) for part in each])
        self.noise = self._total([part.expansion.noise for part in each])

    def variance_parts(self) -> list[Tensor]:
        """Return the `(..., T, q)` variances that come from the coefficients, the remainder and the basis."""
        return [
            self._total(list(each))
            for each in zip(*(p.variances for p in self._levels.values()), strict=True)
        ]

    def covariance(self, other: Moments) -> Tensor:
        """Return the `(..., T, q, q')` covariance between points, at each step."""
        assert isinstance(other, CurveMoments)
        scalars, blocks = self._scalars.covariance(other._scalars), []
        for level, a in self._levels.items():
            for other_level, b in other._levels.items():
                loadings = a.expansion.shapes * b.expansion.shapes / a.expansion.draws
                block = (loadings.mT @ scalars.flatten(-2)).unflatten(-1, scalars.shape[-2:])
                if level == other_level:
                    shares = a.kriged.covariance(b.kriged).unsqueeze(-3)
                    block = torch.addcmul(block, a.expansion.time_variance.mT.unsqueeze(-1), shares)
                if a.expansion.draws > 1:
                    block = block + a.departures.transpose(-3, -1) @ b.departures.movedim(-1, -3)
                blocks.append(block * (a.inside * b.inside.mT).unsqueeze(-3))
        return self._restore(sum(blocks[1:], blocks[0]), -4)

    @property
    def widths(self) -> list[int]:
        """How many normal values `errors_from` takes at a point: for coefficients, bases and remainders."""
        expansions = [part.expansion for part in self._levels.values()]
        return [self._scalars.mean.shape[-2], expansions[0].draws, *(e.root.shape[-2] for e in expansions)]

    def errors_from(self, normal: Tensor) -> Tensor:
        """Turn `(..., *batch, q, sum(widths))` standard normal values into `(..., *batch, q, T)` errors.

        These have the joint covariance over points and steps, of which no matrix is formed.
        """
        leading = normal.shape[: normal.ndim - 2 - len(self._batch)]
        flat = normal.reshape(*leading, self._batch.numel(), *normal.shape[-2:])
        of_scalars, of_bases, *of_remainders = flat.split(self.widths, -1)
        scalars = torch.einsum("...jab,...bj->...aj", _factor(self._scalars), of_scalars)
        paths = []
        for part, of_remainder in zip(self._levels.values(), of_remainders, strict=True):
            expansion = part.expansion
            path = scalars @ expansion.shapes / expansion.draws**0.5
            path = (
                path + torch.einsum("...ab,...br->...ar", _factor(part.kriged), of_remainder) @ expansion.root
            )
            if expansion.draws > 1:  # one basis serves all points, so the first point's values choose it
                path = path + torch.einsum("...as,...sqt->...qt", of_bases[..., :1, :], part.departures)
            paths.append(path)
        return self._total(paths).mT

    def _total(self, values: list[Tensor]) -> Tensor:
        """Return `(..., B, q, T)` values of each level as one `(..., *batch, T, q)`."""
        kept = [value * part.inside for value, part in zip(values, self._levels.values(), strict=True)]
        return self._restore(sum(kept[1:], kept[0]).mT, -3)

    def _restore(self, values: Tensor, dim: int) -> Tensor:
        return values.reshape(*values.shape[:dim], *self._batch, *values.shape[dim + 1 :])


class CurvePosterior(GaussianPosterior):
    """Curves as a BoTorch posterior of `T` correlated outputs.

    Samples are whole curves, drawn through the model's structure. Only `distribution` is dense.
    """

    _moments: CurveMoments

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
            return MultitaskMultivariateNormal(self.mean, from_factor(std * factor), interleaved=False)

    @cached_property
    def _noise_of_steps(self) -> Tensor:
        return self._noise.expand_as(self._moments.mean)[..., self._outputs, :].mT

    @cached_property
    def _noisy_steps(self) -> int:
        return len(self._outputs) if self._noise.any() else 0


def _factor(moments: Moments | Kriged) -> Tensor:
    return noisy_factor(moments, torch.zeros_like(moments.variance))  # type: ignore[arg-type]
