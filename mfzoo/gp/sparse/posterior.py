"""A sparse level's posterior, and how the errors of the levels below become part of its own."""

from collections.abc import Sequence

import torch
from torch import Tensor

from mfzoo.gp.innovations import FeaturePosterior, innovation_of, loadings_of
from mfzoo.gp.posterior import Posterior
from mfzoo.gp.sparse.approximation import Approximation, SparsePrediction
from mfzoo.inference.linalg import outer


class SparsePosterior(Posterior):
    """Each problem's estimate, with the means of any levels below taken as known."""

    def __init__(
        self,
        depth: int,
        weights: Tensor,
        noise: Tensor,
        problems: Sequence[Approximation],
        estimates: Sequence[SparsePrediction],
    ) -> None:
        self._problems, self._estimates = problems, estimates
        means = torch.stack([each.values[..., 0, 0] for each in estimates], -2)
        variances = torch.stack([each.variance + each.loadings.square().sum(-1) for each in estimates], -2)
        super().__init__(depth, weights, means.unsqueeze(-3), variances.unsqueeze(-3), noise)

    def covariances(self, other: Posterior) -> Tensor:
        assert isinstance(other, SparsePosterior)
        pairs = zip(self._problems, self._estimates, other._estimates, strict=True)
        return torch.stack([problem.covariance(a, b) for problem, a, b in pairs], -3).unsqueeze(-4)


class PropagatedPosterior(FeaturePosterior):
    """A sparse level's own error, plus those of the levels below as far as its runs do not cancel them.

    The runs were fitted at the means below, errors and all. Where the same error is at the runs around a
    point, the level has learned it, as well as it knows anything there. Where the runs had none, as in a
    nested design, or are far away, all of it comes through.

    Args:
        own: the level's posterior at the means below.
        lower: the posteriors of all the levels below.
        slopes: `(*extra, N, q, k)` of the mean in the highest `k` of them.
        at_runs: the same shape; their standard deviations at the runs, under the level's weights.
    """

    def __init__(self, own: SparsePosterior, lower: list[Posterior], slopes: Tensor, at_runs: Tensor) -> None:
        self._used = used = lower[-slopes.shape[-1] :]
        variances = torch.stack([posterior.variance for posterior in used], -1).clamp_min(1e-100)
        slopes = slopes * slopes.new_tensor([posterior.uncertain_feature for posterior in used])
        repeated, known = (at_runs / variances.sqrt()).clamp(0, 1), own.variance.unsqueeze(-1)
        unlearned = known / (known + (slopes * repeated).square() * variances)
        self._slopes = slopes * ((1 - repeated).square() + repeated.square() * unlearned).sqrt()
        self.innovation = own  # type: ignore[assignment]
        self.sources = [innovation_of(posterior) for posterior in lower]
        through = torch.stack([loadings_of(posterior, len(lower)) for posterior in used], -2)
        self.loadings = (self._slopes.unsqueeze(-1) * through).sum(-2)
        carried = torch.stack(
            [slope * self.pointwise_with_lower(posterior) for slope, posterior in self._terms()]
        )
        total = own.variances + carried.sum(0).clamp_min(0).unsqueeze(-3)
        Posterior.__init__(self, own.depth, own.weights, own.means, total, own.noise)

    def covariances(self, other: Posterior) -> Tensor:
        assert isinstance(other, PropagatedPosterior)
        first, *rest = (
            outer(mine, theirs) * a.covariance(b) for mine, a in self._terms() for theirs, b in other._terms()
        )
        return self.innovation.covariances(other.innovation) + sum(rest, first).unsqueeze(-4)

    def covariance_with_lower(self, other: Posterior) -> Tensor:
        first, *rest = (
            slope.unsqueeze(-1) * posterior.covariance(other) for slope, posterior in self._terms()
        )
        return sum(rest, first)

    def pointwise_with_lower(self, other: Posterior) -> Tensor:
        return torch.stack([slope * posterior.pointwise(other) for slope, posterior in self._terms()]).sum(0)

    def _terms(self) -> list[tuple[Tensor, Posterior]]:
        return list(zip(self._slopes.unbind(-1), self._used, strict=True))
