"""The search for a loss's best modes: screen many starts without gradients, then polish a few."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from mfzoo.inference.bfgs import Minimum, minimise
from mfzoo.inference.linalg import diagonal
from mfzoo.inference.loss import Loss

_SCREENED_PER_RESTART = 16
STEPS = 200
TAILS = 2.5  # in prior standard deviations
_NEAR = 0.6  # restarts within this distance, in the same units, may be in one bowl
_LAG_SHARE = 0.05  # of its lag behind the best, that a restart's step must gain
# Above the first number of runs, the search starts on a subset. Well above the third, it goes on by blocks.
SEARCH_SIZE, _SUBSET, _BLOCK = 320, 200, 640


def sobol(count: int, dimensions: int, rng: np.random.Generator, device: torch.device) -> Tensor:
    """Return `(count, dimensions)` scrambled Sobol points, strictly inside the unit cube."""
    points = qmc.Sobol(dimensions, bits=30, rng=rng).random_base2(max(count - 1, 1).bit_length())
    return torch.from_numpy(points[:count] + 2.0**-31).to(device)


def search(
    loss: Loss, restarts: int, tolerance: float, sizes: list[int], rng: np.random.Generator
) -> Minimum:
    """Return `(R, N)` local minima, the best first. Every problem is given the same starts.

    Args:
        loss: what to minimise.
        restarts: how many starts to polish.
        tolerance: in the units of the loss.
        sizes: of the levels whose runs the loss has, end to end.
        rng: scrambles the starts.
    """
    ladder = [replace(loss, groups=groups) for groups in _cheaper(sizes, rng, loss.device)] + [loss]
    modes = polish(ladder[0], screen(ladder[0], restarts, rng), tolerance)
    for coarse, fine in pairwise(ladder):
        starts = (
            _worth_polishing(modes, fine) if coarse is ladder[0] else Minimum(*(part[:1] for part in modes))
        )
        modes = polish(fine, starts.point, tolerance, starts.inverse_hessian * (coarse.total / fine.total))
    return modes


def _worth_polishing(modes: Minimum, loss: Loss) -> Minimum:
    """Return a subset's best mode, the other one that `loss` prefers, and the first drawn in from the tails.

    A subset can end far out on a plateau, such as a length scale below the gaps between its runs, from which
    no gradient leads back.
    """
    values = loss(modes.point)
    values[0] = torch.inf
    rival = values.argmin(0)
    starts = take(modes, torch.stack([torch.zeros_like(rival), rival, torch.zeros_like(rival)]))
    starts.point[-1].clamp_(-TAILS, TAILS)
    return starts


def _cheaper(sizes: list[int], rng: np.random.Generator, device: torch.device) -> Iterator[list[Tensor]]:
    """Yield groups of runs whose losses, summed, lead the way to a large level's own."""
    if sum(sizes) > SEARCH_SIZE:
        turns = np.concatenate([rng.permutation(size) for size in sizes])  # small levels are taken whole
        yield [torch.from_numpy(np.sort(turns.argsort(kind="stable")[:_SUBSET])).to(device)]
    if sum(sizes) > 2 * _BLOCK:
        # Runs are sorted by their first input, so these are blocks. Unlike a subset they are as dense as the
        # whole, and so have nearly its optimum.
        places = np.concatenate([np.arange(size) / size for size in sizes]).argsort(kind="stable")
        blocks = np.array_split(places, -(-len(places) // _BLOCK))
        yield [torch.from_numpy(np.sort(block)).to(device) for block in blocks]


def screen(loss: Loss, keep: int, rng: np.random.Generator) -> Tensor:
    """Return the best `(keep, N, P)` of many draws from the prior."""
    draws = torch.special.ndtri(sobol(keep * _SCREENED_PER_RESTART, len(loss.space), rng, loss.device))
    draws[0] = 0.0
    values = loss(draws.unsqueeze(1).expand(-1, loss.shape[0], -1))
    return draws[values.argsort(dim=0, stable=True)[:keep]]


def polish(loss: Loss, starts: Tensor, tolerance: float, inverse_hessian: Tensor | None = None) -> Minimum:
    """Return the minima reached from `(R, N, P)` starts, the best first."""
    if inverse_hessian is None:
        inverse_hessian = torch.ones_like(starts).diag_embed()
    flat = minimise(
        loss.with_gradient,
        starts.flatten(0, 1),
        loss.owners(len(starts)),
        inverse_hessian.flatten(0, 1),
        partial(_race, tolerance, len(starts)) if loss.with_prior and len(starts) > 1 else tolerance,
        STEPS,
    )
    modes = Minimum(*(part.unflatten(0, starts.shape[:2]) for part in flat))
    return take(modes, modes.value.argsort(dim=0, stable=True))


def _race(tolerance: float, restarts: int, points: Tensor, values: Tensor, gradients: Tensor) -> Tensor:
    """Return each restart's tolerance: wider as it lags, and infinite once it shares a better one's bowl.

    That suits a posterior, whose lesser modes only guide the sampler. A point estimate finishes every start.
    """
    points, gradients = (
        part.view(restarts, -1, part.shape[-1]).transpose(0, 1) for part in (points, gradients)
    )
    values = values.view(restarts, -1).T
    lags = values.unsqueeze(-1) - values.unsqueeze(-2)  # (N, R, R), of the row behind the column
    along = gradients @ points.mT
    # In one convex bowl, each point's tangent plane passes below the other point.
    below = along + lags < diagonal(along).unsqueeze(-1)
    merged = below & below.mT & (torch.cdist(points, points) < _NEAR) & (lags > 0)
    lag = lags.nan_to_num_(0.0).masked_fill_(merged, torch.inf).amax(-1)
    return (tolerance + _LAG_SHARE * lag).T.flatten()


def take(modes: Minimum, choice: Tensor) -> Minimum:
    """Return the modes that a `(K, N)` choice picks for each problem."""
    problems = torch.arange(choice.shape[-1], device=choice.device)
    return Minimum(*(part[choice, problems] for part in modes))
