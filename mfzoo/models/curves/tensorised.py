"""Kriging of whole curves under the covariance R_t ⊗ R_x (Kerleguer, section 2.2 and appendix B).

The weights of the runs come from R_x alone, and the search sees the curves only through their `n × n` Gram
matrix. R_t is held as a root of `n` rows.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import Affine, StandardRuns
from mfzoo.inference.estimators import loss_of
from mfzoo.inference.linalg import diagonal, outer
from mfzoo.inference.loss import Selection
from mfzoo.inference.search import search
from mfzoo.models.levels.basis import Basis
from mfzoo.models.levels.exact import ALL, ExactLevel
from mfzoo.models.levels.noise import Noise

_TOLERANCE, _RESTARTS = 1e-2, 2
_TIKHONOV = 1e-3  # ε of (B.8), beside R_t's largest eigenvalue
_EXACT = 1e-14  # a mean square below this, in standardised units, is rounding


class Tensorised(ExactLevel):
    """R_x with a constant trend: a GP on the inputs, whose own outputs play no part.

    Args:
        x: `(N, n, d)` standardised inputs.
        gram: `(N, n, n)` mean products over time of the standardised curves.
        noise: `(N, n)` known variances in the same units, or `None` to learn their share.
        kernel: unbatched.
    """

    def __init__(self, x: Tensor, gram: Tensor, noise: Tensor | None, kernel: Kernel) -> None:
        nothing, spread = torch.zeros_like(x[..., 0]), diagonal(gram).mean(-1, keepdim=True) + _EXACT
        runs = StandardRuns(x, nothing, None if noise is None else noise / spread, nothing.long())
        super().__init__(x, nothing, kernel, Basis("constant", x, Affine(x, x)), Noise([runs]))
        self.gram = gram

    def squared_errors(self, selection: Selection, gram: Tensor) -> Tensor:
        """Return the sum of the squared leave-one-out errors, (2.19), in the closed form of (B.4)."""
        factor, failed = torch.linalg.cholesky_ex(self.own_covariance(selection))
        identity = torch.eye(factor.shape[-1], dtype=factor.dtype, device=factor.device)
        half = torch.linalg.solve_triangular(factor, identity, upper=False)
        inverse = half.mT @ half
        sums = inverse.sum(-1)
        precision = inverse - outer(sums, sums) / sums.sum(-1)[..., None, None]
        misses = precision / diagonal(precision).unsqueeze(-1)
        return (misses @ selection.pairs(gram) * misses).sum((-2, -1)).masked_fill(failed != 0, math.inf)

    def fit(self, rng: np.random.Generator, gram: Tensor | None = None) -> None:
        """Freeze the length scales that minimise the leave-one-out error of the curves with this Gram matrix.

        A few runs leave that error flat in most directions, so the usual priors weigh in, against as many
        errors as there are independent ones.
        """
        gram, runs = self.gram if gram is None else gram, self.x.shape[-2]
        shapes = diagonal(gram).sum(-1).square() / (gram.square().sum((-2, -1)) + _EXACT**2)

        def criterion(selection: Selection) -> Tensor:
            errors = self.squared_errors(selection, gram).clamp_min(0) + _EXACT
            return (runs - 1) / 2 * selection.whole(shapes) * errors.log()

        self._settle(criterion if runs > 2 else None, rng)

    def leave_unfitted(self) -> None:
        """Freeze the hyperparameters at the medians of their priors."""
        space = self.space()
        space.settle(self.x.new_zeros(1, len(self.x), len(space)))
        self.condition()

    def left_out(self) -> tuple[Tensor, Tensor]:
        """Return the `(N, n, n)` map from curves to their leave-one-out errors, and `(N, n)` variances."""
        precision, variance = self.solution.precision()[1][0], self.solution.leave_one_out()[1]
        latent = (variance - self.noise.at_runs(ALL)).clamp_min(0)[0]
        return precision * variance[0].unsqueeze(-1), latent

    def root(self, curves: Tensor) -> Tensor:
        """Return `(..., N, n, T)` rows whose products sum to the estimate of R_t, (2.18).

        The trend takes one degree of freedom, and the mean of a variance so estimated takes two more.
        """
        solution, runs = self.solution, curves.shape[-2]
        white = torch.linalg.solve_triangular(solution.factor[0], curves, upper=False)
        trend = solution.basis[0] / solution.gram_factor[0]
        return (white - trend @ (trend.mT @ white)) / max(runs - 3, 1) ** 0.5

    def _settle(self, criterion: Callable[[Selection], Tensor] | None, rng: np.random.Generator) -> None:
        if criterion is None:
            return self.leave_unfitted()
        space = self.space()
        modes = search(loss_of(self, space, criterion, prior=True), _RESTARTS, _TOLERANCE, self.sizes, rng)
        space.settle(modes.point[:1])
        return self.condition()


def gram_of(curves: Tensor) -> Tensor:
    return curves @ curves.mT / curves.shape[-1]


def decorrelated(curves: Tensor, root: Tensor) -> Tensor:
    """Return Z R_t⁻¹ diag(R_t⁻¹)⁻¹, whose simplified leave-one-out is the full one of Z, (B.2) with (B.8)."""
    _, singular, axes = torch.linalg.svd(root, full_matrices=False)
    values = (singular / singular[..., :1]).nan_to_num(0.0).square()
    inverse = axes * (values / (values.square() + _TIKHONOV**2)).unsqueeze(-1)
    sharpness = (inverse * axes).sum(-2, keepdim=True)
    live = sharpness > _EXACT * sharpness.amax(-1, keepdim=True)
    return torch.where(live, curves @ axes.mT @ inverse / sharpness, 0.0)
