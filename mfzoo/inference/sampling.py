"""Adaptive importance sampling of hyperparameters, around the modes that the search found.

Each round is one batch of likelihoods with no gradient. All rounds are pooled and weighted against the sum of
their proposals (Cornuet et al., 2012), and each proposal is refitted to the pool (Cappé et al., 2008).
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import chdtri
from torch import Tensor

from mfzoo.inference.bfgs import Minimum
from mfzoo.inference.linalg import diagonal, log_determinant, matvec
from mfzoo.inference.loss import Loss
from mfzoo.inference.search import sobol

_FREEDOM = 10  # of the Student proposals
_ROUNDS = 3
_PRIOR_SHARE = 0.15  # of the first round, for whatever the search missed


class Draws(NamedTuple):
    """Equally weighted samples `(S, N, P)`, with each problem's log evidence and effective sample size."""

    points: Tensor
    log_evidence: Tensor
    effective: Tensor


class _Proposal(NamedTuple):
    """For each problem a mixture of Student laws: shares `(C, N)`, centres `(C, N, P)`, scale factors."""

    shares: Tensor
    centres: Tensor
    factors: Tensor

    def draw(self, count: int, rng: np.random.Generator) -> Tensor:
        uniform = sobol(count, self.centres.shape[-1] + 1, rng, torch.device("cpu"))
        radius = torch.from_numpy(np.sqrt(_FREEDOM / chdtri(_FREEDOM, uniform[:, :1].numpy())))
        standard = (torch.special.ndtri(uniform[:, 1:]) * radius).to(self.centres.device)
        which = _resample(self.shares, count)
        return self.centres[which] + matvec(self.factors[which], standard.unsqueeze(1))

    def log_parts(self, points: Tensor) -> Tensor:
        """Return each component's `(C, K, N)` part in the density of `(K, N, P)` points."""
        size = points.shape[-1]
        gaps = points.permute(1, 2, 0) - self.centres.unsqueeze(-1)
        squared = torch.linalg.solve_triangular(self.factors, gaps, upper=False).square().sum(-2).mT
        constant = math.lgamma((_FREEDOM + size) / 2) - math.lgamma(_FREEDOM / 2)
        constant -= size / 2 * math.log(_FREEDOM * math.pi)
        height = self.shares.log() - log_determinant(self.factors) / 2 + constant
        return height.unsqueeze(1) - (_FREEDOM + size) / 2 * (squared / _FREEDOM).log1p()

    def refit(self, points: Tensor, weights: Tensor) -> "_Proposal":
        """Move each component towards the weighted points it is responsible for, as far as they justify."""
        parts = self.log_parts(points).softmax(0) * weights + 1e-100
        mass = parts.sum(1)
        parts = parts / mass.unsqueeze(1)
        effective = torch.minimum(parts.square().sum(1).reciprocal(), mass / weights.square().sum(0))
        trust = (effective / (effective + points.shape[-1])).unsqueeze(-1)
        centres = torch.lerp(self.centres, (parts.unsqueeze(-1) * points).sum(1), trust)
        gaps = ((points - centres.unsqueeze(1)) * parts.sqrt().unsqueeze(-1)).transpose(1, 2)
        spread = torch.lerp(self.factors @ self.factors.mT, gaps.mT @ gaps, trust.unsqueeze(-1))
        return _Proposal(mass, centres, _factor(spread))


def sample(loss: Loss, modes: Minimum, count: int, draws: int, rng: np.random.Generator) -> Draws:
    """Return `count` samples of the density exp(−`loss`), from about `draws` tries."""
    proposals, points, values = [_laplace(modes)], modes.point[:0], modes.value[:0]
    for remaining in reversed(range(_ROUNDS)):
        new = proposals[-1].draw(draws // _ROUNDS, rng)
        points, values = torch.cat([points, new]), torch.cat([values, loss(new)])
        density = torch.cat([proposal.log_parts(points) for proposal in proposals]).logsumexp(0)
        log_weights = (-values - density + math.log(len(proposals))).clamp_min(-1e300)
        weights = _clipped(log_weights, max(2, count // 4))
        if remaining:
            proposals.append(proposals[-1].refit(points, weights))
    log_volume = points.shape[-1] / 2 * math.log(2 * math.pi)  # the prior's constant
    evidence = log_weights.logsumexp(0) - math.log(len(points)) - log_volume
    return Draws(points[_resample(weights, count)], evidence, weights.square().sum(0).reciprocal())


def _laplace(modes: Minimum) -> _Proposal:
    """Return the first proposal: a law at each mode, by the square root of its mass, and the prior."""
    spreads, axes = torch.linalg.eigh(modes.inverse_hessian)
    factors = _factor((axes * spreads.clamp(1e-10, 1.0).unsqueeze(-2)) @ axes.mT)
    shares = ((log_determinant(factors) / 2 - modes.value) / 2).clamp_min(-1e300).softmax(0)
    return _Proposal(
        torch.cat([shares * (1 - _PRIOR_SHARE), torch.full_like(shares[:1], _PRIOR_SHARE)]),
        torch.cat([modes.point, torch.zeros_like(modes.point[:1])]),
        torch.cat([factors, torch.ones_like(modes.point[:1]).diag_embed()]),
    )


def _factor(spread: Tensor) -> Tensor:
    diagonal(spread).add_(1e-12)
    return torch.linalg.cholesky(spread)


def _clipped(log_weights: Tensor, heaviest: int) -> Tensor:
    """Normalise weights after levelling the heaviest few, so that one lucky draw cannot take over."""
    ceiling = log_weights.topk(heaviest, dim=0).values
    # A draw that is hopeless beside the best must not be raised to its level.
    return log_weights.clamp_max(torch.maximum(ceiling[-1], ceiling[0] - 10)).softmax(0)


def _resample(weights: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Return the index into `(K, N)` of `count` systematic draws for each problem."""
    # The offset is irrational so that equal weights do not put a draw on the boundary between two.
    levels = (torch.arange(count, dtype=weights.dtype, device=weights.device) + 2**-0.5) / count
    problems = torch.arange(weights.shape[-1], device=weights.device)
    chosen = torch.searchsorted(weights.T.cumsum(-1).contiguous(), levels.repeat(len(problems), 1))
    return chosen.T.clamp_max(len(weights) - 1), problems
