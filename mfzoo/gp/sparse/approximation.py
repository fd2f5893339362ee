"""One problem's posterior, from inducing runs and nearest neighbours together.

The inducing values w and the trend's coefficients are learned from all the runs, whose residuals are taken as
independent between blocks (Snelson and Ghahramani, 2007). Given w, the residual at a point is predicted from
its nearest runs (Vecchia, 1988). With every run an inducing one, or one block and every run a neighbour, this
is the exact GP.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.gp.sparse.neighbours import NeighbourIndex
from mfzoo.gp.sparse.process_group import ProcessGroup
from mfzoo.gp.sparse.residual import ENTRIES, Residual, Stencil
from mfzoo.inference.linalg import diagonal
from mfzoo.inference.regression import INDISPENSABLE

_BLOCK, _BLOCKS_AT_ONCE = 256, 16


class SparsePrediction(NamedTuple):
    """A prediction at `(..., q)` points, each with `P` variants that share its neighbours.

    Args:
        values: `(..., q, P, t)` means, for each of `t` targets.
        variance: `(..., q)` of the residual's error.
        loadings: `(..., q, M + p)` of the error on independent standard normal errors of the coefficients.
        stencil: of the residual's error.
    """

    values: Tensor
    variance: Tensor
    loadings: Tensor
    stencil: Stencil


class Approximation:
    """The posterior of targets = basis · β + GP + noise. `condition` or `restore` completes it.

    Args:
        residual: the GP and the noise.
        neighbours: how many predict the residual at a point.
        tree: of the runs.
        basis: `(n, p)`.
        targets: `(n, t)` columns, each of which is predicted with the same weights.
    """

    def __init__(
        self, residual: Residual, neighbours: int, tree: NeighbourIndex, basis: Tensor, targets: Tensor
    ) -> None:
        self.residual, self.neighbours, self.tree = residual, neighbours, tree
        self._columns, self._terms = torch.cat([basis, targets], -1), basis.shape[-1]

    def condition(self, ridge: Tensor, group: ProcessGroup) -> None:
        """Learn the coefficients in one pass over the runs, given β's `(p,)` prior precisions.

        It is least squares by QR: on runs without noise, the normal equations would lose the prior.
        """
        prior = torch.cat([ridge.new_ones(len(self.residual.inducing)), ridge.sqrt()])
        width = len(self.residual.inducing) + self._columns.shape[-1]
        root, blocks = prior.new_zeros(width, width), self.tree.blocks(_BLOCK)[group.share]
        for start in range(0, len(blocks), _BLOCKS_AT_ONCE):
            whitened = (self._whitened(rows)[0] for rows in blocks[start : start + _BLOCKS_AT_ONCE])
            root = _triangle(root, *whitened)
        prior = torch.nn.functional.pad(prior.diag(), (0, width - len(prior)))
        self.restore(_triangle(prior, *group.gather(root))[: len(prior)])

    def restore(self, root: Tensor) -> None:
        """Take `[R, Rc]`, where the coefficients have the mean c and the precision RᵀR."""
        self.root = root.contiguous()
        self._root = self.root[:, : len(root)].contiguous()
        self.coefficients = torch.linalg.solve_triangular(self._root, self.root[:, len(root) :], upper=True)

    def predict(self, points: Tensor, basis: Tensor) -> SparsePrediction:
        """Predict at `(..., q, P, D)` points, with their `(..., q, P, p)` basis."""
        shape, points, basis = points.shape[:-2], points.flatten(0, -3), basis.flatten(0, -3)
        step = max(1, ENTRIES // ((self.neighbours + 1) * (len(self.root) + self.neighbours + 1)))
        pieces = [
            self._estimate(some, terms, self.tree.nearest(some[:, 0], self.neighbours))
            for some, terms in zip(points.split(step), basis.split(step), strict=True)
        ]
        flat = zip(*((*piece[:-1], *piece.stencil) for piece in pieces), strict=True)
        values, variance, loadings, *stencil = (torch.cat(part).unflatten(0, shape) for part in flat)
        return SparsePrediction(values, variance, loadings, Stencil(*stencil))

    def covariance(self, a: SparsePrediction, b: SparsePrediction) -> Tensor:
        return a.loadings @ b.loadings.mT + self.residual.covariance(a.stencil, b.stencil)

    def leave_one_out(self) -> Tensor:
        """Return the `(2, n)` mean and noise-free variance of each run's first target, given the others."""
        result = self._columns.new_empty(2, len(self._columns))
        for rows in self.tree.blocks(_BLOCK):
            result[:, rows] = self._left_out(rows)
        return result

    def _left_out(self, rows: Tensor) -> Tensor:
        # Given the rest of its block, a run is one row of the least squares. Sherman-Morrison takes it out.
        z, size = self.residual.z, len(self.root)
        whitened, factor = self._whitened(rows)
        alone = torch.linalg.solve_triangular(factor.mT, whitened, upper=True)
        alone = alone * diagonal(torch.cholesky_inverse(factor)).rsqrt().unsqueeze(-1)
        own_loadings = self._loadings(alone[:, :size])
        residual = alone[:, size] - alone[:, :size] @ self.coefficients[:, 0]
        others = self.tree.nearest_others(z, rows, self.neighbours)
        found = self._estimate(z[rows, None], self._columns[rows, None, : self._terms], others)
        shared = (found.loadings * own_loadings).sum(-1)
        kept = (1 - own_loadings.square().sum(-1)).clamp_min(INDISPENSABLE)
        variance = found.variance + found.loadings.square().sum(-1) + shared.square() / kept
        return torch.stack([found.values[:, 0, 0] - shared * residual / kept, variance])

    def _estimate(self, points: Tensor, basis: Tensor, rows: Tensor) -> SparsePrediction:
        local = self.residual.local(points, rows)
        explained, targets = (local.weights @ self._columns[rows]).tensor_split([self._terms], -1)
        design = torch.cat([local.features, basis - explained], -1)
        values = targets + design @ self.coefficients
        return SparsePrediction(values, local.variance, self._loadings(design[:, 0]), local.stencil)

    def _loadings(self, design: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._root.mT, design.mT, upper=False).mT

    def _whitened(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Return a block's features, basis and targets as rows with independent errors, and its factor."""
        features, factor = self.residual.at_runs(rows)
        columns = torch.cat([features, self._columns[rows]], -1)
        return torch.linalg.solve_triangular(factor, columns, upper=False), factor


def _triangle(*rows: Tensor) -> Tensor:
    return torch.linalg.qr(torch.cat(rows), mode="r").R
