"""The posterior of a level that has lower levels as features, and how their errors become part of its own.

A level's innovation is the part of its error that is independent of the errors of all levels below.
"""

import torch
from torch import Tensor

from mfzoo.gp.exact import ExactLevel, ExactPosterior
from mfzoo.gp.points import Points
from mfzoo.gp.posterior import Posterior
from mfzoo.gp.propagation import Propagated, propagate
from mfzoo.inference.linalg import outer


class ErrorsBelow:
    """The lower levels' innovations at a level's runs, whose features had those errors too."""

    def __init__(self, lower: list[Posterior]) -> None:
        self._at_runs = [innovation_of(posterior) for posterior in lower]
        self._covariances = [source.covariance(source) for source in self._at_runs]

    def uncancelled(self, sources: list[Posterior], plain: ExactPosterior) -> Tensor:
        """Return the `(..., q, J)` share of each innovation's variance that reaches a prediction.

        The runs' weights repeat part of a lower level's error with the opposite sign. At a noise-free run
        they repeat all of it, and the prediction is the run.
        """
        weights, shares = plain.average(plain.run_weights(), 2), []
        for source, at_runs, covariance in zip(sources, self._at_runs, self._covariances, strict=True):
            cancelled = (weights * (2 * source.covariance(at_runs) - weights @ covariance)).sum(-1)
            shares.append(1 - cancelled / source.variance)
        return torch.stack(shares, -1).clamp(1e-12, 1)


class _Innovation(Posterior):
    """What a level adds to the errors below it: the GP's own covariance, stretched to given variances."""

    def __init__(self, plain: ExactPosterior, means: Tensor, variances: Tensor) -> None:
        super().__init__(plain.depth, plain.weights, means, variances, plain.noise)
        self._plain, self._stretch = plain, (variances / plain.variances).sqrt()

    def covariances(self, other: Posterior) -> Tensor:
        assert isinstance(other, _Innovation)
        return self._plain.covariances(other._plain) * outer(self._stretch, other._stretch)


class FeaturePosterior(Posterior):
    """A level's error as a sum of independent innovations, one from each level, with a loading at each point.

    The loadings are the expected slopes, chained. The variance at a point is the exact one for Gaussian
    features; the covariance between points is linearised, and scaled to agree with it. So the work grows
    with the number of levels, and does not multiply.
    """

    def __init__(
        self, level: ExactLevel, z: Tensor, lower: list[Posterior], errors: ErrorsBelow | None
    ) -> None:
        plain = ExactPosterior(level, Points(z))
        self.sources = [innovation_of(posterior) for posterior in lower]
        variances = torch.stack([source.variance for source in self.sources], -1)
        through = torch.stack(
            [loadings_of(posterior, len(lower)) for posterior in lower[-level.features :]], -2
        )
        if errors is None:
            found = Propagated(plain.means, plain.variances, z.new_zeros(*plain.means.shape, level.features))
        else:
            through = through * errors.uncancelled(self.sources, plain).sqrt().unsqueeze(-2)  # (..., q, k, J)
            found = propagate(level, z, (through * variances.unsqueeze(-2)) @ through.mT)
        each = (found.slopes.unsqueeze(-1) * through.unsqueeze(-5)).sum(-2)
        self.loadings = plain.average(each, 2)

        def carried(loadings: Tensor) -> Tensor:
            return (loadings.square() * variances.unsqueeze(-4)).sum(-1)

        common, floor = self.loadings.unsqueeze(-4), 1e-3 * plain.variances
        own = torch.maximum(found.variances - carried(each), floor) + carried(each - common)
        self.innovation = _Innovation(plain, found.means, own)
        super().__init__(level.depth, level.weights, found.means, own + carried(common), plain.noise)

    def covariances(self, other: Posterior) -> Tensor:
        shared = self._shared(other, self.depth).unsqueeze(-4)
        return self.innovation.covariances(innovation_of(other)) + shared

    def covariance_with_lower(self, other: Posterior) -> Tensor:
        return self._shared(other, other.depth + 1)

    def _shared(self, other: Posterior, count: int) -> Tensor:
        """Return the covariance that comes from the lowest `count` levels' innovations."""
        theirs = [*(other.sources if isinstance(other, FeaturePosterior) else []), innovation_of(other)]
        by_depth, loadings = {source.depth: source for source in theirs}, loadings_of(other, count)
        terms = [
            outer(self.loadings[..., depth], loadings[..., depth]) * source.covariance(by_depth[depth])
            for depth, source in enumerate(self.sources[:count])
            if depth in by_depth
        ]
        return sum(terms[1:], terms[0])


def innovation_of(posterior: Posterior) -> Posterior:
    return posterior.innovation if isinstance(posterior, FeaturePosterior) else posterior


def loadings_of(posterior: Posterior, count: int) -> Tensor:
    """Return a level's `(..., q, count)` loadings on the lowest innovations, as a feature."""
    own = torch.full_like(posterior.mean.unsqueeze(-1), float(posterior.uncertain_feature))
    below = (
        posterior.loadings
        if isinstance(posterior, FeaturePosterior)
        else own.new_zeros(*own.shape[:-1], posterior.depth)
    )
    return torch.nn.functional.pad(torch.cat([below, own], -1), (0, count - posterior.depth - 1))
