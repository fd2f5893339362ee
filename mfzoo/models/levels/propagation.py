"""The moments of a GP's prediction when its last input columns, the features, are Gaussian."""

from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfzoo.inference.linalg import add_diagonal, diagonal, outer
from mfzoo.inference.search import sobol
from mfzoo.kernels import GaussianKernel
from mfzoo.kernels.dense import dense
from mfzoo.kernels.features import DeepGPKernel, FeatureKernel
from mfzoo.models.levels.exact import ExactBelief, ExactLevel, Site

# The closed form takes n² exponentials at each point, so beyond this many runs quadrature is much cheaper.
_CLOSED_FORM_RUNS = 128
_GAUSS_HERMITE = {1: 15, 2: 7}  # nodes along each feature, by the number of features
_SOBOL_PAIRS = 32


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


def cost_per_run(level: ExactLevel, features: int) -> int:
    """Return how many times the numbers of a plain prediction `propagate` holds."""
    return level.y.shape[-1] if has_closed_form(level) else len(_nodes(features)[0])


def propagate(level: ExactLevel, z: Tensor, covariance: Tensor) -> Propagated:
    """Return the moments at `(*extra, N, q, D)` points whose last k columns have this `(..., k, k)` covariance."""
    return (in_closed_form if has_closed_form(level) else by_quadrature)(level, z, covariance)


def by_quadrature(level: ExactLevel, z: Tensor, covariance: Tensor) -> Propagated:
    """Integrate by Gauss-Hermite, or for more than two features by a fixed Sobol rule."""
    count = covariance.shape[-1]
    nodes, weights = (z.new_tensor(values) for values in _nodes(count))
    # The floor keeps the slope, a difference quotient, clear of rounding error where the features are known.
    root = torch.linalg.cholesky(add_diagonal(covariance, 1e-12 + 1e-12 * diagonal(covariance)))
    steps = torch.nn.functional.pad((root @ nodes.T).movedim(-1, 0), (z.shape[-1] - count, 0))
    at_nodes = ExactBelief(level, Site(z + steps))
    values, variances = at_nodes.means.movedim(0, -1), at_nodes.variances.movedim(0, -1)
    means = values @ weights
    departures = values - means.unsqueeze(-1)
    along_nodes = ((departures * weights) @ nodes).unsqueeze(-1)
    slopes = torch.linalg.solve_triangular(root.mT.unsqueeze(-5), along_nodes, upper=True).squeeze(-1)
    return Propagated(means, (variances + departures.square()) @ weights, slopes)


def in_closed_form(level: ExactLevel, z: Tensor, covariance: Tensor) -> Propagated:
    """Integrate a Gaussian feature kernel exactly (Girard et al., 2003).

    The mean is linear and the variance quadratic in the vector k of covariances with the runs, so both follow
    from k's mean and covariance. That covariance is formed by `expm1`, and not as a difference of moments,
    whose rounding error the inverse of a nearly singular kernel matrix would blow up.
    """
    kernel, count = level.covar_module, covariance.shape[-1]
    (x, mean), (runs, known) = (part.unsqueeze(-4).tensor_split([-count], -1) for part in (z, level.x))
    inverse = kernel.feature_kernel.lengthscale.reciprocal()  # (S, N, 1, k)
    gaps = (mean * inverse).unsqueeze(-2) - (known * inverse).unsqueeze(-3)  # (..., q, n, k)
    spread = covariance.unsqueeze(-5) * outer(inverse, inverse)
    once, twice = (add_diagonal(times * spread, spread.new_ones(1)) for times in (1, 2))
    pulls = gaps @ torch.linalg.inv(once)
    log_factor = -((gaps * pulls).sum(-1) + once.logdet().unsqueeze(-1)) / 2
    product = dense(kernel.input_kernel, x, runs) * log_factor.exp()
    expected = product if kernel.discrepancy is None else product + dense(kernel.discrepancy, x, runs)
    at_mean = ExactBelief(level, Site(z), cross_covariance=expected)

    coupled = gaps @ torch.linalg.solve(twice, spread)
    alone = (once.logdet() / 2 - twice.logdet() / 4).unsqueeze(-1) - ((coupled @ spread) * pulls).sum(-1) / 2
    excess = (coupled @ gaps.mT + alone.unsqueeze(-1) + alone.unsqueeze(-2)).clamp_max(300).expm1()
    alpha, through_trend = level.solution.dual()
    precision = torch.cholesky_inverse(level.solution.factor) - through_trend @ through_trend.mT
    curvature = (outer(alpha, alpha) - precision).unsqueeze(-3)
    added = (((excess * curvature) @ product.unsqueeze(-1)).squeeze(-1) * product).sum(-1)
    slopes = -((product * alpha.unsqueeze(-2)).unsqueeze(-1) * pulls).sum(-2) * inverse
    return Propagated(at_mean.means, at_mean.variances + added, slopes)


@cache
def _nodes(features: int) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights for a standard normal vector, exact in its first two moments."""
    if features in _GAUSS_HERMITE:
        line, weights = np.polynomial.hermite_e.hermegauss(_GAUSS_HERMITE[features])
        grid = np.indices([len(line)] * features).reshape(features, -1).T
        return line[grid], (weights / weights.sum())[grid].prod(-1)
    uniform = sobol(max(_SOBOL_PAIRS, 2 * features), features, np.random.default_rng(0), torch.device("cpu"))
    half = torch.special.ndtri(uniform).numpy()
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.concatenate([half, -half]), np.full(2 * len(half), 1 / (2 * len(half)))
