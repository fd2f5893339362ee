"""A posterior mean whose rounding error does not show in finite differences.

On smooth runs without noise the kernel matrix is nearly singular. The mean is then a sum of terms that are up
to 10⁸ times its own size, and its rounding error of 10⁻⁸ changes from each input to the next. That is no loss
of accuracy, but it ruins a difference over a step of 10⁻⁸, which is what SciPy's optimisers take.

So the mean is read off a parabola. That goes through the nearest node of a fine grid, and through two points
on the line from there to the input, 512 times as far away on either side. Nearby inputs share the node's
rounding error, and have only a 512th of that of the other two.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from mfzoo.data.categories import labels_by_column
from mfzoo.surrogate.prediction import Prediction

_MOST_ROWS = 256  # of a query that is smoothed, which takes four times the arithmetic
_SPACING, _LEVER = 2.0**-18, 512  # of the grid, as a share of an input's range; and of the parabola
_PROBES, _PROBE_STEP = 12, 1e-9  # points in a row, by whose second differences the rounding is measured
_HARMLESS = 1e-12  # rounding error, as a share of the outputs' standard deviation
_MOST_CHANGE = 30.0  # of the mean, in units of its rounding error

Mean = Callable[[Tensor], Tensor]  # from `(..., q, d)` inputs to `(..., q, m)` values


def with_smooth_mean(model: Any, prediction: Prediction, mean: Mean, x: Tensor, level: int) -> Prediction:
    """Return a surrogate's prediction at `x`, with its level's `mean` smoothed if that is worth the cost."""
    if x.requires_grad or not 0 < x.shape[:-1].numel() <= _MOST_ROWS:
        return prediction
    if (error := _cached_error(model, mean, level)) is None:
        return prediction
    plain = prediction.mean if model.output_axis(level) else prediction.mean.unsqueeze(-1)
    x = x.expand(*plain.shape[:-1], -1)
    smooth = _smoothed(mean, plain, x, _ranges_at(model, x), error)
    return prediction._with_mean(model.like_y(smooth, level))


def _cached_error(model: Any, mean: Mean, level: int) -> Tensor | None:
    cache = vars(model.parts).setdefault("rounding", {})  # it must go when the parts do
    if level not in cache:
        with torch.inference_mode(False), torch.no_grad():
            x = model.spanning_points(4)
            cache[level] = _rounding_error(mean, x, _ranges_at(model, x), model.data.levels[level].std())
    return cache[level]


def _ranges_at(model: Any, x: Tensor) -> Tensor:
    """Return the length over which each input varies: its range, or less near zero if it is logged."""
    ranges = model.run_ranges().diff(dim=-2).expand_as(x).clone()
    ranges[..., list(labels_by_column(model.names))] = 0
    logged = model.data.inputs.logged
    return ranges if logged is None else torch.where(logged, ranges.minimum(x), ranges)


def _rounding_error(mean: Mean, x: Tensor, ranges: Tensor, std: Tensor) -> Tensor | None:
    """Return the `(..., 1, m)` rounding error near `(..., k, d)` inputs, unless it is harmless.

    Args:
        mean: of the posterior.
        x: where to measure it.
        ranges: `(..., k, d)` lengths over which the inputs vary there, and zero for a category.
        std: `(..., 1, m)` of the outputs.
    """
    steps = torch.arange(_PROBES, dtype=x.dtype, device=x.device).unsqueeze(-1) * _PROBE_STEP
    rows = mean((x.unsqueeze(-2) + steps * ranges.unsqueeze(-2)).flatten(-3, -2)).unflatten(-2, (-1, _PROBES))
    error = (rows.diff(2, -2).square().mean((-3, -2)) / 6).sqrt().unsqueeze(-2)
    return error if (error > _HARMLESS * std).any() else None


def _smoothed(mean: Mean, plain: Tensor, x: Tensor, ranges: Tensor, error: Tensor) -> Tensor:
    """Return the `plain` mean at `x` with its rounding `error` smoothed. It changes by little more."""
    spacing = (ranges.where(ranges > 0, 1.0) * _SPACING).log2().floor().exp2()
    nodes = (x / spacing).round() * spacing
    step, count = _LEVER * (x - nodes), x.shape[-2]
    distinct, shared = nodes.unique(dim=-2, return_inverse=True)  # a row's rounding depends on its place
    values = mean(torch.cat([distinct, nodes + step, nodes - step], -2))
    at_nodes, ahead, behind = values.tensor_split([-2 * count, -count], -2)
    at_nodes = at_nodes[..., shared, :]
    change = (ahead - behind + (ahead + behind - 2 * at_nodes) / _LEVER) / (2 * _LEVER)
    return (at_nodes + change).clamp(plain - _MOST_CHANGE * error, plain + _MOST_CHANGE * error)
