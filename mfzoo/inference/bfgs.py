"""BFGS for a batch of small problems. Each member keeps its own step length, and leaves when it is done."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.inference.linalg import matvec, outer

_LONGEST_STEP = 1.0  # in prior standard deviations
_SHORTEST_STEP = 1e-4
_ARMIJO = 1e-4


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
    reach: Tensor  # the longest next step


Evaluate = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]


def minimise(
    evaluate: Evaluate, start: Tensor, owners: Tensor, inverse_hessian: Tensor, tolerance: float, steps: int
) -> Minimum:
    """Minimise from each of `(M, P)` starts, with one evaluation of the unfinished members a step.

    Args:
        evaluate: gives values and gradients, from points and their entries in `owners`.
        start: the first points.
        owners: `(M,)` labels, passed on to `evaluate`.
        inverse_hessian: `(M, P, P)` first guess.
        tolerance: a member is done when both its last step and its next promise less than this.
        steps: the most to take.
    """
    value, gradient = evaluate(start, owners)
    state = _State(start, value, inverse_hessian, gradient, torch.full_like(value, _LONGEST_STEP))
    result = Minimum(*(part.clone() for part in state[:3]))
    members = torch.arange(len(start), device=start.device)
    for step in range(1, steps + 1):
        state, going = _step(evaluate, state, owners, tolerance)
        if step == steps or not going.all():
            for whole, part in zip(result, state, strict=False):
                whole[members] = part
            kept = going.nonzero().squeeze(-1)
            state, members, owners = _State(*(part[kept] for part in state)), members[kept], owners[kept]
            if len(members) == 0:
                break
    return result


def _step(evaluate: Evaluate, state: _State, owners: Tensor, tolerance: float) -> tuple[_State, Tensor]:
    direction = -matvec(state.inverse_hessian, state.gradient)
    length = direction.norm(dim=-1)
    move = direction * (state.reach / length).clamp_max(1.0).unsqueeze(-1)
    value, gradient = evaluate(state.point + move, owners)
    slope, gain = (state.gradient * move).sum(-1), state.value - value
    better, moved = gain >= -_ARMIJO * slope, torch.minimum(length, state.reach)
    # After a step too far, aim for the lowest point of the parabola through what is known.
    retreat = (slope / (2 * (gain + slope))).nan_to_num(0.1).clamp(0.1, 0.5)
    following = _State(
        torch.addcmul(state.point, move, better.unsqueeze(-1)),
        torch.where(better, value, state.value),
        _update(state.inverse_hessian, move, gradient - state.gradient, better),
        torch.where(better.unsqueeze(-1), gradient, state.gradient),
        torch.where(better, (3 * state.reach).clamp_max(_LONGEST_STEP), moved * retreat),
    )
    promise = (following.gradient * matvec(following.inverse_hessian, following.gradient)).sum(-1) / 2
    unfinished = (promise > tolerance) | (gain > tolerance)
    return following, unfinished & (following.reach > _SHORTEST_STEP)


def _update(inverse_hessian: Tensor, move: Tensor, change: Tensor, accepted: Tensor) -> Tensor:
    """Apply the BFGS formula to the members whose step showed positive curvature."""
    curvature = (move * change).sum(-1, keepdim=True)
    scaled = torch.where(accepted.unsqueeze(-1) & (curvature > 1e-14), move / curvature, 0.0)
    mapped = matvec(inverse_hessian, change)
    along = (curvature + (change * mapped).sum(-1, keepdim=True)) / 2
    half = outer(scaled, along * scaled - mapped)
    return inverse_hessian + half + half.mT
