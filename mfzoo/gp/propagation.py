"""The moments of a GP's prediction when its last input columns, the features, are Gaussian."""

from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import roots_hermitenorm
from torch import Tensor

from mfzoo.data.tracing import is_tracing
from mfzoo.gp.exact import ExactLevel, ExactPosterior
from mfzoo.gp.points import Points
from mfzoo.inference.linalg import add_diagonal, diagonal, least_jitter, outer
from mfzoo.inference.search import sobol
from mfzoo.kernels import GaussianKernel
from mfzoo.kernels.dense import dense
from mfzoo.kernels.features import DeepGPKernel, FeatureKernel

# The closed form takes n² exponentials at each point, so beyond this many runs quadrature is much cheaper.
_CLOSED_FORM_RUNS = 64
_GAUSS_HERMITE = {1: 15, 2: 7}  # nodes along each feature, by the number of features
_SOBOL_PAIRS = 32
_MOST_ENTRIES = 2**20  # in one array; more points are taken in halves
_NEGLIGIBLE = 1e-12  # a node's weight
PRECISION = 1e-3  # that a variance in closed form must have


class Propagated(NamedTuple):
    """`(*extra, S, N, q)` means and variances, and the `(*extra, S, N, q, k)` expected slopes of the mean."""

    means: Tensor
    variances: Tensor
    slopes: Tensor


def has_closed_form(level: ExactLevel) -> bool:
    kernel = level.covar_module
    separable = isinstance(kernel, FeatureKernel) and not isinstance(kernel, DeepGPKernel)
    return (
        separable
        and isinstance(kernel.feature_kernel, GaussianKernel)
        and level.y.shape[-1] <= _CLOSED_FORM_RUNS
    )


def _cost_per_run(level: ExactLevel, features: int) -> int:
    """Return how many times the numbers of a plain prediction `propagate` holds."""
    return level.y.shape[-1] if has_closed_form(level) else len(gaussian_nodes(features)[0])


def propagate(level: ExactLevel, z: Tensor, covariance: Tensor) -> Propagated:
    """Return the moments at `(*extra, N, q, D)` points whose last k columns have this covariance."""
    axis = 0 if z.ndim > 3 and len(z) > 1 else z.ndim - 2
    entries = (
        z[..., 0, :, 0].numel() * level.solution.residual.numel() * _cost_per_run(level, covariance.shape[-1])
    )
    if entries > _MOST_ENTRIES and z.shape[axis] > 1 and not is_tracing():
        halves = (
            propagate(level, *half) for half in zip(z.chunk(2, axis), covariance.chunk(2, axis), strict=True)
        )
        result_axis = axis + 1 if axis else 0  # the results have the samples' axis before the points'
        return Propagated(*(torch.cat(parts, result_axis) for parts in zip(*halves, strict=True)))
    if not has_closed_form(level):
        return by_quadrature(level, z, covariance)
    exact, rounding = in_closed_form(level, z, covariance)
    spoiled = rounding > PRECISION * exact.variances  # only a nearly singular kernel matrix does this
    if not is_tracing() and not spoiled.any():
        return exact
    summed = by_quadrature(level, z, covariance)
    return exact._replace(variances=torch.where(spoiled, summed.variances, exact.variances))


def by_quadrature(level: ExactLevel, z: Tensor, covariance: Tensor) -> Propagated:
    """Integrate by Gauss-Hermite, or for more than two features by a fixed Sobol rule."""
    count = covariance.shape[-1]
    nodes, weights = (z.new_tensor(values) for values in gaussian_nodes(count))
    # The floor keeps the slope, a difference quotient, clear of rounding error where the features are known.
    floored = add_diagonal(covariance, 1e-12 + 1e-12 * diagonal(covariance))
    # A matrix that is beyond help gets NaN, and the others their answers.
    root = torch.linalg.cholesky_ex(add_diagonal(floored, least_jitter(floored, strict=False))).L
    steps = torch.nn.functional.pad((root @ nodes.T).movedim(-1, 0), (z.shape[-1] - count, 0))
    at_nodes = ExactPosterior(level, Points(z + steps))
    values, variances = at_nodes.means.movedim(0, -1), at_nodes.variances.movedim(0, -1)
    means = values @ weights
    departures = values - means.unsqueeze(-1)
    along_nodes = ((departures * weights) @ nodes).unsqueeze(-1)
    slopes = torch.linalg.solve_triangular(root.mT.unsqueeze(-5), along_nodes, upper=True).squeeze(-1)
    return Propagated(means, (variances + departures.square()) @ weights, slopes)


def in_closed_form(level: ExactLevel, z: Tensor, covariance: Tensor) -> tuple[Propagated, Tensor]:
    """Integrate a Gaussian feature kernel exactly (Girard et al., 2003), and bound the variance's rounding.

    The mean is linear and the variance quadratic in the vector k of covariances with the runs, so both follow
    from k's mean and covariance.
    """
    kernel, count = level.covar_module, covariance.shape[-1]
    (x, mean), (runs, known) = (part.tensor_split([-count], -1) for part in (z, level.x))
    x, runs, inverse = x.unsqueeze(-4), runs.unsqueeze(-4), kernel.feature_kernel.lengthscale.reciprocal()
    found = expected_gaussian(mean, known, inverse, covariance)
    product = dense(kernel.input_kernel, x, runs) * found.factor
    expected = product if kernel.discrepancy is None else product + dense(kernel.discrepancy, x, runs)
    at_mean = ExactPosterior(level, Points(z), cross_covariance=expected)
    alpha, through_trend = level.solution.alpha()
    precision = torch.cholesky_inverse(level.solution.factor) - through_trend @ through_trend.mT
    curvature, slopes = outer(alpha, alpha) - precision, found.slopes(product, alpha) * inverse
    variances = at_mean.variances + found.trace(product, curvature)
    return Propagated(at_mean.means, variances, slopes), found.rounding(product, curvature)


class ExpectedGaussian(NamedTuple):
    """The moments of the Gaussian correlations between uncertain features and `n` runs.

    The methods take the `(..., q, n)` mean of k, which is these correlations times whatever is certain.

    Args:
        factor: `(*extra, S, N, q, n)` means.
        excess: `(..., q, n, n)` covariances, over the products of the means.
        offsets: `(..., q, n, k)` minus the slopes of the means' logarithms, in length scales.
    """

    factor: Tensor
    excess: Tensor
    offsets: Tensor

    def trace(self, k: Tensor, matrix: Tensor) -> Tensor:
        """Return the trace of an `(S, N, n, n)` matrix times the covariance of k."""
        return (((self.excess * matrix.unsqueeze(-3)) @ k.unsqueeze(-1)).squeeze(-1) * k).sum(-1)

    @torch.no_grad()
    def rounding(self, k: Tensor, matrix: Tensor) -> Tensor:
        """Return a bound on the rounding error of `trace`."""
        stds = k.abs() * diagonal(self.excess).abs().sqrt()
        return (stds @ matrix.abs() * stds).sum(-1) * torch.finfo(k.dtype).eps

    def slopes(self, k: Tensor, alpha: Tensor) -> Tensor:
        """Return the `(..., q, k)` expected slopes of k · α, in length scales."""
        return -((k * alpha.unsqueeze(-2)).unsqueeze(-1) * self.offsets).sum(-2)


def expected_gaussian(mean: Tensor, known: Tensor, inverse: Tensor, covariance: Tensor) -> ExpectedGaussian:
    """Integrate over features of `(*extra, N, q, k)` mean, given the runs' and the inverse length scales.

    The covariance is formed by `expm1`, and not as a difference of moments, whose rounding error the inverse
    of a nearly singular kernel matrix would blow up.
    """
    gaps = (mean.unsqueeze(-4) * inverse).unsqueeze(-2) - (known * inverse).unsqueeze(-3)  # (..., q, n, k)
    scaled_covariance = covariance.unsqueeze(-5) * outer(inverse, inverse)
    once, twice = (add_diagonal(times * scaled_covariance, scaled_covariance.new_ones(1)) for times in (1, 2))
    offsets = gaps @ torch.linalg.inv(once)
    log_factor = -((gaps * offsets).sum(-1) + once.logdet().unsqueeze(-1)) / 2
    coupled = gaps @ torch.linalg.solve(twice, scaled_covariance)
    log_volume = (once.logdet() / 2 - twice.logdet() / 4).unsqueeze(-1)
    alone = log_volume - ((coupled @ scaled_covariance) * offsets).sum(-1) / 2
    excess = (coupled @ gaps.mT + alone.unsqueeze(-1) + alone.unsqueeze(-2)).clamp_max(300).expm1()
    return ExpectedGaussian(log_factor.exp(), excess, offsets)


@cache
def gaussian_nodes(features: int, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Return about `count` nodes and weights for a standard normal vector, exact in its first two moments."""
    if features in _GAUSS_HERMITE:
        line, weights = roots_hermitenorm(
            round(count ** (1 / features)) if count else _GAUSS_HERMITE[features]
        )
        grid = np.indices([len(line)] * features).reshape(features, -1).T
        weights = (weights / weights.sum())[grid].prod(-1)
        kept = weights > _NEGLIGIBLE
        return line[grid[kept]], weights[kept] / weights[kept].sum()
    pairs = max(count // 2 if count else _SOBOL_PAIRS, 2 * features)
    half = torch.special.ndtri(sobol(pairs, features, np.random.default_rng(0), torch.device("cpu"))).numpy()
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.concatenate([half, -half]), np.full(2 * len(half), 1 / (2 * len(half)))
