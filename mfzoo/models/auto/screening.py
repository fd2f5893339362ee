"""Gross outliers among a sparse level's runs, such as the 999 of a run that failed."""

import torch
from torch import Tensor

from mfzoo.gp.sparse.neighbours import NeighbourIndex

_TAIL, _NEAREST = 0.02, 16
_FAR = 10.0  # times the range of the usual values, or of the nearest runs


def local_outliers(x: Tensor, y: Tensor) -> Tensor:
    """Mark the `(N, n)` runs that lie far outside both the usual values and those of their nearest runs.

    The second test spares a true peak, whose neighbours rise with it. Two of those may be outliers too.
    """
    marked, size = torch.zeros_like(y, dtype=torch.bool), y.shape[-1]
    for index, (runs, values) in enumerate(zip(x, y, strict=True) if size > 2 * _NEAREST else []):
        rows = _far_outside(values, values.sort().values, int(_TAIL * size) + 1).nonzero().squeeze(-1)
        if len(rows):
            nearest = NeighbourIndex(runs, torch.ones_like(runs[:1])).nearest_others(runs, rows, _NEAREST)
            marked[index, rows] = _far_outside(values[rows], values[nearest].sort().values, 2)
    return marked


def _far_outside(values: Tensor, ordered: Tensor, trimmed: int) -> Tensor:
    """Compare with the range of the `ordered` ones, less a few at each end. A flat range proves nothing."""
    low, high = ordered[..., trimmed], ordered[..., -1 - trimmed]
    return (high > low) & ((values - (low + high) / 2).abs() > _FAR * (high - low))
