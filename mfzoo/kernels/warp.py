"""A monotone warp of each input, from the identity to the logarithm and beyond."""

import torch
from torch import Tensor

STRONGEST = 14.0  # six decades
_LEAST = 1e-12  # the formula is 0 / 0 at a strength of zero
# A warp must cut the Cramér-von Mises distance from an even spread to this share, and by more than chance.
_CLEARLY, _CHANCE = 0.4, 0.2
_TRIED, _MOST_RUNS = 57, 256


def warp(x: Tensor, strength: Tensor) -> Tensor:
    """Return log(1 + (eᵃ − 1) u) / a − ½, where u = x + ½ runs from 0 to 1 and a is the `strength`.

    The ends stay in place, and the slope at the lower one is eᵃ times that at the upper. So this is the
    logarithm of an input whose greatest value is eᵃ times its least. Below half that least value, where a
    logarithm would soon cease, the curve is mirrored. A negative strength swaps the ends.
    """
    side, size, rise, beyond = _parts(x, strength)
    return (((rise - beyond).log1p() - (-2 * beyond).log1p()) / size - 0.5) * side


def warp_slope(x: Tensor, strength: Tensor) -> Tensor:
    """Return the derivative of `warp` in `x`."""
    _, size, rise, beyond = _parts(x, strength)
    return size.expm1() / (size * (1 + rise - 2 * beyond))


def evening_strength(x: Tensor) -> Tensor:
    """Return the `(N, d)` strengths that spread the values of `(N, n, d)` runs most evenly, or zero."""
    ordered = x.sort(-2).values[:, :: -(-x.shape[-2] // _MOST_RUNS)]
    even = (torch.arange(ordered.shape[-2], dtype=x.dtype, device=x.device) + 0.5) / ordered.shape[-2] - 0.5
    tried = torch.linspace(-STRONGEST, STRONGEST, _TRIED, dtype=x.dtype, device=x.device)
    distances = (warp(ordered, tried.view(-1, 1, 1, 1)) - even[:, None]).square().sum(-2)
    clear = distances < _CLEARLY * (ordered - even[:, None]).square().sum(-2) - _CHANCE
    return tried[distances.argmin(0)] * clear.any(0)


def _parts(x: Tensor, strength: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Return the strength's sign and size, (eᵃ − 1) u, and how far that lies in the mirrored part."""
    side = torch.ones_like(strength).copysign_(strength.detach())
    size = strength * side + _LEAST
    rise = torch.addcmul(x.new_tensor(0.5), x, side) * size.expm1()
    return side, size, rise, (rise + 0.5).clamp_max(0)
