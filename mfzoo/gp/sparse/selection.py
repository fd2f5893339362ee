"""How many inducing runs and how many neighbours one problem needs."""

import math

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.gp.sparse.neighbours import NeighbourIndex
from mfzoo.gp.sparse.residual import Residual, least_noise, variances
from mfzoo.kernels.dense import dense

INDUCING, NEIGHBOURS = 512, 32  # the most of each, as a rule
_EXTENDED = 4  # times as many inducing runs at most
_WORK = 2**17  # runs for which the rule's cost is affordable
CANDIDATES, _PROBES = 4096, 128
# In the mean logarithm of the variance: a part that gains less is dropped, and one that gains more extended.
_DISPENSABLE, _VALUABLE = 0.1, 1.0


def select(
    prior: tuple[Kernel, Tensor, Tensor], tree: NeighbourIndex, shuffled: Tensor, problems: int
) -> tuple[Residual, int]:
    """Return the residual of the inducing runs, and the number of neighbours to predict it from.

    A smooth function under noise needs no neighbours, and a rough one gains nothing by inducing runs.
    Whichever does not lower the variance at runs that are left out is dropped, as it would only cost time.
    A smooth function of many inputs needs all the inducing runs that can be afforded.

    Args:
        prior: the kernel, the `(n, D)` runs and their noise.
        tree: of the runs.
        shuffled: all rows, in a random order.
        problems: how many share the time and the memory.
    """
    z, candidates = prior[1], shuffled[:CANDIDATES]
    bare, both = (_residual(*prior, candidates, most) for most in (0, INDUCING))
    probes = shuffled[~torch.isin(shuffled, both.inducing)][-_PROBES:]
    if len(probes) == 0:
        return both, 0
    rows = tree.nearest_others(z, probes, NEIGHBOURS)
    best, without_neighbours, without_inducing = (
        residual.local(z[probes, None], near).variance.log().mean()
        for residual, near in ((both, rows), (both, rows[:, :0]), (bare, rows))
    )
    neighbours = min(NEIGHBOURS, len(z)) if without_neighbours > best + _DISPENSABLE else 0
    if neighbours and without_inducing < best + _DISPENSABLE:
        return bare, neighbours
    most = int(INDUCING * min(_EXTENDED, math.sqrt(_WORK / (len(z) * problems))))
    if neighbours and len(both.inducing) == INDUCING < most and without_inducing > best + _VALUABLE:
        return _residual(*prior, candidates, most), neighbours
    return both, neighbours


def _residual(kernel: Kernel, z: Tensor, noise: Tensor, candidates: Tensor, most: int) -> Residual:
    # No estimate from n runs has less than 1/n of their noise, so a residual of that order goes unnoticed.
    pivots, factor, _ = pivoted_cholesky(kernel, z[candidates], 1 / noise.reciprocal().sum(), most)
    return Residual(kernel, z, noise, candidates[pivots], factor)


def pivoted_cholesky(kernel: Kernel, z: Tensor, enough: Tensor, most: int) -> tuple[Tensor, Tensor, Tensor]:
    """Pick the point of most variance given those before, until none has over `enough` or `most` are picked.

    Returns:
        The rows picked, the Cholesky factor of their covariance, and each point's variance given them.
    """
    left = variances(kernel, z)
    enough = torch.maximum(enough, 0.1 * least_noise(left.max()))
    columns, pivots = z.new_zeros(min(most, len(z)), len(z)), list[int]()
    while (done := len(pivots)) < len(columns) and left.max() > enough:
        pivots.append(pivot := int(left.argmax()))
        column = dense(kernel, z[pivot, None], z)[0] - columns[:done, pivot] @ columns[:done]
        columns[done] = column / left[pivot].sqrt()
        left -= columns[done].square()
    rows = torch.tensor(pivots, dtype=torch.long, device=z.device)
    return rows, columns[: len(rows), rows].T.tril(), left
