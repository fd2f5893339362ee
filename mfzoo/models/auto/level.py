"""A level that is a function of the inputs and of all levels below, whose errors it carries by its slopes."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from mfzoo.data.scaling import StandardRuns
from mfzoo.gp.basis import Basis
from mfzoo.gp.exact import ALL, ExactBelief, ExactLevel, Site
from mfzoo.gp.feature import beliefs_at, with_features
from mfzoo.gp.noise import Noise
from mfzoo.gp.posterior import Belief
from mfzoo.inference.linalg import add_noise, outer
from mfzoo.inference.loss import Selection
from mfzoo.kernels.dense import dense
from mfzoo.models.auto.kernel import LinkKernel
from mfzoo.surrogate.options import on_cpu

_IGNORED = 1e8  # the variance that leaves a run no say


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
        wild: `(N, n)` runs to ignore from the start. So are exact copies of a run, if the noise is learned.

    Attributes:
        discount: `(N, n)` variances that are added to those of outlying runs.
        shares: `(M, N)` weight of each of `auto`'s members.
        errors: `(k + 2, N)` leave-one-out RMSE without any lower level, with each by itself, and with all.
    """

    _settings = (*ExactLevel._settings, "discount", "shares", "errors")
    shares: Tensor
    errors: Tensor
    _dual: Tensor | None  # of the first fit

    def __init__(self, runs: StandardRuns, trend: Basis, lower: Sequence[Any], wild: Tensor) -> None:
        self.__dict__.update(lower=list(lower), depth=len(lower), _dual=None)  # not as submodules
        kernel = on_cpu(lambda: LinkKernel(runs.x.shape[-1], len(lower))).to(runs.x.device)
        super().__init__(runs.x, runs.y, kernel, trend, Noise([runs]))
        self.wild, self.discount, self._originals = wild, torch.zeros_like(runs.y), _originals(runs)
        self._ignored = wild | (self._originals != torch.arange(wild.shape[-1], device=wild.device))
        self._muffling = _IGNORED * self._ignored.to(runs.y.dtype)
        self._errors_below = [belief.covariance(belief) for belief in self.site.below.beliefs]

    @property
    def sound(self) -> Tensor:
        """The `(N, n)` runs that count in full."""
        return ~self._ignored & (self.discount == 0)

    @property
    def outliers(self) -> Tensor:
        return self.wild | (self.discount > 0)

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
        pairs = product(site.below.pairs(), repeat=2)
        carried = (a * b * first.pointwise(second).unsqueeze(-3) for (first, a), (second, b) in pairs)
        return sum(carried, super().prior_variance(site))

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
        return add_noise(
            matrix, self.noise.at_runs(selection) + selection.rows(self.discount + self._muffling)
        )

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
        """Return the law of a sound run, so that an outlier stands out. Copies are left out together."""
        means, variances = super().leave_one_out(noise=False)
        latent = (variances - self.discount - self._muffling).clamp_min(0)
        variances, originals = latent + self.noise.at_runs(ALL) * noise, self._originals[None]
        return means.take_along_dim(originals, -1), variances.take_along_dim(originals, -1)

    @property
    def width(self) -> int:
        return max([super().width, *(level.width for level in self.lower)])

    def at(self, x: Tensor) -> Belief:
        return _LinkedBelief(self, self.locate(x))

    def on_top_of(self, x: Tensor, lower: list[Belief]) -> Belief:
        return _LinkedBelief(self, self.locate(x, lower))


def _originals(runs: StandardRuns) -> Tensor:
    """Return the place of the run that each is a copy of. Copies would deny the noise and foil any check."""
    new = torch.ones_like(runs.y, dtype=torch.bool)
    if runs.noise is None:
        new[:, 1:] = (runs.x.diff(dim=-2) != 0).any(-1) | (runs.y.diff() != 0)
    return (torch.arange(new.shape[-1], device=new.device) * new).cummax(-1).values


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
        first, *rest = (
            path.slope.unsqueeze(-1) * path.here.covariance(other)
            - path.weights @ path.at_runs.covariance(other)
            for path in self._paths
        )
        return sum(rest, first)

    def pointwise_with_lower(self, other: Belief) -> Tensor:
        first, *rest = (
            path.slope * path.here.pointwise(other) - (path.weights * other.covariance(path.at_runs)).sum(-1)
            for path in self._paths
        )
        return sum(rest, first)

    @cached_property
    def _paths(self) -> list["_Path"]:
        weights, pairs = self.run_weights(), (self.site.below.pairs(), self.level.site.below.pairs())
        return [
            _Path(here, self.average(slope), at_runs, self.average(weights * there.unsqueeze(-2), 2))
            for (here, slope), (at_runs, there) in zip(*pairs, strict=True)
        ]


class _Path(NamedTuple):
    """A lower level's error enters by the slope `here`, and the runs' weights take part of it out again."""

    here: Belief
    slope: Tensor
    at_runs: Belief
    weights: Tensor
