"""The search for a loss's best modes: screen many starts without gradients, then polish a few."""

from dataclasses import replace

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from mfzoo.inference.bfgs import Minimum, minimise
from mfzoo.inference.loss import Loss

_SCREENED_PER_RESTART = 16
_STEPS = 200
# A level with more runs than this is searched on a subset, which then grows fourfold until it is whole.
_SEARCH_SIZE, _GROWTH = 320, 4


def sobol(count: int, dimensions: int, rng: np.random.Generator, device: torch.device) -> Tensor:
    """Return `(count, dimensions)` scrambled Sobol points, strictly inside the unit cube."""
    points = qmc.Sobol(dimensions, bits=30, rng=rng).random_base2(max(count - 1, 1).bit_length())
    return torch.from_numpy(points[:count] + 2.0**-31).to(device)


def search(loss: Loss, restarts: int, tolerance: float, order: Tensor, rng: np.random.Generator) -> Minimum:
    """Return `(R, N)` local minima, the best first. Every problem is given the same starts.

    Args:
        loss: what to minimise.
        restarts: how many starts to polish.
        tolerance: in the units of the loss.
        order: the runs, in the order in which subsets take them.
        rng: scrambles the starts.
    """
    sizes = [loss.size]
    while sizes[0] > _SEARCH_SIZE:
        sizes.insert(0, -(-sizes[0] // _GROWTH))
    first, *later = [replace(loss, runs=order[:size].sort().values) for size in sizes[:-1]] + [loss]
    modes = polish(first, screen(first, restarts, rng), tolerance)
    for larger in later:
        best = larger(modes.point).argmin(0, keepdim=True) if len(modes.point) > 1 else None
        modes = modes if best is None else take(modes, best)
        modes = polish(larger, modes.point, tolerance, modes.inverse_hessian / _GROWTH)
    return modes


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
        tolerance,
        _STEPS,
    )
    modes = Minimum(*(part.unflatten(0, starts.shape[:2]) for part in flat))
    return take(modes, modes.value.argsort(dim=0, stable=True))


def take(modes: Minimum, choice: Tensor) -> Minimum:
    """Return the modes that a `(K, N)` choice picks for each problem."""
    problems = torch.arange(choice.shape[-1], device=choice.device)
    return Minimum(*(part[choice, problems] for part in modes))
