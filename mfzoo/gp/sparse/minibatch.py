"""A sparse level's hyperparameters, from minibatches of blocks of neighbouring runs.

The likelihood of a block is exact, so their sum is a composite likelihood. Half of the blocks are as dense as
the runs, and show the noise and the finest detail. The others are drawn from ever sparser subsets, up to one
that spans the domain, and show the long length scales.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.gp.noise import Noise
from mfzoo.gp.sparse.neighbours import NeighbourIndex, effective_lengthscales
from mfzoo.gp.sparse.process_group import SINGLE_PROCESS, ProcessGroup
from mfzoo.gp.sparse.residual import least_noise
from mfzoo.inference.linalg import add_diagonal, cholesky, diagonal, log_determinant, matvec, outer
from mfzoo.inference.loss import Loss, Selection
from mfzoo.inference.objectives import LOG_TWO_PI
from mfzoo.inference.search import search
from mfzoo.inference.space import Space
from mfzoo.kernels.dense import dense

_BLOCK, _BLOCKS, _FIRST_BLOCKS = 128, 8, 4  # runs in a block; blocks in a minibatch, and in the search's
_THINNING = 4  # from one subset to the next
_STEPS, _RATE, _MOMENTUM, _MEMORY = 120, 0.08, 0.8, 0.98
_RESTARTS, _TOLERANCE = 3, 0.1


class Training(NamedTuple):
    """The model y = basis · β + GP(z) + noise, for `N` problems of `n` runs.

    Args:
        kernel: of the GP.
        noise: of the runs.
        space: the parameters of those two.
        z: `(N, n, D)` inputs of the kernel.
        columns: `(N, n, p + 1)` basis, then y.
        ridge: `(p,)` prior precisions of β.
    """

    kernel: Kernel
    noise: Noise
    space: Space
    z: Tensor
    columns: Tensor
    ridge: Tensor


def train(
    training: Training, restarts: int | None, group: ProcessGroup, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """Search widely on one minibatch, and descend on others.

    Returns:
        The `(N, P)` coordinates of the hyperparameters, and the `(N,)` loss per run of the first minibatch.
    """
    z, space = training.z, training.space
    rows = next(_minibatches(z, torch.ones_like(z[:, :1]), _FIRST_BLOCKS, rng))
    loss, point = _loss(training, rows, 1.0, SINGLE_PROCESS), z.new_zeros(len(z), 0)
    if len(space):
        modes = search(loss, restarts or _RESTARTS, _TOLERANCE, [rows.shape[-1]], rng)
        point = group.broadcast(modes.point[0])
    if len(space) and z.shape[1] > _BLOCK:
        space.freeze_at(point[None])
        blocks = group.size * math.ceil(_BLOCKS / group.size)
        point = _descend(
            training, point, _minibatches(z, effective_lengthscales(training.kernel, z), blocks, rng), group
        )
    return point, loss(point[None])[0] / rows[0].numel()


def _descend(training: Training, point: Tensor, minibatches: Iterator[Tensor], group: ProcessGroup) -> Tensor:
    """Take Adam's steps from `(N, P)` coordinates, at a rate that falls to zero."""
    mean, square, runs = torch.zeros_like(point), torch.zeros_like(point), training.z.shape[1]
    for step, rows in enumerate(islice(minibatches, _STEPS), 1):
        loss = _loss(training, rows[:, group.share], runs / rows[0, group.share].numel(), group)
        value, gradient = (
            group.all_reduce(own) / group.size for own in loss.with_gradient(point, loss.owners(1))
        )
        mean, square = mean.lerp(gradient, 1 - _MOMENTUM), square.lerp(gradient.square(), 1 - _MEMORY)
        rate = _RATE * (1 + math.cos(math.pi * step / _STEPS)) / 2 / (1 - _MOMENTUM**step)
        point = point - rate * mean / (square / (1 - _MEMORY**step)).sqrt().clamp_min(1e-12)
        group.log({"minibatch_loss": value / runs})
    return point


def _minibatches(z: Tensor, lengthscales: Tensor, blocks: int, rng: np.random.Generator) -> Iterator[Tensor]:
    """Yield `(N, blocks, size)` rows without end; or all runs as one block, if they are that few."""
    runs = z.shape[1]
    size, order = min(runs, _BLOCK), torch.from_numpy(rng.permutation(runs)).to(z.device)
    count = math.ceil(math.log(runs / size, _THINNING))
    subsets = [order[: runs // _THINNING**thinned] for thinned in range(max(count, 1))]
    trees = [
        [NeighbourIndex(own[rows], unit) for own, unit in zip(z, lengthscales, strict=True)]
        for rows in subsets
    ]

    def block(scale: int) -> Tensor:
        if scale == count:
            return order[torch.from_numpy(rng.choice(runs, size, replace=False))].expand(len(z), -1)
        centres = z[:, subsets[scale][rng.integers(len(subsets[scale]))], None]
        found = (tree.nearest(centre, size) for tree, centre in zip(trees[scale], centres, strict=True))
        return subsets[scale][torch.cat(list(found))]

    sparser = cycle(range(count, 0, -1))
    while True:
        scales = [*islice(sparser, blocks // 2), *[0] * (blocks - blocks // 2)] if count else [0]
        yield torch.stack([block(scale) for scale in scales], 1)


def _loss(training: Training, rows: Tensor, weight: float, group: ProcessGroup) -> Loss:
    """Return the loss of `(N, B, b)` rows, each of which stands for `weight` runs."""
    problems = torch.arange(len(rows), device=rows.device)[:, None, None]
    blocks = [values[problems, rows] for values in (training.z, training.noise.given, training.columns)]
    criterion = partial(_criterion, training, blocks, weight, group)
    # Candidates are evaluated in chunks, which must be the same in all processes.
    return Loss(criterion, training.space, (len(rows), 2 * rows.shape[-1]), rows.device, True)


def _criterion(
    training: Training, blocks: list[Tensor], weight: float, group: ProcessGroup, selection: Selection
) -> Tensor:
    log_noise = training.noise.log_noise
    leading = (slice(None), *[None] * (log_noise.ndim - 2))  # blocks, then the candidates' batch shape
    z, given, columns = (selection.whole(values).transpose(0, 1)[leading] for values in blocks)
    matrices = dense(training.kernel, z, z)
    noise = given + log_noise.exp().sum(-1, keepdim=True) + least_noise(diagonal(matrices))
    return weight * block_likelihood(add_diagonal(matrices, noise), columns, training.ridge, group)


def block_likelihood(
    covariances: Tensor, columns: Tensor, ridge: Tensor, group: ProcessGroup = SINGLE_PROCESS
) -> Tensor:
    """Return minus the log likelihood of independent blocks, at the best coefficients common to them all.

    Args:
        covariances: `(B, *batch, b, b)`, for `B` blocks. The result is differentiable in these.
        columns: `(B, *batch, b, p + 1)` basis, then y.
        ridge: `(p,)` prior precisions of the coefficients.
        group: whose other blocks have the same coefficients. Each process returns the loss of its own.
    """
    factors, failed = cholesky(covariances.detach())
    white = torch.linalg.solve_triangular(factors, columns, upper=False)
    products = group.all_reduce((white[..., :-1].mT @ white).sum(0))
    gram = add_diagonal(products[..., :-1], ridge + 1e-12 * diagonal(products))
    coefficients = torch.cholesky_solve(products[..., -1:], cholesky(gram)[0]).squeeze(-1)
    residual = white[..., -1] - matvec(white[..., :-1], coefficients)
    terms = log_determinant(factors) + (residual.square() + LOG_TWO_PI).sum(-1)
    if covariances.requires_grad:  # Rasmussen and Williams (5.9); at their best, the coefficients add nothing
        alpha = torch.linalg.solve_triangular(factors.mT, residual.unsqueeze(-1), upper=True).squeeze(-1)
        linear = (covariances * torch.cholesky_inverse(factors).mT.sub_(outer(alpha, alpha))).sum((-2, -1))
        terms = terms + (linear - linear.detach())
    return terms.masked_fill(failed, math.inf).sum(0) / 2
