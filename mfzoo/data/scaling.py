"""From the user's units and row order to the standard form that every fit sees."""

from typing import NamedTuple

import torch
from torch import Tensor

# Standardised runs are rounded to multiples of this. A change of units disturbs only the digits below it,
# so the search for hyperparameters, which can magnify any difference, is given the very same numbers.
GRID = 2.0**-30
# A range this small beside the values themselves is rounding error.
FLAT = 1e-14
_FEW_RUNS, _WIDEST = 64, 10.0
_MOST_PAIRS = 2**22  # of runs whose distances are held at once


class Affine(NamedTuple):
    """The map from `shift + scale * z` to `z`."""

    shift: Tensor
    scale: Tensor

    def standardise(self, values: Tensor) -> Tensor:
        return (values - self.shift) / self.scale

    def restore(self, values: Tensor) -> Tensor:
        return values * self.scale + self.shift


class Derivatives(NamedTuple):
    """`G` partial derivatives of each problem's runs, standardised. Each part is `(N, G)`.

    Args:
        run: its place among the level's runs.
        column: of the input.
        values: the derivatives.
        known: false for those that only pad a problem which has fewer than the others.
    """

    run: Tensor
    column: Tensor
    values: Tensor
    known: Tensor


class StandardRuns(NamedTuple):
    """One level's runs, standardised and in an order that depends on their values alone.

    Args:
        x: `(N, n, d)` inputs.
        y: `(N, n)` outputs.
        noise: `(N, n)` noise variances, or `None` if they are to be learned.
        rank: `(N, n)` place of each of the user's rows.
        derivatives: if the runs have gradients.
    """

    x: Tensor
    y: Tensor
    noise: Tensor | None
    rank: Tensor
    derivatives: Derivatives | None = None


def input_scaling(x: Tensor) -> Affine:
    """Return the map of `(N, n, d)` inputs onto a cube of side 1 around the origin."""
    low, high = x.amin(-2, keepdim=True), x.amax(-2, keepdim=True)
    middle = (low + high) / 2
    return Affine(middle, _or_else(high - low, middle, _magnitude(middle)))


def output_scaling(y: Tensor, below: Affine | None) -> Affine:
    """Return the map of `(N, n)` outputs to mean 0 and variance 1; flat ones borrow the scale below."""
    mean = y.mean(-1, keepdim=True)
    fallback = _magnitude(mean) if below is None else below.scale
    return Affine(mean, _or_else(y.std(-1, correction=0, keepdim=True), mean, fallback))


def widened(outputs: Affine, x: Tensor, x_below: Tensor, y_below: Tensor) -> Affine:
    """Return a small level's scaling, widened by as much as the level below varies less than usual there.

    A few runs, or runs in one corner, can vary far less than their function does. Priors in units of their
    standard deviation would then forbid the ρ and the discrepancy that the rest of the domain needs.

    Args:
        outputs: the level's own scaling.
        x: its `(N, n, d)` standardised inputs.
        x_below: those of the level below.
        y_below: `(N, n')` standardised outputs of the level below.
    """
    if not 1 < x.shape[-2] <= _FEW_RUNS:
        return outputs
    pieces = x.split(max(1, _MOST_PAIRS // y_below.numel()), -2)
    there = torch.cat([_nearest_values(piece, x_below, y_below) for piece in pieces], -2)
    std = there.std(-2, correction=0)
    varies = y_below.abs().amax(-1, keepdim=True) > GRID
    varies &= (x != x[..., :1, :]).flatten(-2).any(-1, keepdim=True)  # repeats of one run are one run
    return Affine(outputs.shift, outputs.scale / torch.where(varies, std.clamp(1 / _WIDEST, 1), 1))


def standardise(x: Tensor, y: Tensor, noise: Tensor | None, inputs: Affine, outputs: Affine) -> StandardRuns:
    """Return runs in standard form."""
    x, y = snap(inputs.standardise(x)), snap(outputs.standardise(y))
    if noise is not None:
        noise = snap(noise.sqrt() / outputs.scale).square()
    order = lexical_order([*x.unbind(-1), y] + ([] if noise is None else [noise]))
    return StandardRuns(
        x.take_along_dim(order.unsqueeze(-1), -2),
        y.gather(-1, order),
        None if noise is None else noise.gather(-1, order),
        order.argsort(-1),
    )


def _nearest_values(x: Tensor, runs: Tensor, y: Tensor) -> Tensor:
    """Return the `(N, q, 1)` output of the run nearest to each point. Ties share."""
    squared = torch.cdist(x, runs, compute_mode="donot_use_mm_for_euclid_dist").square()
    return (-squared / (0.01 * squared.amin(-1, keepdim=True) + 1e-12)).softmax(-1) @ y.unsqueeze(-1)


def snap(values: Tensor) -> Tensor:
    """Round standardised values to the `GRID`."""
    return (values / GRID).round_().mul_(GRID)


def _magnitude(values: Tensor) -> Tensor:
    return torch.where(values == 0, 1.0, values.abs())


def _or_else(scale: Tensor, middle: Tensor, fallback: Tensor) -> Tensor:
    return torch.where(scale > FLAT * middle.abs(), scale, fallback)


def lexical_order(keys: list[Tensor]) -> Tensor:
    """Return the order that sorts by the first key, then by the next."""
    order = keys[-1].argsort(dim=-1, stable=True)
    for key in reversed(keys[:-1]):
        order = order.gather(-1, key.gather(-1, order).argsort(dim=-1, stable=True))
    return order
