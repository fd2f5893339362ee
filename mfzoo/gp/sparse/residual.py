"""One problem's GP as features · w + residual, where w ~ N(0, I) stands for its values at inducing runs."""

import copy
from typing import NamedTuple

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.tracing import is_tracing
from mfzoo.gp.noise import Noise
from mfzoo.inference.linalg import add_diagonal, cholesky, outer, safe_cholesky
from mfzoo.inference.space import set_parameters
from mfzoo.kernels.dense import dense

ENTRIES = 2**19  # in one array; more points are taken in pieces
# Covariances cost the square of the number of neighbours, so their correlation is that of this many.
_STENCIL = 10


def least_noise(variance: Tensor) -> Tensor:
    """Return what keeps covariances clear of rounding: the `nugget` of a thousand runs of this variance."""
    return 1e-12 * (variance + 100)


def variances(kernel: Kernel, z: Tensor) -> Tensor:
    """Return the prior variances at `(n, D)` points, in pieces: a user's kernel may form a matrix."""
    return torch.cat([dense(kernel, piece, piece, diag=True) for piece in z.split(1024)])


def one_problem(kernel: Kernel, noise: Noise, z: Tensor, index: int) -> tuple[Kernel, Tensor, Tensor]:
    """Return the kernel, runs and noise variances of one of `N` problems with `(1, N)` hyperparameters."""
    kernel = copy.deepcopy(kernel)
    set_parameters(kernel, {name: value[0, index] for name, value in kernel.named_parameters()}, torch.Size())
    own = noise.given[index] + noise.log_noise[0, index].exp().sum()
    return kernel, z[index], own + least_noise(variances(kernel, z[index]))


class Stencil(NamedTuple):
    """The error of the residual's predictor, as a weighted sum over `s` places: a point, then its neighbours.

    Args:
        places: `(..., q, s, D)`.
        weights: `(..., q, s)`.
        rows: `(..., q, s)` index of each place among the runs.
        noise: `(..., q, s)` variance of each place's run; zero for the point itself.
        features: `(..., q, M)` weighted sum of the places' features.
    """

    places: Tensor
    weights: Tensor
    rows: Tensor
    noise: Tensor
    features: Tensor


class Local(NamedTuple):
    """The residual's predictor from `k` neighbours, at `(q, P)` points of which each `P` share theirs.

    Args:
        weights: `(q, P, k)` of the neighbours.
        features: `(q, P, M)` those of the points, less the weighted ones of the neighbours.
        variance: `(q,)` of its error at the first of the `P`.
        stencil: of that error.
    """

    weights: Tensor
    features: Tensor
    variance: Tensor
    stencil: Stencil


class Residual:
    """What is left of a GP once its values at some of the runs are known.

    Args:
        kernel: unbatched.
        z: `(n, D)` runs.
        noise: `(n,)` their variances.
        inducing: `(M,)` rows of those whose values are known.
        factor: `(M, M)` Cholesky factor of their covariance.
    """

    def __init__(self, kernel: Kernel, z: Tensor, noise: Tensor, inducing: Tensor, factor: Tensor) -> None:
        self.kernel, self.z, self.noise, self.inducing, self.factor = kernel, z, noise, inducing, factor
        self._kept: Tensor | None = None

    def keep_features(self) -> None:
        """Spend memory on quicker predictions."""
        self._kept = torch.cat([self.features(piece) for piece in self.z.split(1024)])

    def features(self, points: Tensor) -> Tensor:
        """Return the `(..., M)` features of `(..., D)` points."""
        if len(self.inducing) == 0:
            return points[..., :0]
        cross = dense(self.kernel, points.flatten(0, -2), self.z[self.inducing])
        solved = torch.linalg.solve_triangular(self.factor, cross.mT, upper=False).mT
        return solved.reshape(*points.shape[:-1], len(self.inducing))

    def at_runs(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Return the features of `(..., k)` runs, and the Cholesky factor of their residuals plus noise."""
        z = self.z[rows]
        features = self.features(z) if self._kept is None else self._kept[rows]
        matrix = add_diagonal(self._between(z, z) - features @ features.mT, self.noise[rows])
        if is_tracing():
            return features, safe_cholesky(matrix)
        factor, failed = cholesky(matrix)
        return features, safe_cholesky(matrix) if failed.any() else factor

    def local(self, points: Tensor, rows: Tensor) -> Local:
        """Predict the residual at `(q, P, D)` points from `(q, k)` runs, the nearest first."""
        (theirs, factor), own = self.at_runs(rows), self.features(points)
        cross = self._between(points, self.z[rows]) - own @ theirs.mT
        white = torch.linalg.solve_triangular(factor, cross.mT, upper=False)
        prior = variances(self.kernel, points[:, 0])

        def from_nearest(count: int) -> tuple[Tensor, Tensor, Tensor]:
            weights = torch.linalg.solve_triangular(
                factor[:, :count, :count].mT, white[:, :count], upper=True
            )
            variance = prior - own[:, 0].square().sum(-1) - white[:, :count, 0].square().sum(-1)
            floor = (prior * torch.finfo(prior.dtype).eps).clamp_min(1e-100)
            return weights.mT, own - weights.mT @ theirs[:, :count], torch.maximum(variance, floor)

        full, (weights, features, variance) = from_nearest(rows.shape[-1]), from_nearest(_STENCIL)
        stretch, few = (full[-1] / variance).sqrt().unsqueeze(-1), rows[:, :_STENCIL]
        stencil = Stencil(
            torch.cat([points[:, :1], self.z[few]], 1),
            torch.cat([stretch, -stretch * weights[:, 0]], -1),
            torch.nn.functional.pad(few, (1, 0), value=-1),
            torch.nn.functional.pad(self.noise[few], (1, 0)),
            stretch * features[:, 0],
        )
        return Local(*full, stencil)

    def covariance(self, a: Stencil, b: Stencil) -> Tensor:
        """Return the `(..., q, q')` covariance of two sets of errors."""
        batch = torch.broadcast_shapes(a.rows.shape[:-2], b.rows.shape[:-2])
        step = max(1, ENTRIES // max(1, batch.numel() * a.rows.shape[-2:].numel() * b.rows.shape[-1]))
        pieces = zip(b.places.split(step, -3), b.weights.split(step, -2), b.rows.split(step, -2), strict=True)
        return torch.cat([self._summed(a, *piece) for piece in pieces], -1) - a.features @ b.features.mT

    def _summed(self, a: Stencil, places: Tensor, weights: Tensor, rows: Tensor) -> Tensor:
        matrix = self._between(a.places.flatten(-3, -2), places.flatten(-3, -2))
        if rows.shape[-1] > 1:
            same = a.rows.flatten(-2).unsqueeze(-1) == rows.flatten(-2).unsqueeze(-2)
            matrix = torch.addcmul(matrix, same, a.noise.flatten(-2).unsqueeze(-1))
        summed = (a.weights.unsqueeze(-2) @ matrix.unflatten(-2, a.rows.shape[-2:])).squeeze(-2)
        return (summed.unflatten(-1, rows.shape[-2:]) * weights.unsqueeze(-3)).sum(-1)

    def _between(self, a: Tensor, b: Tensor) -> Tensor:
        return dense(self.kernel, a, b) if a.numel() and b.numel() else outer(a[..., 0], b[..., 0])
