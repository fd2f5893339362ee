"""A level that takes the values of lower levels as further inputs."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.inference import priors
from mfzoo.inference.linalg import outer
from mfzoo.inference.priors import Prior
from mfzoo.models.levels.basis import Basis
from mfzoo.models.levels.belief import Belief
from mfzoo.models.levels.exact import ExactBelief, ExactLevel, Site
from mfzoo.models.levels.noise import Noise
from mfzoo.models.levels.propagation import Propagated, cost_per_run, propagate


def beliefs_at(levels: Sequence[Any], x: Tensor) -> list[Belief]:
    """Return each level's belief, from the lowest up. Each is computed once, and serves all above it."""
    beliefs: list[Belief] = []
    for level in levels:
        beliefs.append(level.on_top_of(x, list(beliefs)))
    return beliefs


def with_features(x: Tensor, beliefs: Sequence[Belief]) -> Tensor:
    return torch.cat([x, *(belief.mean.unsqueeze(-1) for belief in beliefs)], -1)


class FeatureLevel(ExactLevel):
    """A GP on the inputs and on the highest `kernel.features` of the levels below.

    Args:
        z: `(N, n, d + k)` runs, with the means of those levels appended.
        y: `(N, n)` outputs.
        kernel: a `FeatureKernel`.
        trend: its basis, on the inputs alone.
        noise: of the runs.
        lower: all the fitted levels below.
        propagating: whether their uncertainty reaches the prediction, or their means alone.
    """

    def __init__(
        self,
        z: Tensor,
        y: Tensor,
        kernel: Kernel,
        trend: Basis,
        noise: Noise,
        lower: Sequence[Any],
        propagating: bool,
    ) -> None:
        vars(self).update(
            lower=list(lower), depth=len(lower), features=kernel.features, propagating=propagating
        )
        super().__init__(z, y, kernel, trend, noise)

    def basis_at(self, site: Site) -> Tensor:
        return self.trend(site.x[..., : -self.features])

    def prior_of(self, name: str) -> Prior | Sequence[Prior] | None:
        if name.endswith("raw_lengthscale"):
            on_inputs = priors.lengthscale(self.x.shape[-1] - self.features)
            return priors.FEATURE_LENGTHSCALE if "feature_kernel" in name else on_inputs
        own = {"discrepancy.raw_outputscale": priors.DISCREPANCY, "log_linear_variance": priors.RATIO}
        return own.get(name.removeprefix("covar_module.")) or super().prior_of(name)

    @property
    def width(self) -> int:
        own = super().width * (cost_per_run(self, self.features) if self.propagating else 1)
        return max(own, *(level.width for level in self.lower))

    def at(self, x: Tensor) -> Belief:
        return self.on_top_of(x, beliefs_at(self.lower, x))

    def on_top_of(self, x: Tensor, lower: list[Belief]) -> Belief:
        return FeatureBelief(self, x, lower)


class _Innovation(Belief):
    """What a level adds to the errors below it: the GP's own covariance, stretched to given variances."""

    def __init__(self, level: ExactLevel, z: Tensor, means: Tensor, variances: Tensor) -> None:
        super().__init__(level.depth, level.weights, means, variances, level.noise.at_new_run())
        self._level, self._z = level, z

    @cached_property
    def _plain(self) -> ExactBelief:
        return ExactBelief(self._level, Site(self._z))

    @cached_property
    def _stretch(self) -> Tensor:
        return (self.variances / self._plain.variances).sqrt()

    def covariances(self, other: Belief) -> Tensor:
        assert isinstance(other, _Innovation)
        return self._plain.covariances(other._plain) * outer(self._stretch, other._stretch)


class FeatureBelief(Belief):
    """A level's error as a sum of independent innovations, one from each level, with a loading at each point.

    The loadings are the expected slopes, chained. The variance at a point is the exact one for Gaussian
    features; the covariance between points is linearised, and scaled to agree with it. So the work grows
    with the number of levels, and does not multiply.
    """

    def __init__(self, level: FeatureLevel, x: Tensor, lower: list[Belief]) -> None:
        features = lower[-level.features :]
        z, self.sources = with_features(x, features), [_innovation(belief) for belief in lower]
        through = torch.stack([_loadings(belief, len(lower)) for belief in features], -2)  # (..., q, k, J)
        source_variances = torch.stack([source.variance for source in self.sources], -1)
        if level.propagating:
            found = propagate(level, z, (through * source_variances.unsqueeze(-2)) @ through.mT)
        else:
            plain = ExactBelief(level, Site(z))
            found = Propagated(
                plain.means, plain.variances, through.new_zeros(*plain.means.shape, len(features))
            )
        each = (found.slopes.unsqueeze(-1) * through.unsqueeze(-5)).sum(-2)
        self.loadings = (level.weights[..., None, None] * each).sum(-4)

        def carried(loadings: Tensor) -> Tensor:
            return (loadings.square() * source_variances.unsqueeze(-4)).sum(-1)

        common = self.loadings.unsqueeze(-4)
        floor = level.prior_variance(Site(z)) * torch.finfo(z.dtype).eps
        own = torch.maximum(found.variances - carried(each), floor) + carried(each - common)
        self.innovation = _Innovation(level, z, found.means, own)
        super().__init__(
            level.depth, level.weights, found.means, own + carried(common), self.innovation.noise
        )

    def covariances(self, other: Belief) -> Tensor:
        return self.innovation.covariances(_innovation(other)) + self._shared(other, self.depth).unsqueeze(-4)

    def covariance_with_lower(self, other: Belief) -> Tensor:
        return self._shared(other, other.depth + 1)

    def _shared(self, other: Belief, count: int) -> Tensor:
        """Return the covariance that comes from the lowest `count` levels' innovations."""
        theirs = [*(other.sources if isinstance(other, FeatureBelief) else []), _innovation(other)]
        by_depth, loadings = {source.depth: source for source in theirs}, _loadings(other, count)
        terms = [
            outer(self.loadings[..., depth], loadings[..., depth]) * source.covariance(by_depth[depth])
            for depth, source in enumerate(self.sources[:count])
            if depth in by_depth
        ]
        return sum(terms[1:], terms[0])


def _innovation(belief: Belief) -> Belief:
    return belief.innovation if isinstance(belief, FeatureBelief) else belief


def _loadings(belief: Belief, count: int) -> Tensor:
    """Return a level's `(..., q, count)` loadings on the lowest innovations, as a feature."""
    own = torch.full_like(belief.mean.unsqueeze(-1), float(belief.uncertain_feature))
    below = (
        belief.loadings if isinstance(belief, FeatureBelief) else own.new_zeros(*own.shape[:-1], belief.depth)
    )
    return torch.nn.functional.pad(torch.cat([below, own], -1), (0, count - belief.depth - 1))
