import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

from mfzoo.inference import objectives
from mfzoo.inference.linalg import least_jitter, solve_rows
from mfzoo.inference.regression import Regression
from tests import references
from tests.runs import design, truth

X = design(7)
Y, BASIS = truth(X), references.polynomial("linear", X)
COVARIANCE = 2 * references.correlation("matern32", X, X, 0.4) + 0.05 * np.eye(7)
each_objective = pytest.mark.parametrize(
    "objective", [objectives.likelihood, objectives.restricted_likelihood, objectives.leave_one_out]
)


def regression(covariance=COVARIANCE, basis=BASIS, ridge=0.0, y=Y):
    return Regression(*map(torch.as_tensor, (covariance, y, basis, ridge * np.eye(basis.shape[-1]))))


def test_the_likelihood_is_the_gaussian_density_at_the_best_trend():
    assert_allclose(-objectives.likelihood(regression()), references.log_likelihood(COVARIANCE, BASIS, Y))


def test_the_restricted_likelihood_integrates_the_trend_out():
    marginal = multivariate_normal(cov=COVARIANCE + BASIS @ BASIS.T / 0.5).logpdf(Y)
    assert_allclose(-objectives.restricted_likelihood(regression(ridge=0.5)) + 1.5 * np.log(0.5), marginal)
    flat = references.restricted_log_likelihood(COVARIANCE, BASIS, Y)
    assert_allclose(-objectives.restricted_likelihood(regression()), flat)


def test_the_leave_one_out_density_equals_refitting():
    mean, variance = references.leave_one_out(COVARIANCE, BASIS, Y, 0.0)
    assert_allclose(-objectives.leave_one_out(regression()), norm(mean, variance**0.5).logpdf(Y).sum())


def test_a_run_with_a_trend_term_of_its_own_does_not_count_in_leave_one_out():
    own_term = regression(basis=np.c_[BASIS, np.eye(7)[0]])
    without = regression(COVARIANCE[1:, 1:], BASIS[1:], y=Y[1:])
    assert_allclose(objectives.leave_one_out(own_term), objectives.leave_one_out(without))


@each_objective
@pytest.mark.parametrize(
    ("basis", "ridge"),
    [(BASIS, 0.0), (BASIS, 0.5), (BASIS[:, :0], 0.0), (np.c_[BASIS, np.eye(7)[0]], 0.0)],
    ids=["flat", "ridge", "no trend", "own term"],
)
def test_the_closed_form_gradient(objective, basis, ridge):
    def value(matrix, y):
        return objective(regression((matrix + matrix.mT) / 2, basis, ridge, y))

    batch = torch.tensor(np.stack([COVARIANCE, COVARIANCE + np.eye(7)]), requires_grad=True)
    assert torch.autograd.gradcheck(value, (batch, torch.tensor(Y, requires_grad=True)))


@each_objective
def test_a_singular_member_is_infinite_and_leaves_the_others_whole(objective):
    batch = torch.tensor(np.stack([-COVARIANCE, COVARIANCE]), requires_grad=True)
    alone = torch.tensor(COVARIANCE, requires_grad=True)
    values, value = objective(regression(batch)), objective(regression(alone))
    (values.sum() + value).backward()
    assert values[0] == np.inf
    torch.testing.assert_close((values[1], batch.grad[1]), (value, alone.grad))


@pytest.mark.parametrize("unit", [1e-18, 1.0, 1e18])
def test_each_member_gets_the_least_jitter_in_its_own_units(unit):
    indefinite = np.ones((7, 7)) - 3e-7 * np.eye(7)
    jitter = least_jitter(torch.tensor(np.stack([COVARIANCE, indefinite]) * unit))
    assert_allclose(jitter[:, 0] / unit, [0, 1e-6], rtol=1e-3)


@pytest.mark.parametrize("transpose", [False, True])
def test_rows_with_extra_dimensions_are_solved_one_by_one(transpose):
    factor = np.linalg.cholesky(np.stack([COVARIANCE, COVARIANCE + np.eye(7)]))
    rows = np.random.default_rng(0).standard_normal((3, 4, 2, 5, 7))
    inverse = np.linalg.inv(factor)
    expected = rows @ (inverse if transpose else inverse.swapaxes(-1, -2))
    assert_allclose(solve_rows(torch.tensor(factor), torch.tensor(rows), transpose), expected)
