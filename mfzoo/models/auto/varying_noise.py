"""Noise that varies with the inputs, where the leave-one-out residuals show it.

The logarithm of its variance is a quadratic in each input, fitted to those residuals by Fisher scoring.
"""

import math

import torch
from torch import Tensor

from mfzoo.inference.linalg import diagonal, matvec

FEWEST_RUNS = 20
_FREEDOM = 8  # of the Student residuals, so that one large one shows nothing
_STUDENT_SCALE = 0.8  # its squared scale that best fits a standard normal variable
_LINEAR_STD, _SQUARE_STD = 1.5, 0.5  # of the log variance over the region, before any run is seen
_STEPS, _LONGEST_STEP = 12, 1.0
EVIDENCE = 4.0  # the log Bayes factor that varying noise needs


def log_factors(x: Tensor, coefficients: Tensor) -> Tensor:
    """Return the `(..., N, q)` logarithms of the factors on the noise variance."""
    return matvec(_terms(x), coefficients)


def fit(x: Tensor, errors: Tensor, latent: Tensor, noise: Tensor, counted: Tensor) -> tuple[Tensor, Tensor]:
    """Return the `(N, 2d + 1)` coefficients of `log_factors`, and whether each problem's runs call for them.

    Args:
        x: `(N, n, d)` inputs.
        errors: `(N, n)` of leave-one-out.
        latent: their variances without the noise.
        noise: `(N, 1)` constant variance that the factors multiply.
        counted: `(N, n)` runs to fit.
    """
    terms = _terms(x)
    coefficients, evidence = _mode(terms, errors, latent, noise, counted)
    return coefficients, evidence - _mode(terms[..., :1], errors, latent, noise, counted)[1] > EVIDENCE


def _terms(x: Tensor) -> Tensor:
    """Return terms whose coefficients are standard normal. Beyond the runs' range they stay as they are."""
    x, share = x.clamp(-0.5, 0.5), x.shape[-1] ** -0.5
    linear, square = _LINEAR_STD * math.sqrt(12) * x, _SQUARE_STD * math.sqrt(180) * (x * x - 1 / 12)
    return torch.cat([torch.full_like(x[..., :1], _LINEAR_STD), share * linear, share * square], -1)


def _mode(
    terms: Tensor, errors: Tensor, latent: Tensor, noise: Tensor, counted: Tensor
) -> tuple[Tensor, Tensor]:
    """Return the most probable coefficients, and Laplace's log evidence."""
    coefficients = torch.zeros_like(terms[:, 0])
    squares = errors.square().where(counted, 0.0) / _STUDENT_SCALE
    for _ in range(_STEPS):
        own = noise * matvec(terms, coefficients).exp()
        variances = latent + own
        shares, scores = counted * own / variances, squares / variances
        surplus = (_FREEDOM + 1) * scores / (_FREEDOM + scores) - 1
        information = terms.mT @ (terms * shares.square().unsqueeze(-1)) / 2
        diagonal(information).add_(1)
        step = torch.linalg.solve(information, matvec(terms.mT, shares * surplus) / 2 - coefficients)
        coefficients = coefficients + step / (step.norm(dim=-1, keepdim=True) / _LONGEST_STEP).clamp_min(1)
    deviance = (counted * (variances.log() + (_FREEDOM + 1) * (scores / _FREEDOM).log1p())).sum(-1)
    return coefficients, -(deviance + coefficients.square().sum(-1) + information.logdet()) / 2
