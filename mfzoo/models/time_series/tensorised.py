"""Kriging of whole curves under the covariance R_t ⊗ R_x (Kerleguer, section 2.2 and appendix B).

The weights of the runs come from R_x alone, and the search sees the curves only through their `n × n` Gram
matrix. R_t is held as a root of `n` rows.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import Affine, StandardRuns
from mfzoo.gp.basis import Basis
from mfzoo.gp.exact import ALL, ExactLevel, ExactPosterior
from mfzoo.gp.noise import Noise
from mfzoo.gp.points import Points
from mfzoo.inference.estimators import loss_of, mode_tolerance
from mfzoo.inference.linalg import diagonal, outer
from mfzoo.inference.loss import Selection
from mfzoo.inference.priors import Prior
from mfzoo.inference.sampling import sample
from mfzoo.inference.search import search

MANY_RUNS = 48  # above which the best hyperparameters stand for all
_RESTARTS, _SAMPLES, _TRIES = 2, 16, 21
_LONGEST = 30.0  # length scale: beyond it, what kriging leaves of R_x is rounding error
_TIKHONOV = 1e-3  # ε of (B.8), beside R_t's largest eigenvalue
_EXACT = 1e-14  # a mean square below this, in standardised units, is rounding


class Tensorised(ExactLevel):
    """R_x with a constant trend: a GP on the inputs, whose own outputs play no part.

    Each of `M` samples of the hyperparameters has its own estimate of R_t. They are taken to share one
    shape and to differ in `size`, so that their mixture is again a tensor product.

    Args:
        x: `(N, n, d)` standardised inputs.
        gram: `(N, n, n)` mean products over time of the standardised curves.
        noise: `(N, n)` known variances in the same units, or `None` to learn their share.
        kernel: unbatched.
    """

    def __init__(self, x: Tensor, gram: Tensor, noise: Tensor | None, kernel: Kernel) -> None:
        nothing, variance = torch.zeros_like(x[..., 0]), diagonal(gram).mean(-1, keepdim=True) + _EXACT
        runs = StandardRuns(x, nothing, None if noise is None else noise / variance, nothing.long())
        super().__init__(x, nothing, kernel, Basis("constant", x, Affine(x, x)), Noise([runs]))
        self.gram = gram
        # The trend takes one degree of freedom, and the mean of a variance so estimated takes two more.
        self._freedom = max(x.shape[-2] - 3, 1)

    def prior_of(self, name: str) -> Prior | Sequence[Prior] | None:
        prior = super().prior_of(name)
        if name.endswith("raw_lengthscale") and isinstance(prior, Prior):
            return prior._replace(most=math.log(_LONGEST))
        return prior

    def squared_errors(self, selection: Selection, gram: Tensor) -> Tensor:
        """Return the sum of the squared leave-one-out errors, (2.19), in the closed form of (B.4)."""
        factor, failed = torch.linalg.cholesky_ex(self.own_covariance(selection))
        half = _inverse(factor)
        inverse = half.mT @ half
        sums = inverse.sum(-1)
        precision = inverse - outer(sums, sums) / sums.sum(-1)[..., None, None]
        error_map = precision / diagonal(precision).unsqueeze(-1)
        return (
            (error_map @ selection.pairs(gram) * error_map).sum((-2, -1)).masked_fill(failed != 0, math.inf)
        )

    def fit_to_curves(
        self, rng: np.random.Generator, samples: int | None, gram: Tensor | None = None
    ) -> None:
        """Freeze length scales with a small leave-one-out error, of the curves with this Gram matrix.

        A few runs leave that error flat in most directions. So it counts as the likelihood of as many errors
        as there are independent ones, the usual priors weigh in, and samples are drawn around the minimum.
        """
        gram, runs = self.gram if gram is None else gram, self.x.shape[-2]
        if runs < 3:
            return self.leave_unfitted()
        shapes = diagonal(gram).sum(-1).square() / (gram.square().sum((-2, -1)) + _EXACT**2)

        def criterion(selection: Selection) -> Tensor:
            errors = self.squared_errors(selection, gram).clamp_min(0) + _EXACT
            return (runs - 1) / 2 * selection.whole(shapes) * errors.log()

        average_over(self, criterion, _RESTARTS, 1 if runs > MANY_RUNS else samples or _SAMPLES, rng)
        return self.condition()

    def leave_unfitted(self) -> None:
        """Freeze the hyperparameters at the medians of their priors."""
        space = self.space()
        space.freeze_at(self.x.new_zeros(1, len(self.x), len(space)))
        self.condition()

    def condition(self) -> None:
        super().condition()
        half, trend = _inverse(self.solution.factor), self.solution.basis / self.solution.gram_factor
        white = (half - trend @ (trend.mT @ half)) / self._freedom**0.5
        # `(M, N)` mean of R_t's diagonal.
        self.size = (white @ self.gram * white).sum((-2, -1)).clamp_min(_EXACT)
        if self.x.shape[-2] == 1:
            self.size = torch.ones_like(self.size)
        rows = white * (self.weights / self.size).sqrt()[..., None, None]
        self._whitening = torch.linalg.qr(rows.transpose(0, 1).flatten(1, 2), mode="r").R

    def root(self, curves: Tensor) -> Tensor:
        """Return `(..., N, n, T)` rows whose products sum to the shape of R_t, from (2.18)."""
        return self._whitening @ curves

    def noise_share(self) -> Tensor:
        """Return the `(N,)` variance of a new run, as a multiple of R_t."""
        return (self.size * self.noise.at_new_run()).mean(0)

    def left_out(self) -> tuple[Tensor, Tensor]:
        """Return the `(N, n, n)` map from curves to leave-one-out errors, and `(N, n)` shares of R_t."""
        precision, variance = self.solution.precision()[1], self.solution.leave_one_out()[1]
        error_map = precision * variance.unsqueeze(-1)
        latent = (variance - self.noise.at_runs(ALL)).clamp_min(0)
        apart = error_map - error_map.mean(0)
        between = (apart @ self.gram * apart).sum(-1)
        return error_map.mean(0), (self.size.unsqueeze(-1) * latent + between).mean(0)


class Kriged:
    """A `Tensorised` at `(*extra, N, q, d)` standardised inputs.

    Attributes:
        weights: `(*extra, N, q, n)` of the runs in the mean, (2.13).
        variance: `(*extra, N, q)` multiples of R_t that are left, (2.14).
    """

    def __init__(self, level: Tensorised, x: Tensor) -> None:
        self._level, self._posterior = level, ExactPosterior(level, Points(x))
        weights = self._posterior.run_weights()
        self.weights = weights.mean(-4)
        self._apart = weights - self.weights.unsqueeze(-4)
        between = (self._apart @ level.gram * self._apart).sum(-1).clamp_min(0)
        self.variance = (level.size.unsqueeze(-1) * self._posterior.variances + between).mean(-3)

    def covariance(self, other: "Kriged") -> Tensor:
        within = self._level.size[..., None, None] * self._posterior.covariances(other._posterior)
        return (within + self._apart @ self._level.gram @ other._apart.mT).mean(-4)


def average_over(
    level: ExactLevel,
    criterion: Callable[[Selection], Tensor],
    restarts: int,
    samples: int,
    rng: np.random.Generator,
) -> Tensor:
    """Freeze a level at samples of its prior times exp(−`criterion`), and return the `(N,)` least loss."""
    space = level.space()
    loss = loss_of(level, space, criterion, prior=True)
    modes = search(loss, restarts, mode_tolerance(loss.size), level.sizes, rng)
    space.freeze_at(
        modes.point[:1] if samples == 1 else sample(loss, modes, samples, samples * _TRIES, rng).points
    )
    return modes.value[0]


def gram_of(curves: Tensor) -> Tensor:
    return curves @ curves.mT / curves.shape[-1]


def decorrelated(curves: Tensor, root: Tensor) -> Tensor:
    """Return Z R_t⁻¹ diag(R_t⁻¹)⁻¹, whose simplified leave-one-out is the full one of Z, (B.2) with (B.8)."""
    _, singular, axes = torch.linalg.svd(root, full_matrices=False)
    values = (singular / singular[..., :1]).nan_to_num(0.0).square()
    inverse = axes * (values / (values.square() + _TIKHONOV**2)).unsqueeze(-1)
    precisions = (inverse * axes).sum(-2, keepdim=True)
    live = precisions > _EXACT * precisions.amax(-1, keepdim=True)
    return torch.where(live, curves @ axes.mT @ inverse / precisions, 0.0)


def _inverse(factor: Tensor) -> Tensor:
    identity = torch.eye(factor.shape[-1], dtype=factor.dtype, device=factor.device)
    return torch.linalg.solve_triangular(factor, identity, upper=False)
