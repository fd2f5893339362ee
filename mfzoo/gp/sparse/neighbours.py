"""Which runs are near each other, as a kernel sees it."""

import math

import numpy as np
import torch
from gpytorch.kernels import Kernel
from scipy.spatial import KDTree
from torch import Tensor

from mfzoo.data.tracing import is_tracing
from mfzoo.kernels.dense import dense

_STEPS = 2.0 ** np.arange(-17, 17, 0.25)
_NOTICEABLE = 0.01  # half the variance of a change, beside that of the outputs or, if less, of the kernel


def effective_lengthscales(kernel: Kernel, z: Tensor) -> Tensor:
    """Return the `(N, 1, D)` steps along each column of `(N, n, D)` runs that change the function equally.

    They are in the ratios of the length scales where a kernel has those, and exist for any kernel.
    """
    centre, steps = z.mean(-2, keepdim=True), z.new_tensor(_STEPS)
    moved = centre + (torch.ones_like(z[0, 0]).diag().unsqueeze(1) * steps.unsqueeze(-1)).flatten(0, 1)
    here, there = (dense(kernel, points, points, diag=True) for points in (centre, moved))
    variogram = (here + there) / 2 - dense(kernel, centre, moved).squeeze(-2)
    unnoticed = (variogram < _NOTICEABLE * here.clamp_max(1)).reshape(len(z), 1, -1, len(steps))
    return steps[(unnoticed.cumprod(-1).sum(-1) - 1).clamp_min(0)]


class NeighbourIndex:
    """A search tree over one problem's `(n, D)` runs, with distances in units of `(1, D)` length scales."""

    def __init__(self, z: Tensor, lengthscales: Tensor) -> None:
        self._lengthscales = lengthscales
        self._tree = KDTree(self._scaled(z))

    def nearest(self, points: Tensor, count: int) -> Tensor:
        """Return the `(q, count)` runs nearest to each point, the nearest first."""
        if not count:
            return points[:, :0].detach().long()
        if is_tracing():  # an exported model has no tree, and measures the distance to every run
            gaps = (points.detach() / self._lengthscales).unsqueeze(-2) - points.new_tensor(self._tree.data)
            return gaps.square().sum(-1).topk(count, largest=False).indices
        rows = self._tree.query(self._scaled(points), count)[1]
        return torch.from_numpy(rows.reshape(len(points), count)).to(points.device)

    def nearest_others(self, z: Tensor, rows: Tensor, count: int) -> Tensor:
        """Return the same for some of the runs `z` themselves, each of which is left out of its own."""
        count = min(count, len(z) - 1)
        found = self.nearest(z[rows], count + 1)
        return found.gather(-1, (found == rows.unsqueeze(-1)).byte().argsort(dim=-1, stable=True))[:, :count]

    def blocks(self, size: int) -> tuple[Tensor, ...]:
        """Share the runs out into compact blocks of at most `size`: the tree's branches at one depth."""
        order = torch.from_numpy(self._tree.indices).to(self._lengthscales.device)
        return order.tensor_split(2 ** max(0, math.ceil(math.log2(len(order) / size))))

    def _scaled(self, points: Tensor) -> np.ndarray:
        return (points.detach() / self._lengthscales).clamp(-1e100, 1e100).cpu().numpy()
