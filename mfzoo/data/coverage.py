"""Which points lie outside the region that runs cover."""

import math
from collections.abc import Collection

import torch
from torch import Tensor

_MARGIN = 0.05  # of an input's range
_RUNS_FOR_AXES = 5  # for each input: with fewer, a thin direction may be chance
_FLAT = 0.1  # unless it is as thin as this
_ROUNDING = 1e-9
_NEIGHBOURS, _MOST_RUNS = 3, 2048


def outside(x: Tensor, runs: Tensor, categorical: Collection[int] = ()) -> Tensor:
    """Return which `(..., q, d)` points are `beyond` the `(*batch, n, d)` runs, or have a new label."""
    found = beyond(x, runs, categorical)
    for column in categorical:
        found |= ~torch.isin(x[..., column], runs[..., column].unique())
    return found


def beyond(x: Tensor, runs: Tensor, categorical: Collection[int] = ()) -> Tensor:
    """Return which points lie beyond the runs in their numeric inputs, as `(..., q)`.

    A point does if it is past the runs' box by more than the gap that `n` runs may leave at an edge, or is
    far off the cloud that correlated inputs form within that box.
    """
    numeric = [column for column in range(runs.shape[-1]) if column not in categorical]
    low, high = runs[..., numeric].aminmax(dim=-2, keepdim=True)
    size = torch.maximum(high - low, _ROUNDING * low.abs()).clamp_min(torch.finfo(low.dtype).tiny)
    points, cloud = ((part[..., numeric] - low) / size for part in (x, runs))
    # Random runs leave a gap of t/n at an edge with probability exp(-t), and there are 2d edges.
    margin = max(_MARGIN, (2 + math.log(x.shape[-1])) / runs.shape[-2])
    found = ((points < -margin) | (points > 1 + margin)).any(-1)
    if len(numeric) > 1 and runs.shape[-2] > 2 * len(numeric):
        few = runs.shape[-2] <= _RUNS_FOR_AXES * len(numeric)
        found |= _off_the_axes(points, cloud, _FLAT if few else math.inf)
    return found


def between_neighbours(runs: Tensor, box: Tensor) -> Tensor | None:
    """Return points halfway between neighbours among `(n, d)` runs, or `None` if the runs fill their box.

    They do unless most of the `(q, d)` points of the box are twice as far from them as they are apart.
    """
    runs = runs.unique(dim=0)
    runs = runs[:: math.ceil(len(runs) / _MOST_RUNS)]
    if len(runs) <= 2 * _NEIGHBOURS:
        return None
    gaps, nearest = torch.cdist(runs, runs).topk(_NEIGHBOURS + 1, largest=False)
    if torch.cdist(box, runs).amin(-1).quantile(0.5) <= 2 * gaps[:, 1].quantile(0.5):
        return None
    halfway = ((runs.unsqueeze(-2) + runs[nearest[:, 1:]]) / 2).flatten(0, 1)
    return halfway[
        torch.linspace(0, len(halfway) - 1, min(len(halfway), len(box)), device=runs.device).long()
    ]


def _off_the_axes(points: Tensor, cloud: Tensor, widest: float) -> Tensor:
    """Tell which points are past the cloud by half its extent, along a principal axis of at most `widest`."""
    centred = cloud - cloud.mean(-2, keepdim=True)
    axes = torch.linalg.eigh(centred.mT @ centred).eigenvectors
    low, high = (cloud @ axes).aminmax(dim=-2, keepdim=True)
    along, margin = points @ axes, ((high - low) / 2).clamp_min(_MARGIN)
    return (((along < low - margin) | (along > high + margin)) & (high - low < widest)).any(-1)
