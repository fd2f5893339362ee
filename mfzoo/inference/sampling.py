"""Adaptive importance sampling of hyperparameters, around the modes that the search found.

Each round is one batch of likelihoods with no gradient. All rounds are pooled and weighted against the sum of
their proposals (Cornuet et al., 2012), and each proposal is refitted to the pool (Cappé et al., 2008).
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.reductions import running_total
from mfzoo.inference.bfgs import Minimum
from mfzoo.inference.linalg import cholesky, diagonal, log_determinant
from mfzoo.inference.loss import Loss, chunk_entries
from mfzoo.inference.search import sobol

_FREEDOM = 10  # of the Student proposals
_ROUNDS = 3
_PRIOR_SHARE = 0.15  # of the first round, for whatever the search missed


class Draws(NamedTuple):
    """Equally weighted samples `(S, N, P)`, with each problem's log evidence and effective sample size."""

    points: Tensor
    log_evidence: Tensor
    effective: Tensor


class _Proposal:
    """For each problem a mixture of `C` Student distributions. Points are `(N, P, K)`.

    Args:
        shares: `(N, C)`, summing to one.
        centres: `(N, C, P, 1)`.
        scales: `(N, C, P, P)` scale matrices.
    """

    def __init__(self, shares: Tensor, centres: Tensor, scales: Tensor) -> None:
        size = centres.shape[-2]
        diagonal(scales).add_(1e-12)
        self.shares, self.centres, self.scales, self.factors = shares, centres, scales, cholesky(scales)[0]
        identity = torch.ones_like(centres[0, 0, :, 0]).diag()
        inverses = torch.linalg.solve_triangular(self.factors, identity, upper=False)
        self._whitening, self._shift = inverses.flatten(1, 2), (inverses @ centres).flatten(1, 2)
        constant = math.lgamma((_FREEDOM + size) / 2) - math.lgamma(_FREEDOM / 2)
        constant += _FREEDOM / 2 * math.log(_FREEDOM) - size / 2 * math.log(math.pi)
        self._heights = (shares.log() - log_determinant(self.factors) / 2 + constant).unsqueeze(-1)

    def draw(self, standard: Tensor) -> Tensor:
        """Return the points that `(P, K)` draws of the standard Student distribution stand for."""
        by_each = (self.factors @ standard).add_(self.centres)
        which = resample(self.shares, standard.shape[-1])[:, None, None]
        return by_each.gather(1, which.expand(-1, 1, *standard.shape)).squeeze(1)

    def log_parts(self, points: Tensor) -> Tensor:
        """Return each component's `(N, C, K)` part in the density of the points."""
        size = points.shape[1]
        gaps = (self._whitening @ points).sub_(self._shift)
        squared = gaps.mul_(gaps).unflatten(1, (-1, size)).sum(2)
        return torch.add(self._heights, squared.add_(_FREEDOM).log_(), alpha=-(_FREEDOM + size) / 2)

    def refit(self, points: Tensor, log_parts: Tensor, weights: Tensor) -> "_Proposal":
        """Move each component towards the weighted points it is responsible for, as far as they justify."""
        parts = log_parts.softmax(1).mul_(weights.unsqueeze(1)).add_(1e-100)
        mass = parts.sum(-1)
        parts /= mass.unsqueeze(-1)
        effective = torch.minimum(_effective(parts), mass * _effective(weights).unsqueeze(-1))
        trust = (effective / (effective + points.shape[1]))[..., None, None]
        centres = torch.lerp(self.centres, (parts @ points.mT).unsqueeze(-1), trust)
        gaps = points.unsqueeze(1) - centres
        return _Proposal(mass, centres, torch.lerp(self.scales, gaps * parts.unsqueeze(2) @ gaps.mT, trust))


def sample(
    loss: Loss, modes: Minimum, count: int, draws: int, rng: np.random.Generator, warm: bool = False
) -> Draws:
    """Return `count` samples of the density exp(−`loss`), from about `draws` tries.

    After a `warm` start there is one round only, since the modes' curvature has been learned over many fits.
    """
    restarts, _, size = modes.point.shape
    rounds = _student(draws // _ROUNDS * _ROUNDS, size, rng, loss.device).chunk(_ROUNDS, -1)
    rounds = rounds[:1] if warm else rounds
    width = max(1, 2 * chunk_entries(loss.device) // (draws * size * (restarts + 1)))
    blocks = [
        _sample(partial(loss, problems=problems), _laplace(modes, problems), rounds, count)
        for problems in loss.owners(1).split(width)
    ]
    points, evidence, effective = map(torch.cat, zip(*blocks, strict=True))
    return Draws(points.permute(2, 0, 1), evidence, effective)


def _sample(
    loss: Callable[[Tensor], Tensor], proposal: _Proposal, rounds: Sequence[Tensor], count: int
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the fields of `Draws` for some of the problems, with the points as `(N, P, S)`."""
    earlier: list[_Proposal] = []
    points = proposal.centres[:, 0, :, :0]
    values = density = points[:, 0]
    for standard in rounds:
        new = proposal.draw(standard)
        points = torch.cat([points, new], -1)
        values = torch.cat([values, loss(new.permute(2, 0, 1).contiguous()).T], -1)
        log_parts = proposal.log_parts(points)
        if earlier:
            at_new = torch.cat([each.log_parts(new) for each in earlier], 1).logsumexp(1)
            density = torch.logaddexp(torch.cat([density, at_new], -1), log_parts.logsumexp(1))
        else:
            density = log_parts.logsumexp(1)
        earlier.append(proposal)
        log_weights = (math.log(len(earlier)) - values - density).clamp_min(-1e300)
        weights = _clipped(log_weights, max(2, count // 4))
        if len(earlier) < len(rounds):
            proposal = proposal.refit(points, log_parts, weights)
    log_volume = points.shape[1] / 2 * math.log(2 * math.pi)  # the prior's constant
    evidence = log_weights.logsumexp(-1) - math.log(points.shape[-1]) - log_volume
    return points.take_along_dim(resample(weights, count).unsqueeze(1), -1), evidence, _effective(weights)


def _student(count: int, size: int, rng: np.random.Generator, device: torch.device) -> Tensor:
    """Return `(size, count)` draws of the standard Student distribution, which all problems share."""
    radius = torch.from_numpy(np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, count))).to(device)
    return torch.special.ndtri(sobol(count, size, rng, device).T.contiguous()) * radius


def _laplace(modes: Minimum, problems: Tensor) -> _Proposal:
    """Return the first proposal: a component at each mode, by the square root of its mass, and the prior."""
    point, value, inverse_hessian = (part.transpose(0, 1)[problems] for part in modes)
    scales, axes = torch.linalg.eigh(inverse_hessian.nan_to_num(0.0, 0.0, 0.0))
    scales = scales.clamp(1e-10, 1.0)
    shares = ((scales.log().sum(-1) / 2 - value) / 2).clamp_min(-1e300).softmax(1)
    return _Proposal(
        torch.cat([shares * (1 - _PRIOR_SHARE), torch.full_like(shares[:, :1], _PRIOR_SHARE)], 1),
        torch.cat([point, torch.zeros_like(point[:, :1])], 1).unsqueeze(-1),
        torch.cat([(axes * scales.unsqueeze(-2)) @ axes.mT, torch.ones_like(point[:, :1]).diag_embed()], 1),
    )


def _effective(weights: Tensor) -> Tensor:
    return torch.linalg.vecdot(weights, weights).reciprocal()


def _clipped(log_weights: Tensor, heaviest: int) -> Tensor:
    """Normalise weights after clipping the heaviest few, so that one lucky draw cannot take over."""
    ceiling = log_weights.topk(heaviest).values
    # A draw whose weight is negligible beside the best must not become its equal.
    return log_weights.clamp_max(torch.maximum(ceiling[:, -1:], ceiling[:, :1] - 10)).softmax(-1)


def resample(weights: Tensor, count: int) -> Tensor:
    """Return the `(N, count)` indices of systematic draws from `(N, K)` weights."""
    # The offset is irrational so that equal weights do not put a draw on the boundary between two.
    levels = (torch.arange(count, dtype=weights.dtype, device=weights.device) + 2**-0.5) / count
    chosen = torch.searchsorted(running_total(weights, -1), levels.repeat(len(weights), 1))
    return chosen.clamp_max(weights.shape[-1] - 1)
