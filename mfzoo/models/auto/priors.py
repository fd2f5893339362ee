"""Each member of `auto` as a prior on one `LinkKernel`, which holds the terms that it lacks at zero.

So all members are fitted as one batch, and a mixture of them predicts at the cost of one.
"""

import math
from copy import copy
from typing import cast

import torch
from torch import Tensor

from mfzoo.inference import priors
from mfzoo.inference.priors import Prior, fixed, logarithm
from mfzoo.inference.space import Space
from mfzoo.models.auto.kernel import Terms
from mfzoo.models.auto.level import LinkedLevel
from mfzoo.models.auto.members import Member, members

_OFF, _ENDLESS = fixed(-60.0), fixed(20.0)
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


class MemberSpace(Space):
    """A level's hyperparameters under each member's priors. Problem `m · N + i` is member m of problem i.

    Args:
        level: not yet fitted.
        unit: `(N, 1)` ρ, between standardised outputs, that is one in the user's units.
    """

    def __init__(self, level: LinkedLevel, unit: Tensor) -> None:
        super().__init__(level, level.prior_of)
        tables = [_table(member, level, unit) for member in members(level.depth)]
        self._table = torch.cat(tables, 1).unbind()

    def of(self, problems: Tensor) -> "MemberSpace":
        chosen = copy(self)
        chosen._table = tuple(row[problems] for row in self._table)
        return chosen


def _table(member: Member, level: LinkedLevel, unit: Tensor) -> Tensor:
    """Return the `(5, N, P)` coefficients of a member's priors: on the kernel's terms, then on the noise."""
    borrowed = member.own == "borrowed" and not level.lower[0].approximate
    terms, sizes = _priors(member, level.x.shape[-1], level.depth, borrowed), level.covar_module.sizes
    each = [
        term if isinstance(term, list) else [term] * size for term, size in zip(terms, sizes, strict=True)
    ]
    columns = [prior.coefficients() for term in each for prior in term]
    columns += [_NOISE.coefficients()] * len(level.noise.learned)
    table = level.y.new_tensor(columns).T.unsqueeze(1).repeat(1, len(level.y), 1)
    centres = Terms(*table[0, :, : sum(sizes)].split_with_sizes(sizes, -1))
    if borrowed:
        lowest = cast(LinkedLevel, level.lower[0]).covar_module.shortest_lengthscales().log()
        centres.lengthscale.add_(lowest.median(0).values)
    if member.link == "same":
        # Rounded, so that a change of units gives the search the very same numbers.
        shift = (unit.log().clamp(-12, 12) * 2**16).round() / 2**16
        centres.rho[:, -1:].add_(shift)
        centres.rho_variance[:, -1:].add_(2 * shift)
    return table


def _priors(member: Member, inputs: int, depth: int, borrowed: bool) -> Terms:
    def if_used(used: Prior, unused: Prior, farther: Prior | None = None) -> list[Prior]:
        chosen = [used if level == member.uses[-1] else farther or used for level in member.uses]
        return [dict(zip(member.uses, chosen, strict=True)).get(level, unused) for level in range(depth)]

    link, long, reach = member.link, member.own == "long", 0.5 * math.sqrt(inputs)
    free = logarithm(reach / 4, reach, reach * 100, 1e-3, 1e4)
    return Terms(
        lengthscale=_BORROWED._replace(least=free.least, most=free.most) if borrowed else free,
        stretch=_LONG if long else _STRETCH,
        variance=_NEARLY_POLYNOMIAL if long else priors.DISCREPANCY if member.uses else priors.SIGNAL,
        roughness=_ROUGHNESS if member.rough else _OFF,
        rough_stretch=_ROUGH_STRETCH,
        slope=_SLOPE,
        second_variance=_SECOND if link == "nonlinear" or member.own == "two scales" else _OFF,
        second_lengthscale=[priors.modulation(inputs)] * inputs
        + if_used(_FEATURE if link == "nonlinear" else _ENDLESS, _ENDLESS),
        rho=if_used(Prior(0, 0, 0) if link == "same" else _OFF, _OFF),
        rho_variance=if_used(_NEAR_ONE if link == "same" else _RHO, _OFF, _FAR_RHO),
        rho_variation=_RHO_VARIATION if link in ("varying", "quadratic") else _OFF,
        square=_SQUARE if link == "quadratic" else _OFF,
    )
