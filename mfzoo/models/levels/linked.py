"""A level that is a function of the inputs and of all levels below, whose errors it carries by its slopes."""

from collections.abc import Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from mfzoo.data.scaling import StandardRuns
from mfzoo.inference.linalg import add_noise, diagonal, outer
from mfzoo.inference.loss import Selection
from mfzoo.kernels.dense import dense
from mfzoo.kernels.link import LinkKernel
from mfzoo.models.levels.basis import Basis
from mfzoo.models.levels.belief import Belief
from mfzoo.models.levels.exact import ALL, ExactBelief, ExactLevel, Site
from mfzoo.models.levels.feature import beliefs_at, with_features
from mfzoo.models.levels.noise import Noise
from mfzoo.models.options import on_cpu

_PAIRS_WIDTH = 2048


class _Below(NamedTuple):
    """The lower levels' beliefs at some points, and the `(*extra, S, N, q)` slope along each."""

    beliefs: list[Belief]
    slopes: Sequence[Tensor] = ()

    def pairs(self) -> list[tuple[Belief, Tensor]]:
        return list(zip(self.beliefs, self.slopes, strict=True))


class LinkedLevel(ExactLevel):
    """y = a GP on (x, the means below) + Σⱼ slopeⱼ(x) · (the error of level j) + trend + noise.

    While the hyperparameters are sought, each slope has the size that the kernel expects. `condition` then
    takes the slopes of that first fit (McHutchon and Rasmussen, 2011), and so is linear in the errors below.

    Args:
        runs: this level's.
        trend: its basis, on the inputs alone.
        lower: all the fitted levels below.

    Attributes:
        discount: `(N, n)` variances that are added to those of outlying runs.
        shares: `(M, N)` weight of each of `auto`'s members.
        errors: `(1 + k, N)` leave-one-out RMSE of the members that use no lower level, or just one of them.
    """

    _settings = (*ExactLevel._settings, "discount", "shares", "errors")
    shares: Tensor
    errors: Tensor
    _dual: Tensor | None  # of the first fit

    def __init__(self, runs: StandardRuns, trend: Basis, lower: Sequence[Any]) -> None:
        self.__dict__.update(lower=list(lower), depth=len(lower), _dual=None)  # not as submodules
        kernel = on_cpu(lambda: LinkKernel(runs.x.shape[-1], len(lower))).to(runs.x.device)
        super().__init__(runs.x, runs.y, kernel, trend, Noise([runs]))
        self.discount = torch.zeros_like(runs.y)
        self._errors_below = [belief.covariance(belief) for belief in self.site.below.beliefs]

    def locate(self, x: Tensor, lower: list[Belief] | None = None) -> Site:
        beliefs = beliefs_at(self.lower, x) if lower is None else lower
        z = with_features(x, beliefs)
        if self._dual is None:
            return Site(z, _Below(beliefs))
        slopes = self.covar_module.slopes(z.unsqueeze(-4), self.site.x, self._dual)
        return Site(z, _Below(beliefs, slopes.unbind(-1)))

    def basis_at(self, site: Site) -> Tensor:
        return self.trend(site.x[..., : self.x.shape[-1]])

    def prior_mean(self, site: Site, basis: Tensor) -> Tensor:
        return super().prior_mean(site, basis) + self.covar_module.mean(site.x.unsqueeze(-4))

    def prior_variance(self, site: Site) -> Tensor:
        variance, pairs = super().prior_variance(site), site.below.pairs()
        for index, (first, a) in enumerate(pairs):
            variance = variance + a.square() * first.variance.unsqueeze(-3)
            for second, b in pairs[:index]:
                variance = variance + 2 * a * b * diagonal(first.covariance(second)).unsqueeze(-3)
        return variance

    def prior_covariance(self, a: Site, b: Site) -> Tensor:
        covariance = super().prior_covariance(a, b)
        for first, left in a.below.pairs():
            for second, right in b.below.pairs():
                covariance = covariance.addcmul(outer(left, right), first.covariance(second).unsqueeze(-4))
        return covariance

    def kernel_matrix(self, selection: Selection) -> Tensor:
        z = selection.rows(self.site.x)
        return dense(self.covar_module, z, z)

    def covariance(self, selection: Selection) -> Tensor:
        """Return the covariance of the runs: with the slopes of the first fit, once `condition` has them."""
        if selection is ALL and self._dual is not None:
            return self.prior_covariance(self.site, self.site)
        covariance = self.kernel_matrix(selection)
        squares = self.covar_module.squared_slopes()[..., None, None].unbind(-3) if self.lower else ()
        for square, errors in zip(squares, self._errors_below, strict=True):
            covariance.addcmul_(square, selection.pairs(errors))
        return covariance

    def with_noise(self, matrix: Tensor, selection: Selection) -> Tensor:
        return add_noise(matrix, self.noise.at_runs(selection) + selection.rows(self.discount))

    def residual(self, selection: Selection) -> Tensor:
        y = selection.rows(self.y)
        return y - self.covar_module.mean(selection.rows(self.site.x)) if self.lower else y

    @torch.no_grad()
    def condition(self) -> None:
        self._dual = None
        super().condition()
        if self.lower:
            self._dual = self.solution.dual()[0]
            self.site = self.locate(self.x, self.site.below.beliefs)
            super().condition()

    def leave_one_out(self, noise: bool) -> tuple[Tensor, Tensor]:
        """Return the law of a sound run at each, so that an outlier stands out."""
        means, variances = super().leave_one_out(noise=False)
        variances = (variances - self.discount).clamp_min(0)
        return means, variances + self.noise.at_runs(ALL) if noise else variances

    @property
    def width(self) -> int:
        own = max([super().width, *(level.width for level in self.lower)])
        # A variance takes the diagonal of a matrix between two lower levels, which few points keep small.
        return own if self.depth < 2 else max(own, _PAIRS_WIDTH * len(self.y))

    def at(self, x: Tensor) -> Belief:
        return _LinkedBelief(self, self.locate(x))

    def on_top_of(self, x: Tensor, lower: list[Belief]) -> Belief:
        return _LinkedBelief(self, self.locate(x, lower))


class _Covariances(WeakKeyDictionary[Belief, Tensor]):
    """A cache that a pickle leaves empty, since it cannot hold weak references."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return type(self), ()


class _LinkedBelief(ExactBelief):
    def __init__(self, level: LinkedLevel, site: Site) -> None:
        self._known = _Covariances()
        super().__init__(level, site)

    def covariance(self, other: Belief) -> Tensor:
        """Remember each, since all levels above ask for it: the work would triple with each level."""
        if other not in self._known:
            self._known[other] = super().covariance(other)
        return self._known[other]

    def covariance_with_lower(self, other: Belief) -> Tensor:
        # An error below enters here directly, and through the runs, whose weights take part of it out again.
        weights, terms = self.run_weights(), []
        pairs = zip(self.site.below.pairs(), self.level.site.below.pairs(), strict=True)
        for (here, slope), (at_runs, there) in pairs:
            through_runs = self.average(weights * there.unsqueeze(-2), 2) @ at_runs.covariance(other)
            terms.append(self.average(slope).unsqueeze(-1) * here.covariance(other) - through_runs)
        return sum(terms[1:], terms[0])
