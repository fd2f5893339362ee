"""Each member of `auto` as a prior on one `LinkKernel`, which holds the terms that it lacks at zero.

So all members are fitted as one batch, and a mixture of them predicts at the cost of one.
"""

import math
from copy import copy

import torch
from torch import Tensor

from mfzoo.data.reductions import median
from mfzoo.inference import priors
from mfzoo.inference.priors import Prior, fixed, logarithm
from mfzoo.inference.space import Space
from mfzoo.kernels.warp import STRONGEST, evening_strength
from mfzoo.models.auto.kernel import OFF, Terms
from mfzoo.models.auto.level import LinkedLevel
from mfzoo.models.auto.members import Member, members

_OFF, _ONE, _ENDLESS = fixed(OFF), fixed(0.0), fixed(20.0)
_AT_CENTRE = Prior(0, 0, 0)  # fixed, at a value that the runs or the levels below give
_STRETCH, _LONG = logarithm(0.4, 1, 3), logarithm(1, 2.5, 8)
_BORROWED = Prior(-0.7, 0, 2)  # about the logarithm of the lowest level's length scale
_NEARLY_POLYNOMIAL = logarithm(1e-2, 3, 1e4, 1e-14, 1e10)
_ROUGHNESS = Prior(-20, -3, 4, -50, 20)
_ROUGH_STRETCH = logarithm(0.3, 1, 3, 1e-2, 1e2)  # a much shorter rough part would pass for the noise
_NOISE = logarithm(1e-10, 2e-3, 0.7, 1e-15, 1e2)  # more than a single model's, or a member would overfit it
_SLOPE = logarithm(1e-6, 3e-3, 1, 1e-16, 1e4)
_SECOND, _FEATURE = logarithm(1e-2, 1, 300, 1e-12, 1e10), logarithm(0.4, 2, 50, 1e-2, 1e4)
_RHO, _FAR_RHO = logarithm(0.05, 1, 10, 1e-10, 1e4), logarithm(1e-3, 0.3, 5, 1e-10, 1e4)
_NEAR_ONE = logarithm(1e-4, 5e-3, 0.1)  # the variance of a ρ that is near one in the user's units
_RHO_VARIATION, _SQUARE = logarithm(1e-3, 3e-2, 1, 1e-10, 1e2), logarithm(3e-3, 0.1, 10, 1e-10, 1e6)
_NEAR_REGRESSION = logarithm(1e-3, 1e-2, 0.05, 1e-5, 0.1)  # the variance of ρ, as a share of its square
_FEWEST_TO_REGRESS = 4  # runs; fewer give any slope, and fit it too well
_DECADES = math.log(30)
_ANOVA_LENGTH, _INTERACTION = logarithm(0.25, 0.6, 12, 1e-3, 1e4), logarithm(3e-3, 0.3, 10, 1e-3, 1e2)
_WARP = Prior(-1, 0, 1, -STRONGEST, STRONGEST)  # about the one that spreads the runs evenly


class MemberSpace(Space):
    """A level's hyperparameters under each member's priors. Problem `m · N + i` is member m of problem i.

    A member has coordinates only for the terms that it leaves free, since idle ones would hamper the sampler.

    Args:
        level: not yet fitted.
        unit: `(N, 1)` ρ, between standardised outputs, that is one in the user's units.
    """

    def __init__(self, level: LinkedLevel, unit: Tensor) -> None:
        super().__init__(level, level.prior_of)
        warps = _warps(level)
        table = torch.cat([_table(member, level, unit, warps) for member in members(level.depth)], 1)
        free = (table[1:3] != 0).any(0)
        self._table, self._size = table, int(free.sum(-1).max())
        self._coordinate = (free.cumsum(-1) - 1).clamp_min(0)  # of each term; a fixed one ignores it

    def __len__(self) -> int:
        return self._size

    def of(self, problems: Tensor) -> "MemberSpace":
        chosen = copy(self)
        chosen._table, chosen._coordinate = self._table[:, problems], self._coordinate[problems]
        return chosen

    def by_hyperparameter(self, coordinates: Tensor) -> Tensor:
        return coordinates.gather(-1, self._coordinate.expand(*coordinates.shape[:-1], -1))

    def by_coordinate(self, gradients: Tensor) -> Tensor:
        return gradients.new_zeros(len(gradients), self._size).scatter_add_(-1, self._coordinate, gradients)


def _table(member: Member, level: LinkedLevel, unit: Tensor, warps: tuple[Tensor, Tensor]) -> Tensor:
    """Return the `(5, N, P)` coefficients of a member's priors: on the kernel's terms, then on the noise."""
    lowest = _lowest(level)
    borrowed = member.own == "borrowed" and lowest is not None
    terms, sizes = _priors(member, level.x.shape[-1], level.depth, borrowed), level.covar_module.sizes
    each = [
        term if isinstance(term, list) else [term] * size for term, size in zip(terms, sizes, strict=True)
    ]
    columns = [prior.coefficients() for term in each for prior in term]
    columns += [_NOISE.coefficients()] * level.noise.count
    table = level.y.new_tensor(columns).T.unsqueeze(1).repeat(1, len(level.y), 1)
    centres = Terms(*table[0, :, : sum(sizes)].split_with_sizes(sizes, -1))
    if borrowed and lowest is not None:
        centres.lengthscale.add_(median(lowest.covar_module.terms.shortest_lengthscales().log(), 0))
    centres.warp.add_(warps[member.warped])
    if member.link in ("same", "regressed"):
        regressed = (level.inliers.sum(-1, keepdim=True) >= _FEWEST_TO_REGRESS) & (member.link == "regressed")
        _centre_rho(centres, level.regression_slopes()[:, -1:].where(regressed, unit))
    return table


def _lowest(level: LinkedLevel) -> LinkedLevel | None:
    """Return the lowest level, if it is another and has a kernel to borrow from."""
    return level.lower[0] if level.lower and isinstance(level.lower[0], LinkedLevel) else None


def _warps(level: LinkedLevel) -> tuple[Tensor, Tensor]:
    """Return the `(N, d)` strengths about which the plain members lie, and the warped ones.

    An input whose runs crowd at one end, as over several decades, stays warped for every member above.
    """
    even = evening_strength((level.lower[0] if level.lower else level).x)
    if (lowest := _lowest(level)) is None:
        return torch.zeros_like(even), even
    learned = lowest.covar_module.warp_strengths.mean(0)
    return learned * (even.abs() > _DECADES), learned


def _centre_rho(centres: Terms, rho: Tensor) -> None:
    """Move the prior of the last feature's coefficient to an `(N, 1)` ρ, and scale its variance to suit."""
    # Rounded, so that a change of units gives the search the very same numbers.
    size = (rho.abs().log().clamp(-12, 12) * 2**16).round() / 2**16
    centres.rho[:, -1:] = size.where(rho >= 0, OFF)
    centres.negative_rho[:, -1:] = size.where(rho < 0, OFF)
    centres.rho_variance[:, -1:].add_(2 * size)


def _priors(member: Member, inputs: int, depth: int, borrowed: bool) -> Terms:
    def if_used(used: Prior, unused: Prior, farther: Prior | None = None) -> list[Prior]:
        chosen = [used if level == member.uses[-1] else farther or used for level in member.uses]
        return [dict(zip(member.uses, chosen, strict=True)).get(level, unused) for level in range(depth)]

    link, long, reach = member.link, member.own == "long", 0.5 * math.sqrt(inputs)
    has_second, has_anova = link == "nonlinear" or member.own == "two scales", member.own == "anova"
    free = logarithm(reach / 4, reach, reach * 100, 1e-3, 1e4)
    rho = _AT_CENTRE if link in ("same", "regressed") else _OFF
    return Terms(
        lengthscale=_BORROWED._replace(least=free.least, most=free.most) if borrowed else free,
        stretch=_LONG if long else _STRETCH,
        variance=_NEARLY_POLYNOMIAL if long else priors.DISCREPANCY if member.uses else priors.SIGNAL,
        roughness=_ROUGHNESS if member.rough else _OFF,
        rough_stretch=_ROUGH_STRETCH if member.rough else _ONE,
        slope=_SLOPE,
        second_variance=_SECOND if has_second else _OFF,
        second_lengthscale=[priors.modulation(inputs) if has_second else _ENDLESS] * inputs
        + if_used(_FEATURE if link == "nonlinear" else _ENDLESS, _ENDLESS),
        rho=if_used(rho, _OFF),
        rho_variance=if_used(
            {"same": _NEAR_ONE, "regressed": _NEAR_REGRESSION}.get(link, _RHO), _OFF, _FAR_RHO
        ),
        rho_variation=_RHO_VARIATION if link in ("varying", "quadratic") else _OFF,
        square=_SQUARE if link == "quadratic" else _OFF,
        anova_variance=priors.SIGNAL if has_anova else _OFF,
        negative_rho=if_used(rho, _OFF),
        anova_lengthscale=_ANOVA_LENGTH if has_anova else _ONE,
        anova_stretch=_STRETCH if has_anova else _ONE,
        interaction=_INTERACTION if has_anova else _ONE,
        warp=_WARP if member.warped and depth == 0 else _AT_CENTRE,
    )
