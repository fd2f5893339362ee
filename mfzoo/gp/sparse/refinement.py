"""The hyperparameters of a smooth function under noise, from many more runs than a minibatch holds.

No block can show detail that only thousands of runs together raise above the noise, so blocks alone give too
smooth a kernel, and intervals that miss. But such a function is settled by its values u at a few inducing
runs. One pass condenses all runs into a few rows, y = A u + basis · β + N(0, I), which serve any kernel.
"""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.gp.sparse import selection
from mfzoo.gp.sparse.minibatch import Training, block_likelihood
from mfzoo.gp.sparse.process_group import ProcessGroup
from mfzoo.gp.sparse.residual import Residual, one_problem
from mfzoo.inference.linalg import add_diagonal, diagonal, outer
from mfzoo.inference.loss import Loss, Selection
from mfzoo.inference.search import polish
from mfzoo.kernels.dense import dense

_MOST_RUNS = 2**18
_SPARE = 1e-2  # of the variance that all runs can resolve: how little the inducing runs may leave to gain
_SETTLED = 1e-2  # of the noise: how much they may leave for the function to count as smooth
_PRECISE = 1e12  # a total precision of the runs beyond which sums of squares lose too many digits
_TOLERANCE = 0.3


class _Condensed(NamedTuple):
    """`(M, D)` inducing runs, `(m, M)` weights A, `(m, p + 1)` basis and y, and how many runs they hold."""

    z: Tensor
    weights: Tensor
    columns: Tensor
    runs: int


def refine(training: Training, point: Tensor, shuffled: Tensor, group: ProcessGroup) -> Tensor:
    """Return `(N, P)` coordinates, improved for the problems that are smooth, given all rows `shuffled`."""
    z, space, refined, rows = training.z, training.space, point.clone(), shuffled[:_MOST_RUNS]
    for index, start in enumerate(point if len(space) else []):
        space.freeze_at(point[None])
        if (condensed := _condense(training, index, rows, group)) is not None:
            criterion = partial(_criterion, training, condensed, training.noise.log_noise[0, index])
            loss = Loss(criterion, space, (1, len(condensed.columns)), z.device, True)
            refined[index] = polish(loss, start[None, None], _TOLERANCE).point[0, 0]
    return refined


def _condense(training: Training, index: int, rows: Tensor, group: ProcessGroup) -> _Condensed | None:
    kernel, z, noise = one_problem(training.kernel, training.noise, training.z, index)
    precision, candidates = noise[rows].reciprocal().sum(), rows[: selection.CANDIDATES]
    if precision > _PRECISE:
        return None
    pivots, factor, left = selection.pivoted_cholesky(
        kernel, z[candidates], _SPARE / precision, selection.INDUCING
    )
    if len(pivots) == 0 or (left / noise[candidates]).mean() > _SETTLED:
        return None
    residual, size = Residual(kernel, z, noise, candidates[pivots], factor), len(pivots)
    gram = z.new_zeros(2 * [size + training.columns.shape[-1]])
    for some in rows.split(1024)[group.share]:
        columns = torch.cat([residual.features(z[some]), training.columns[index, some]], -1)
        gram.addmm_(columns.T, columns / noise[some].unsqueeze(-1))
    root = _square_root(group.all_reduce(gram))
    weights = torch.linalg.solve_triangular(factor, root[:, :size], upper=False, left=False)
    return _Condensed(z[residual.inducing], weights, root[:, size:], len(rows))


def _square_root(gram: Tensor) -> Tensor:
    """Return R with RᵀR = `gram`, which may be singular and have columns of very different sizes."""
    sizes = diagonal(gram).sqrt().clamp_min(1e-100)
    values, axes = torch.linalg.eigh(gram / outer(sizes, sizes))
    return (axes * values.clamp_min(0).sqrt()).T * sizes


def _criterion(training: Training, condensed: _Condensed, log_noise: Tensor, _: Selection) -> Tensor:
    """Return minus the log likelihood, up to a constant, given the noise at which the runs were condensed."""
    z, weights, columns, runs = condensed
    log_ratio = (training.noise.log_noise - log_noise).sum(-1)
    covariance = weights @ dense(training.kernel, z, z) @ weights.T
    covariance = add_diagonal(covariance, log_ratio.exp().unsqueeze(-1))
    return block_likelihood(covariance[None], columns, training.ridge) + (runs - len(columns)) * log_ratio / 2
