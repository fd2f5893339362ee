"""The times of each level's curves, and the way from one level's to another's."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy.interpolate import BSpline, make_interp_spline
from scipy.sparse.linalg import splu
from torch import Tensor

from mfzoo.data.dataset import Dataset
from mfzoo.data.designs import Array
from mfzoo.data.times import TIMES_FORM
from mfzoo.errors import DataError, OptionError


def grids_of(times: Any, steps: Sequence[int]) -> list[Array]:
    """Return each level's times, from the option and the lengths of the curves."""
    if min(steps) == 1 < max(steps):
        raise DataError(
            f"From the lowest up the levels have {list(steps)} steps, and one value is no curve. Give each "
            "level a curve, or all the same number of outputs."
        )
    if times is None:
        return [np.linspace(0, 1, count) for count in steps]
    grids = [np.array(grid) for grid in (times if isinstance(times[0], list) else [times] * len(steps))]
    if len(grids) != len(steps):
        raise OptionError(f"times has {len(grids)} grids for {len(steps)} levels. {TIMES_FORM}")
    for level, (grid, count) in enumerate(zip(grids, steps, strict=True)):
        if len(grid) != count:
            raise DataError(
                f"The curves of level {level} have {count} steps, but times gives it {len(grid)}. "
                + TIMES_FORM
            )
        if grid[0] > grids[-1][-1] or grid[-1] < grids[-1][0]:
            raise DataError(
                f"The times of level {level}, {grid[0]:g} to {grid[-1]:g}, lie outside the top level's, "
                f"{grids[-1][0]:g} to {grids[-1][-1]:g}. Give them in the same units."
            )
    return grids


def check_lengths(levels: Any) -> None:
    """Name a run whose curve is longer or shorter than the others of its level."""
    for index, level in enumerate(levels if isinstance(levels, Dataset | Sequence) else ()):
        y = level[1] if isinstance(level, tuple | list) and len(level) > 1 else ()
        if isinstance(y, list | tuple) or getattr(y, "dtype", None) == np.dtype(object):
            lengths = [_length(curve) for curve in y]
            if len(counts := Counter(lengths)) > 1:
                usual = counts.most_common(1)[0][0]
                run = next(run for run, length in enumerate(lengths) if length != usual)
                raise DataError(
                    f"Run {run} of level {index} has a curve of {lengths[run]} steps, and most others "
                    f"{usual}. Interpolate a level's curves onto one grid, or leave that run out."
                )


def resample(values: Tensor, source: Array, target: Array, degree: int = 3) -> Tensor:
    """Return `(..., T)` values at other times, by a spline. Beyond its ends, they keep their last value."""
    if np.array_equal(source, target):
        return values
    if len(source) == 1 or values.numel() == 0:  # too little for a spline
        return values[..., :1].expand(*values.shape[:-1], len(target))
    spline = make_interp_spline(source, values.cpu().numpy(), min(degree, len(source) - 1), axis=-1)
    return torch.from_numpy(spline(target.clip(source[0], source[-1]))).to(values.device)


def pull_back(weights: Tensor, source: Array, target: Array) -> Tensor:
    """Return the weights on `source` whose sum with any values is that of `weights` with their `resample`."""
    if np.array_equal(source, target) or weights.numel() == 0:
        return resample(weights, target, source)
    spline = make_interp_spline(source, source, min(3, len(source) - 1))
    within = target.clip(source[0], source[-1])
    at_source, at_target = (BSpline.design_matrix(grid, spline.t, spline.k) for grid in (source, within))
    pulled = splu(at_source.T.tocsc()).solve(at_target.T @ weights.flatten(0, -2).T.cpu().numpy())
    return torch.from_numpy(pulled.T).to(weights.device).unflatten(0, weights.shape[:-1])


def trapezoid_weights(grid: Array) -> Array:
    """Return each step's share of the time."""
    edges = np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])
    return np.diff(edges) / np.ptp(grid)


def _length(curve: Any) -> int:
    return len(curve) if isinstance(curve, list | tuple) or getattr(curve, "ndim", 0) > 0 else 1
