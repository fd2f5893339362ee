"""Whether a level's gradients contradict its values, as a wrong sign or degrees for radians would.

Given the gradients, a GP predicts the differences between the values, as a sum with a term for each input.
Each term should have the coefficient one. We regress the values on the terms, under a grid of length scales
and noises, and free the coefficients that clearly improve the likelihood.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import torch
from scipy.stats import t as student
from torch import Tensor

from mfzoo.data.gradients import as_derivatives
from mfzoo.gp.named_kernels import built_for
from mfzoo.gp.observations import ObservedRows
from mfzoo.inference.linalg import add_diagonal, diagonal, log_determinant
from mfzoo.kernels import GaussianKernel
from mfzoo.kernels.observed import Observed, covariances
from mfzoo.kernels.warp import evening_strength, warp, warp_slope

_LENGTHS = (0.05, 0.12, 0.3, 0.8, 2.5)  # as shares of the region's diagonal
_GRADIENT_NOISES, _VALUE_NOISES = (1e-7, 1e-3, 0.1, 1e3), (1e-7, 1e-4, 1e-2, 1.0)  # shares of their variances
FEWEST_TO_CHECK = 5  # runs
_ROWS, _FEWEST_RUNS = 300, 14  # in the regression, which takes a subset of many runs
_PENALTY, _EVIDENCE = 3.0, 3.0  # in log likelihood: for each free coefficient, and for having any
_CHANCE = 1e-3  # of a coefficient so far from one, or from zero, by accident
_HARMLESS = 0.04  # by which a factor may differ from one
DEGREES = 180 / math.pi
_SLIPS = (-1, DEGREES, 1 / DEGREES, *(10.0**power for power in (-6, -3, -2, -1, 1, 2, 3, 6)))
_PRECISE = 0.15  # a factor's standard error, as a share of it, within which it is a finding
_BEYOND_DOUBT = 0.01  # the same, within which one input's factor need be no usual slip
_USELESS = 5.0  # in log likelihood, by which the values are likelier if the gradients are ignored


class _SlopeFit(NamedTuple):
    """The best fit over the grid with some coefficients free. Each of those is for a group of inputs."""

    groups: list[list[int]]
    score: float
    factors: np.ndarray
    errors: np.ndarray


@torch.no_grad()
def contradictions(x: Tensor, y: Tensor, gradients: Tensor) -> dict[int, float]:
    """Return, for each column whose derivatives are wrong, the factor that would make them fit the values.

    Columns of zeros that the values belie have infinity. If the gradients mislead and no factors mend that,
    every column has NaN.

    Args:
        x: `(n, d)` standardised inputs of one problem.
        y: `(n,)` its outputs, NaN where missing.
        gradients: `(n, d)`, NaN where not known.
    """
    rows = _subset(y, gradients)
    # Unwarped, an input that spans decades would make right gradients look wrong.
    strength = evening_strength(x[None])
    x, y, gradients = warp(x, strength)[rows], y[rows], (gradients / warp_slope(x, strength))[rows]
    zeros = _false_zeros(x, y, gradients)
    return dict.fromkeys(zeros, math.inf) | _wrong_factors(x, y, _without(gradients, zeros))


def _false_zeros(x: Tensor, y: Tensor, gradients: Tensor) -> list[int]:
    """Return the columns that are zero throughout, if the values are clearly likelier without them.

    An adjoint leaves such a column for an input that it was not set up for, and no factor can mend it.
    """
    is_zero = (gradients == 0).any(0) & (gradients.nan_to_num() == 0).all(0)
    zeros = is_zero.nonzero()[:, 0].tolist()
    if not zeros or len(x) < FEWEST_TO_CHECK or (others := _without(gradients, zeros)).isnan().all():
        return []

    def score(given: Tensor) -> float:
        determinants, grams, noises = _on_grid(x, y, given)
        return _fitted(determinants[noises < 1], grams[noises < 1], [], len(x) - 1).score

    return zeros if score(others) > score(gradients) + _EVIDENCE else []


def _without(gradients: Tensor, columns: list[int]) -> Tensor:
    return gradients.index_fill(-1, gradients.new_tensor(columns, dtype=torch.long), torch.nan)


def _wrong_factors(x: Tensor, y: Tensor, gradients: Tensor) -> dict[int, float]:
    columns = (~gradients.isnan()).any(0).nonzero()[:, 0].tolist()
    most = len(x) + 1 - FEWEST_TO_CHECK  # free coefficients
    if not columns or most < 1:
        return {}
    determinants, grams, noises = _on_grid(x, y, gradients)
    ignoring, trusting = noises > 1, noises < 0.01

    def fitted(groups: list[list[int]]) -> _SlopeFit:
        return _fitted(determinants[~ignoring], grams[~ignoring], groups, len(x) - 1)

    def score(regression: _SlopeFit) -> float:
        return regression.score

    tried = [fitted([])]
    for _ in range(min(most, len(columns))):
        free = tried[-1].groups
        tried.append(max((fitted([*free, [each]]) for each in columns if [each] not in free), key=score))
    best = max([*tried, fitted([columns])], key=score)
    alone, trusted = (
        _fitted(determinants[part], grams[part], [], len(x) - 1).score for part in (ignoring, trusting)
    )
    found = {
        column: float(factor)
        for group, factor, error in zip(best.groups, best.factors, best.errors, strict=True)
        if _is_wrong(factor, error, len(x) - 1 - len(best.groups), group == columns)
        for column in group
    }
    if found and best.score > max(tried[0].score, alone) + _EVIDENCE:
        return found
    misleads = alone > trusted + _USELESS and alone > tried[0].score - 1
    return dict.fromkeys(columns, math.nan) if misleads else {}


def _is_wrong(factor: float, error: float, freedom: int, of_all: bool) -> bool:
    """Judge a coefficient with this standard error.

    One that may be zero shows only that the runs are too far apart for the gradients to tell. And one far run
    can give a single input any coefficient, so there only the usual slips count, and a factor that is far
    from one and very well determined.
    """
    far = student.isf(_CHANCE / 2, freedom)
    clear = abs(factor - 1) > max(far * error, _HARMLESS) and error < min(_PRECISE, 1 / far) * abs(factor)
    is_sharp = error < _BEYOND_DOUBT * abs(factor) and not 0.75 < factor < 1.3
    return clear and (of_all or is_sharp or any(0.75 < factor / slip < 1.3 for slip in _SLIPS))


def _subset(y: Tensor, gradients: Tensor) -> Tensor:
    """Return the rows to use, with those that have gradients first."""
    order = torch.from_numpy(np.random.default_rng(0).permutation(len(y))).to(y.device)
    order = order[gradients[order].isnan().all(-1).byte().argsort(stable=True)]
    return order[~y[order].isnan()][: max(_FEWEST_RUNS, _ROWS // (1 + gradients.shape[-1]))]


def _on_grid(x: Tensor, y: Tensor, gradients: Tensor) -> list[np.ndarray]:
    """Return each of the three things that `_grid` yields as one array."""
    return [torch.stack(part).cpu().numpy() for part in zip(*_grid(x, y, gradients), strict=True)]


def _grid(x: Tensor, y: Tensor, gradients: Tensor) -> Iterator[tuple[Tensor, Tensor, Tensor]]:
    """Yield log |cov(y | gradients)|, and the Gram matrix of each input's term and y, whitened by that.

    The third is the gradients' noise. With the largest they are ignored.
    """
    runs, width = x.shape
    rows = ObservedRows.of(x[None], y[None], as_derivatives(gradients[None]))
    observed = Observed(rows.x[0], rows.along[0], rows.regular_runs())
    by_input = rows.values[0, runs:, None] * rows.along[0, runs:, 1:]
    kernel = built_for(x.device, GaussianKernel)
    # Differences from the first run have no constant trend.
    contrasts = torch.cat([-torch.ones_like(y[1:, None]), torch.ones_like(y[1:]).diag()], -1)
    for length, noise in product(_LENGTHS, _GRADIENT_NOISES):
        kernel.lengthscale = x.new_tensor(length * math.sqrt(width))
        matrix = covariances(kernel, observed, observed)
        of_gradients, between = matrix[runs:, runs:], contrasts @ matrix[:runs, runs:]
        noisy = add_diagonal(of_gradients, noise * diagonal(of_gradients))
        weights = torch.linalg.solve(noisy, between.mT).mT
        prior = contrasts @ matrix[:runs, :runs] @ contrasts.mT
        columns = torch.cat([weights @ by_input, contrasts @ y[:, None]], -1)
        for own in _VALUE_NOISES:
            covariance = (
                prior - weights @ between.mT + own * diagonal(prior).mean() * contrasts @ contrasts.mT
            )
            factor, failed = torch.linalg.cholesky_ex(covariance + 1e-12 * contrasts @ contrasts.mT)
            if not failed:
                white = torch.linalg.solve_triangular(factor, columns, upper=False)
                yield log_determinant(factor), white.mT @ white, x.new_tensor(noise)


def _fitted(determinants: np.ndarray, grams: np.ndarray, groups: list[list[int]], freedom: int) -> _SlopeFit:
    """Regress what is left of y, with every coefficient at one, on the terms of the groups."""
    mixing = np.zeros((grams.shape[-1], len(groups) + 1))
    mixing[:-1, -1], mixing[-1, -1] = -1, 1
    for index, group in enumerate(groups):
        mixing[group, index] = 1
    gram = mixing.T @ grams @ mixing
    inverse, products = np.linalg.pinv(gram[:, :-1, :-1], 1e-13, hermitian=True), gram[:, :-1, -1:]
    excess = inverse @ products
    squares = np.maximum(gram[:, -1, -1] - (products * excess).sum((1, 2)), 1e-13 * grams[:, -1, -1] + 1e-300)
    variances = squares / (freedom - len(groups))
    scores = -(determinants + freedom * np.log(variances)) / 2 - _PENALTY * len(groups)
    best = scores.argmax()
    return _SlopeFit(
        groups, scores[best], 1 + excess[best, :, 0], np.sqrt(variances[best] * inverse[best].diagonal())
    )
