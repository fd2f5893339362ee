"""The exact moments of a code at Gaussian inputs, for a Gaussian kernel (Marque-Pucheu, appendix D).

The mean is linear and the variance quadratic in the trend's basis h and the covariances k with the runs, so
both follow from the first two moments of h and k. Those with h are Gaussian moments of a polynomial (lemma
3.1), which a short Gauss-Hermite rule gives exactly, whatever function the user wrote the polynomial as.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.gp.exact import ExactLevel, ExactPosterior
from mfzoo.gp.points import Points
from mfzoo.gp.propagation import PRECISION, expected_gaussian, gaussian_nodes
from mfzoo.inference.linalg import add_diagonal, diagonal, matvec, outer, solve_rows
from mfzoo.kernels.dense import dense
from mfzoo.models.nested.code import Code


class _CodeMoments(NamedTuple):
    """Each sample's `(..., S, N, q)` E[μ], E[σ²] and V[μ], and with one more axis μ's expected slopes."""

    means: Tensor
    own: Tensor
    carried: Tensor
    slopes: Tensor


class _Trend(NamedTuple):
    """The basis at uncertain inputs.

    Args:
        mean: `(..., N, q, p)`.
        root: `(..., N, q, nodes, p)`, whose product with itself is the covariance.
        slopes: `(..., N, q, k, p)` expected ones.
    """

    mean: Tensor
    root: Tensor
    slopes: Tensor


def in_closed_form(
    code: Code, z: Tensor, covariance: Tensor, noise: bool
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Return the mean, the variance, the code's own part in it, and the expected slopes.

    Args:
        code: with a Gaussian kernel.
        z: `(..., q, D)` means of its inputs.
        covariance: `(..., q, k, k)` of the first k.
        noise: whether to add that of a new run.
    """
    data, level, count = code.data, code.parts[0], covariance.shape[-1]
    ranges, scaling = data.inputs.scale[..., :count], data.outputs[0]
    standard = data.layout.flatten_inputs(covariance.flatten(-2)).unflatten(-1, (count, count))
    means, own, carried, slopes = _moments(level, data.standard_inputs(z), standard / outer(ranges, ranges))
    own = own + (means - means.mean(-3, keepdim=True)).square() + noise * level.noise.at_new_run()[..., None]
    variance, own_part = (code.as_columns(part.mean(-3) * scaling.scale**2) for part in (own + carried, own))
    slopes = (slopes.mean(-4) / ranges).movedim(-1, 0) * scaling.scale
    mean = code.as_columns(scaling.restore(means.mean(-3)))
    return mean, variance, own_part, code.as_columns(slopes).movedim(0, -1)


def _moments(level: ExactLevel, z: Tensor, covariance: Tensor) -> _CodeMoments:
    """Return the closed form, but for variances that a nearly singular kernel matrix spoils by rounding."""
    covariance = add_diagonal(covariance, 1e-20 + 1e-12 * diagonal(covariance))
    exact, rounding = _exactly(level, z, covariance)
    if not (spoiled := rounding > PRECISION * (exact.own + exact.carried)).any():
        return exact
    nodes, weights = map(z.new_tensor, gaussian_nodes(covariance.shape[-1]))
    at_nodes = level.posterior(_moved(z, torch.linalg.cholesky(covariance) @ nodes.T))
    own, carried = (
        v.movedim(0, -1) @ weights for v in (at_nodes.variances, (at_nodes.means - exact.means) ** 2)
    )
    return exact._replace(own=own.where(spoiled, exact.own), carried=carried.where(spoiled, exact.carried))


def _exactly(level: ExactLevel, z: Tensor, covariance: Tensor) -> tuple[_CodeMoments, Tensor]:
    """Return (D.5) and (D.8), and a bound on the rounding error of the variance."""
    count, solution = covariance.shape[-1], level.solution
    inverse = level.covar_module.base_kernel.lengthscale[..., :count].reciprocal()
    found = expected_gaussian(z[..., :count], level.x[..., :count], inverse, covariance)
    kernel = dense(level.covar_module, _own_part(z, count), _own_part(level.x, count)) * found.factor
    trend = _trend(level, z, covariance)
    at_mean = ExactPosterior(level, Points(z), cross_covariance=kernel, basis=trend.mean)
    # Weighting a Gaussian by the kernel of one run gives another Gaussian, closer to that run.
    tilted = _tilted_trend(level, z, covariance, inverse, found.offsets)
    mixed = kernel.unsqueeze(-1) * (tilted - trend.mean.unsqueeze(-4).unsqueeze(-2))  # Cov(k, h)
    root = trend.root.unsqueeze(-5).expand(*kernel.shape[:-1], -1, -1)

    (alpha, through_trend), beta = solution.alpha(), (level.centre + solution.coefficients).unsqueeze(-2)
    precision = torch.cholesky_inverse(solution.factor) - through_trend @ through_trend.mT
    own = at_mean.variances - found.trace(kernel, precision) + _whitened(level, root).square().sum((-2, -1))
    own = own - 2 * (_whitened(level, mixed) * through_trend.unsqueeze(-3)).sum((-2, -1))
    carried = found.trace(kernel, outer(alpha, alpha)) + matvec(root, beta).square().sum(-1)
    carried = carried + 2 * matvec(matvec(mixed, beta), alpha)
    slopes = found.slopes(kernel, alpha) * inverse + matvec(trend.slopes.unsqueeze(-5), beta)
    floor = level.prior_variance(Points(z)) * torch.finfo(z.dtype).eps
    moments = _CodeMoments(at_mean.means, torch.maximum(own, floor), carried.clamp_min(0), slopes)
    return moments, found.rounding(kernel, outer(alpha, alpha).abs() + precision.abs())


def _whitened(level: ExactLevel, rows: Tensor) -> Tensor:
    """Return `(..., S, N, q, many, p)` values of the basis in units of the coefficients' error."""
    return solve_rows(level.solution.gram_factor, rows.flatten(-3, -2)).unflatten(-2, rows.shape[-3:-1])


def _own_part(x: Tensor, count: int) -> Tensor:
    return torch.nn.functional.pad(x[..., count:], (count, 0)).unsqueeze(-4)


def _moved(z: Tensor, steps: Tensor) -> Tensor:
    """Return `z` moved along its first columns by `(..., q, k, many)` steps, as `(many, ..., q, D)`."""
    return z + torch.nn.functional.pad(steps.movedim(-1, 0), (0, z.shape[-1] - steps.shape[-2]))


def _trend(level: ExactLevel, z: Tensor, covariance: Tensor) -> _Trend:
    nodes, weights = map(z.new_tensor, gaussian_nodes(covariance.shape[-1]))
    factor = torch.linalg.cholesky(covariance)
    values = level.trend(_moved(z, factor @ nodes.T)).movedim(0, -2)
    departures = values - (weights @ values).unsqueeze(-2)
    slopes = torch.linalg.solve_triangular(factor.mT, (nodes.T * weights) @ departures, upper=True)
    return _Trend(weights @ values, weights.sqrt().unsqueeze(-1) * departures, slopes)


def _tilted_trend(
    level: ExactLevel, z: Tensor, covariance: Tensor, inverse: Tensor, offsets: Tensor
) -> Tensor:
    """Return the `(..., S, N, q, n, p)` mean of the basis under the Gaussian that each run's kernel tilts."""
    nodes, weights = map(z.new_tensor, gaussian_nodes(covariance.shape[-1]))
    scaled_covariance = covariance.unsqueeze(-5) * outer(inverse, inverse)
    narrower = torch.linalg.solve(
        add_diagonal(scaled_covariance, scaled_covariance.new_ones(1)), scaled_covariance
    )
    centres = _moved(z.unsqueeze(-4), -(scaled_covariance @ offsets.mT) / inverse.unsqueeze(-1))
    steps = torch.linalg.cholesky(narrower) @ nodes.T / inverse.unsqueeze(-1)
    return (level.trend(_moved(centres, steps.unsqueeze(0))).movedim(0, -1) @ weights).movedim(0, -2)
