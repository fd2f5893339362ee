"""How many inducing runs and how many neighbours one problem needs."""

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.kernels.dense import dense
from mfzoo.models.large.nearness import Atlas
from mfzoo.models.large.residual import Residual, least_noise, variances

INDUCING, NEIGHBOURS = 512, 32  # the most of each
CANDIDATES, _PROBES = 4096, 128
_DISPENSABLE = 0.1  # a part is dropped if that adds less than this to the typical logarithm of the variance


def select(
    kernel: Kernel, z: Tensor, noise: Tensor, atlas: Atlas, rng: np.random.Generator
) -> tuple[Residual, int]:
    """Return the residual of the inducing runs, and the number of neighbours to predict it from.

    A smooth function under noise needs no neighbours, and a rough one gains nothing by inducing runs.
    Whichever does not lower the variance at runs that are left out is dropped, as it would only cost time.
    """
    shuffled = torch.from_numpy(rng.permutation(len(z))).to(z.device)
    candidates, probes = shuffled[:CANDIDATES], shuffled[-_PROBES:]
    # No estimate from n runs has less than 1/n of their noise, so a residual of that order goes unnoticed.
    pivots, factor, _ = pivoted_cholesky(kernel, z[candidates], 10 / noise.reciprocal().sum())
    both = Residual(kernel, z, noise, candidates[pivots], factor)
    bare = Residual(kernel, z, noise, pivots[:0], factor[:0, :0])
    rows = atlas.nearest_others(z, probes, NEIGHBOURS)
    best, without_neighbours, without_inducing = (
        residual.local(z[probes, None], near).variance.log().mean()
        for residual, near in ((both, rows), (both, rows[:, :0]), (bare, rows))
    )
    if without_neighbours < best + _DISPENSABLE:
        return both, 0
    return bare if without_inducing < best + _DISPENSABLE else both, min(NEIGHBOURS, len(z))


def pivoted_cholesky(kernel: Kernel, z: Tensor, enough: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Pick the point of most variance given those before, until none has more than `enough`.

    Returns:
        The rows picked, the Cholesky factor of their covariance, and each point's variance given them.
    """
    left = variances(kernel, z)
    enough = torch.maximum(enough, 0.1 * least_noise(left.max()))
    columns, pivots = z.new_zeros(min(INDUCING, len(z)), len(z)), list[int]()
    while (done := len(pivots)) < len(columns) and left.max() > enough:
        pivots.append(pivot := int(left.argmax()))
        column = dense(kernel, z[pivot, None], z)[0] - columns[:done, pivot] @ columns[:done]
        columns[done] = column / left[pivot].sqrt()
        left -= columns[done].square()
    rows = torch.tensor(pivots, dtype=torch.long, device=z.device)
    return rows, columns[: len(rows), rows].T.tril(), left
