"""Kerleguer's appendix A, on nested runs without noise, where it is exact. Units are standardised."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.stats import multivariate_t

import mfzoo
from mfzoo.models import ConjugatePrior
from tests.references import correlation
from tests.runs import RUNS, X, design, truth

PRIOR = ConjugatePrior(shape=1.2, scale=0.3, rho_mean=1.5, rho_variance=2.0, trend_variance=3.0)
KERNEL, QUERY = "matern52-product", X - 0.5


class Problem(NamedTuple):
    """A level's runs, with its basis at them and then at the query, and the coefficients' prior."""

    x: np.ndarray
    y: np.ndarray
    basis: np.ndarray
    centre: np.ndarray
    spread: np.ndarray
    lengths: np.ndarray

    def marginal(self, lengths):
        basis = self.basis[: len(self.y)]
        shape = correlation(KERNEL, self.x, self.x, lengths) + basis @ self.spread @ basis.T
        return multivariate_t(basis @ self.centre, shape * PRIOR.scale / PRIOR.shape, df=2 * PRIOR.shape)

    def posterior(self):
        """Return the mean, the level's own part of the variance, and the coefficients' two moments."""
        n, both = len(self.y), np.vstack([self.x, QUERY])
        correlations = correlation(KERNEL, both, both, self.lengths)
        inverse, cross = np.linalg.inv(correlations[:n, :n]), correlations[n:, :n]
        basis, ridge = self.basis[:n], np.linalg.inv(self.spread)
        precision = basis.T @ inverse @ basis + ridge
        beta = np.linalg.solve(precision, basis.T @ inverse @ self.y + ridge @ self.centre)
        # Completing the square in β leaves this much for σ², whose distribution is again inverse gamma.
        left = self.y @ inverse @ self.y + self.centre @ ridge @ self.centre - beta @ precision @ beta
        variance = (PRIOR.scale + left / 2) / (PRIOR.shape + n / 2 - 1)
        sigma, gap = variance * np.linalg.inv(precision), self.basis[n:] - cross @ inverse @ basis
        mean = self.basis[n:] @ beta + cross @ inverse @ (self.y - basis @ beta)
        own = variance * (1 - np.diag(cross @ inverse @ cross.T)) + np.diag(gap @ sigma @ gap.T)
        return mean, own, beta, sigma


@cache
def fitted():
    x = design(24)
    y_low = truth(x, 0) + 0.3 * np.sin(9 * x.sum(-1))
    y_high = 2 * y_low[:12] + 0.5 * np.cos(7 * x[:12, 0]) * np.sin(6 * x[:12, 1])
    options = {"kernel": KERNEL, "noise": "zero", "estimator": "conjugate", "prior": PRIOR}
    return mfzoo.fit([(x, y_low), (x[:12], y_high)], "ar1", **options), y_low.std() / y_high.std()


def problem(level):
    model, unit = fitted()
    part = model.parts[level]
    x, y, lengths = (
        part.x[0].numpy(),
        part.y[0].numpy() / part.y[0].numpy().std(),  # the prior's units
        part.covar_module.base_kernel.lengthscale[0, 0].numpy(),
    )
    ones = np.ones((len(x) + len(QUERY), 1))
    if level == 0:
        return Problem(x, y, ones, np.zeros(1), np.diag([PRIOR.trend_variance]), lengths)
    low = problem(0)
    nested = (x[:, None] == low.x).all(-1).argmax(1)
    basis = np.c_[np.r_[low.y[nested], low.posterior()[0]], ones]
    spread = np.diag([PRIOR.rho_variance, PRIOR.trend_variance])
    return Problem(x, y, basis, np.array([PRIOR.rho_mean * unit, 0.0]), spread, lengths)


def test_the_moments_are_those_of_a9_and_a10():
    low_mean, low_variance, *_ = problem(0).posterior()
    mean, own, beta, sigma = problem(1).posterior()
    low, high = (part.posterior(torch.tensor(QUERY)[None]) for part in fitted()[0].parts)
    unit = fitted()[0].parts[1].y.numpy().std()
    assert_allclose([low.mean[0], high.mean[0] / unit], [low_mean, mean], atol=1e-6)
    assert_allclose(low.variance[0], low_variance, rtol=1e-5)
    assert_allclose(high.variance[0] / unit**2, (beta[0] ** 2 + sigma[0, 0]) * low_variance + own, rtol=1e-5)


@pytest.mark.parametrize("level", [0, 1])
def test_the_length_scales_maximise_the_student_marginal_likelihood(level):
    runs = problem(level)
    factors = np.exp(0.1 * np.vstack([np.eye(2), -np.eye(2)]))
    nearby = [runs.marginal(runs.lengths * factor).logpdf(runs.y) for factor in factors]
    assert runs.marginal(runs.lengths).logpdf(runs.y) > max(nearby)


def test_the_prior_is_saved_with_the_model(tmp_path):
    fitted()[0].save(tmp_path / "wing.mfzoo")
    assert mfzoo.load(tmp_path / "wing.mfzoo").prior == PRIOR


@pytest.mark.parametrize(
    ("options", "message"),
    [({"estimator": "conjugate", "noise": 0.1}, "given noise"), ({"prior": PRIOR}, "estimator='conjugate'")],
)
def test_options_that_do_not_go_together_are_errors(options, message):
    with pytest.raises(mfzoo.OptionError, match=message):
        mfzoo.fit(RUNS, "ar1", **options)


def test_a_prior_must_be_proper():
    with pytest.raises(mfzoo.OptionError, match="scale must be positive"):
        ConjugatePrior(scale=0.0)
