"""A chain's mean and covariance at many points, for BoTorch and for conditioning."""

from collections.abc import Callable, Sequence
from functools import cached_property

import torch
from torch import Tensor

from mfzoo.inference.linalg import outer
from mfzoo.models.nested.code import Code, joined
from mfzoo.models.nested.predictors import ChainMixture
from mfzoo.surrogate.moments import Moments


def mean_path(codes: Sequence[Code], own: Sequence[Tensor]) -> list[Tensor]:
    """Return each code's `(..., q, D)` inputs if all before it came out as predicted."""
    path = [own[0]]
    for before, x in zip(codes, own[1:], strict=False):
        path.append(joined(before.gaussian(path[-1])[0], x))
    return path


class ChainMoments:
    """Implements `Moments`. The variance is the predictor's, and the covariance follows from its loadings.

    A source with correlation ρ between two points adds ρ times their loadings, which for the linearised
    predictor is (3.4). The remainder is taken as quadratic in the sources, so that its correlation is ρ².

    Args:
        codes: of the chain.
        own: each one's own `(..., q, d)` inputs.
        mixture: gives the predictor's distribution there, with or without noise.
    """

    def __init__(
        self, codes: Sequence[Code], own: Sequence[Tensor], mixture: Callable[[bool], ChainMixture]
    ) -> None:
        self._codes, self._own, self._mixture, self._latent = codes, own, mixture, mixture(False)
        self.mean, self.variance = self._latent.mean.mT, self._latent.variance.mT

    @cached_property
    def noise(self) -> Tensor:
        """What the noise of all codes adds to the variance of the last."""
        if not any(code.is_noisy for code in self._codes[:-1]):
            return self._sources[-1].noise
        return torch.maximum(self._mixture(True).variance.mT - self.variance, self._sources[-1].noise)

    def covariance(self, other: Moments) -> Tensor:
        assert isinstance(other, ChainMoments)
        pairs = zip(self._sources, other._sources, strict=True)
        correlations = torch.cat(
            [a.covariance(b) / outer(a.variance, b.variance).sqrt() for a, b in pairs], -3
        )
        ours, theirs = (moments._latent.loadings.movedim(-3, -1) for moments in (self, other))
        linear = (outer(ours, theirs) * correlations.unsqueeze(-4)).sum(-3)
        squared = correlations[..., : -self.mean.shape[-2], :, :].square().mean(-3, keepdim=True)
        return linear + outer(self._bend, other._bend) * squared

    @cached_property
    def _sources(self) -> list[Moments]:
        path = mean_path(self._codes, self._own)
        return [code.moments(z) for code, z in zip(self._codes, path, strict=True)]

    @cached_property
    def _bend(self) -> Tensor:
        return (self._latent.remainder.mT + 1e-16 * self.variance).sqrt()  # a root has no slope at zero
