"""BFGS for a batch of small problems. Each start keeps its own step length, and leaves when it is done."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.linalg import vecdot

from mfzoo.inference.linalg import matvec, outer

_FIRST_STEP, _LONGEST_STEP, _SHORTEST_STEP = 0.5, 1.0, 1e-4  # in prior standard deviations
_ARMIJO = 1e-4
_OVERSHOOT = 10  # a step that loses this many times what it promised says nothing of the curvature nearby


class Minimum(NamedTuple):
    """Points `(..., P)`, their values `(...)` and estimates of the inverse Hessian there `(..., P, P)`."""

    point: Tensor
    value: Tensor
    inverse_hessian: Tensor


class _State(NamedTuple):
    point: Tensor
    value: Tensor
    inverse_hessian: Tensor
    gradient: Tensor
    radius: Tensor  # of the trust region: the longest next step


Evaluate = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]
Tolerances = Callable[[Tensor, Tensor, Tensor], Tensor]


def minimise(
    evaluate: Evaluate,
    start: Tensor,
    owners: Tensor,
    inverse_hessian: Tensor,
    tolerance: float | Tolerances,
    steps: int,
) -> Minimum:
    """Minimise from each of `(M, P)` starts, with one evaluation of the unfinished ones a step.

    Args:
        evaluate: gives values and gradients, from points and their entries in `owners`.
        start: the first points.
        owners: `(M,)` labels, passed on to `evaluate`.
        inverse_hessian: `(M, P, P)` first guess.
        tolerance: a start is done when both its last step and its next promise less than this. A function
            gives each start its own, from the points, values and gradients of all.
        steps: the most to take.
    """
    value, gradient = evaluate(start, owners)
    state = _State(start, value, inverse_hessian, gradient, torch.full_like(value, _FIRST_STEP))
    everyone = _State(*(part.clone() for part in state))
    active = torch.arange(len(start), device=start.device)
    for _ in range(steps):
        state, progress = _step(evaluate, state, owners)
        for whole, part in zip(everyone, state, strict=True):
            whole.index_copy_(0, active, part)
        if callable(tolerance):
            going = progress > tolerance(everyone.point, everyone.value, everyone.gradient)[active]
        else:
            going = progress > tolerance
        kept = going.nonzero().squeeze(-1)  # the step's one wait for the device
        if len(kept) == 0:
            break
        if len(kept) < len(active):
            active, owners, *parts = (part.index_select(0, kept) for part in (active, owners, *state))
            state = _State(*parts)
    return Minimum(*everyone[:3])


def _step(evaluate: Evaluate, state: _State, owners: Tensor) -> tuple[_State, Tensor]:
    """Return the next state, and the larger of what this step gained and what the next promises."""
    uphill = matvec(state.inverse_hessian, state.gradient)
    length = torch.linalg.vector_norm(uphill, dim=-1)
    move = uphill * (state.radius / length).clamp_max_(1.0).neg_().unsqueeze(-1)
    value, gradient = evaluate(state.point + move, owners)
    slope, gain = vecdot(state.gradient, move), state.value - value
    better, informative = gain >= -_ARMIJO * slope, gain > _OVERSHOOT * slope
    inverse_hessian, learned = _update(state.inverse_hessian, move, gradient - state.gradient, informative)
    # After a step too far, aim for the lowest point of the parabola through what is known. If the Hessian has
    # learned from that step, it does the aiming.
    retreat = (slope / (gain + slope)).nan_to_num_(0.2).clamp_(0.2, 1.0)
    taken = torch.minimum(length, state.radius)
    retreat = torch.where(learned, retreat.clamp_max(0.7), 0.5 * retreat) * taken
    radius = torch.where(better, (3 * state.radius).clamp_max_(_LONGEST_STEP), retreat)
    value, better = torch.where(better, value, state.value), better.unsqueeze(-1)
    point, gradient = torch.addcmul(state.point, move, better), torch.where(better, gradient, state.gradient)
    promise = vecdot(gradient, matvec(inverse_hessian, gradient)).mul_(0.5)
    progress = torch.fmax(promise, gain).masked_fill_(radius <= _SHORTEST_STEP, 0.0)
    return _State(point, value, inverse_hessian, gradient, radius), progress


def _update(
    inverse_hessian: Tensor, move: Tensor, change: Tensor, informative: Tensor
) -> tuple[Tensor, Tensor]:
    """Apply the BFGS formula where an `informative` step showed positive curvature, and say where."""
    curvature = vecdot(move, change)
    learned = informative & (curvature > 1e-14)
    scaled = torch.where(learned.unsqueeze(-1), move / curvature.unsqueeze(-1), 0.0)
    mapped = matvec(inverse_hessian, change)
    along = (curvature + vecdot(change, mapped)).unsqueeze(-1)
    half = outer(scaled, torch.addcmul(mapped, along, scaled, value=-0.5))
    return inverse_hessian - (half + half.mT), learned
