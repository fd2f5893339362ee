"""Basin hopping, for a likelihood with so many optima that each restart finds another.

That is so where several GPs are summed and can trade their parts. A good optimum has most parts right, so a
step away from it, with a few hyperparameters drawn anew, often finds a better one. It can miss the best.
"""

import numpy as np
import torch
from torch import Tensor

from mfzoo.inference.bfgs import Minimum, minimise
from mfzoo.inference.loss import Loss
from mfzoo.inference.search import STEPS, TAILS, polish, take

_PARENTS, _HOPS = 4, 24  # the best optima, and how many starts they give in a round
_PATIENCE, _MOST_ROUNDS = 3, 10  # the first counts rounds in a row without a gain
_SAME = 0.2  # a difference in the loss, below which two optima count as one
_STEP = 0.5  # in prior standard deviations
_MOST_REDRAWN = 0.7  # of the hyperparameters
_ROUGH, _LAG_SHARE = 1e-2, 0.01  # what a step must gain, and the share of its lag behind the best


def hop(loss: Loss, modes: Minimum, tolerance: float, rng: np.random.Generator) -> Minimum:
    """Return the `(1, N)` best optimum that hops from these reach. One that most restarts found stands."""
    confirmed = (modes.value < modes.value[0] + _SAME).sum(0) > len(modes.value) / 2
    parents, idle = _best_distinct(modes), _PATIENCE * confirmed
    for _ in range(_MOST_ROUNDS):
        if not len(problems := (idle < _PATIENCE).nonzero()[:, 0]):
            break
        before = Minimum(*(part[:, problems] for part in parents))
        found = _descend(loss, _starts(before.point, rng), problems, before.value[0])
        after = _best_distinct(Minimum(*map(torch.cat, zip(before, found, strict=True))))
        idle[problems] = (idle[problems] + 1) * (after.value[0] > before.value[0] - _SAME)
        for whole, part in zip(parents, after, strict=True):
            whole[:, problems] = part
    best = polish(loss, parents.point[:1], tolerance, parents.inverse_hessian[:1])
    gained = best.value < modes.value[:1] - _SAME
    return take(Minimum(*map(torch.cat, zip(best, modes, strict=True))), (~gained).long())


def _starts(parents: Tensor, rng: np.random.Generator) -> Tensor:
    """Every problem takes the same steps, so that its result does not depend on the rest of a batch."""
    shape = (_HOPS, 1, parents.shape[-1])
    shares = np.linspace(0, _MOST_REDRAWN, _HOPS)[:, None, None]
    normal = parents.new_tensor(rng.standard_normal(shape))
    redrawn = parents.new_tensor(rng.random(shape) < shares)
    near = parents.repeat(_HOPS // _PARENTS, 1, 1).clamp(-TAILS, TAILS) + _STEP * normal
    return torch.lerp(near, normal, redrawn)


def _descend(loss: Loss, starts: Tensor, problems: Tensor, best: Tensor) -> Minimum:
    def tolerances(points: Tensor, values: Tensor, gradients: Tensor) -> Tensor:
        return _ROUGH + _LAG_SHARE * (values - best.repeat(_HOPS)).nan_to_num(0.0).clamp_min(0)

    flat = starts.flatten(0, 1)
    identity = torch.ones_like(flat).diag_embed()
    found = minimise(loss.with_gradient, flat, problems.repeat(_HOPS), identity, tolerances, STEPS)
    return Minimum(*(part.unflatten(0, starts.shape[:2]) for part in found))


def _best_distinct(modes: Minimum) -> Minimum:
    modes = take(modes, modes.value.argsort(dim=0, stable=True))
    repeated = modes.value.diff(dim=0, prepend=modes.value[:1] - 2 * _SAME) < _SAME
    order = repeated.byte().argsort(dim=0, stable=True)
    return take(modes, order[torch.arange(_PARENTS, device=order.device) % len(order)])
