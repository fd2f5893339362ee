import re

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.stats import norm

import mfzoo
from mfzoo.data.designs import latin_hypercube
from mfzoo.evaluation import Report, rmse

X = latin_hypercube(400, 2, seed=5)


def cheap(x):
    return np.sin(7 * x[:, 0]) * np.cos(6 * x[:, 1])


def dear(x):
    return 1.2 * cheap(x) + 0.3 * x[:, 1]


@pytest.fixture(scope="module")
def nested():
    low, high = mfzoo.design([[0, 0], [1, 1]], [22, 16], nested=True, seed=1)
    return mfzoo.fit([(low, cheap(low)), (high, dear(high))])


def test_on_a_nested_design_it_counts_the_cheap_levels_error_and_loo_does_not(nested):
    true = rmse(nested.predict(X), dear(X))
    assert true / 2 < nested.expected_error() < 2 * true
    assert rmse(nested.loo(), nested.data.levels[1].y) < true / 3


def test_the_summary_and_the_report_give_it(nested):
    expected, answer = nested.expected_error(), Report(nested, q=1).answers()[0]
    assert nested.summary().levels[1]["expected RMSE"] == pytest.approx(expected)
    assert float(answer.bars[0].figure) == pytest.approx(expected, rel=0.05)
    assert nested.expected_error(X) == pytest.approx(expected, rel=0.15)


def test_of_one_gaussian_it_is_the_root_mean_variance():
    x = latin_hypercube(25, 2, seed=0)
    model = mfzoo.fit([(x, dear(x))], "kriging", estimator="loo", noise=0.01)
    for noise in (False, True):
        assert_allclose(model.expected_error(X, noise) ** 2, model.predict(X, noise=noise).variance.mean())


def test_it_is_raised_where_left_out_runs_show_the_variance_too_small():
    x = np.linspace(0, 1, 120)
    y = x + 0.1 * np.random.default_rng(0).normal(size=120)
    kernel = mfzoo.kernels.GaussianKernel()
    kernel.raw_lengthscale.requires_grad_(False)
    model = mfzoo.fit([(x, y)], "kriging", noise=1e-4, kernel=kernel, samples=1)
    assert model.predict(x, noise=True).std.max() < 0.02
    assert 0.05 < model.expected_error(noise=True) < 0.15


def test_it_has_a_number_for_each_member_and_output_in_the_form_of_the_query():
    x = np.stack([latin_hypercube(10, 2, seed=0), 5 * latin_hypercube(10, 2, seed=1)])
    y = np.stack([np.c_[dear(each / each.max()), 100 * dear(each / each.max())] for each in x])
    model = mfzoo.fit([(x, y)], "kriging")
    errors = model.expected_error()
    assert errors.shape == (2, 2)
    assert_allclose(errors[:, 1], 100 * errors[:, 0], rtol=1e-4)
    assert_allclose(errors[1, 0], mfzoo.fit([(x[1], y[1, :, 0])], "kriging").expected_error(), rtol=1e-4)
    assert isinstance(model.expected_error(torch.tensor(X)), torch.Tensor)
    with pytest.raises(mfzoo.DataError, match="no rows"):
        model.expected_error(X[:0])


def test_curves_have_it_at_each_time():
    problem = mfzoo.problems.get("pendulum")
    model, x = mfzoo.fit(problem.draw([40, 10], seed=0), "time-series"), problem.draw([200, 1], seed=1)[0][0]
    expected, true = model.expected_error(), rmse(model.predict(x), problem(x), axis=0)
    assert expected.shape == true.shape
    assert 0.5 < np.linalg.norm(expected) / np.linalg.norm(true) < 2
    assert model.summary().levels[1]["expected RMSE"] == pytest.approx(np.sqrt(np.mean(expected**2)))


def test_a_chain_has_that_of_its_last_output():
    problem = mfzoo.problems.chain("analytic")
    chain, x = mfzoo.fit_nested(problem.runs(problem.design(30, seed=0))), problem.design(300, seed=1)
    assert 1 / 3 < chain.expected_error() / rmse(chain.predict(x), problem(x)) < 3
    assert "expected RMSE" in chain.summary().tables()["y, the whole chain"]


def test_loo_divides_each_samples_weight_by_its_density_of_the_run():
    x = latin_hypercube(7, 2, seed=0)
    model = mfzoo.fit([(x, dear(x))], "kriging")
    level, order = model.parts[0], model.runs(0).rank[0]
    covariances, y = level.regression(mfzoo.gp.exact.ALL).covariance[:, 0].numpy(), level.y[0].numpy()
    expected = []
    for run in order.tolist():
        rest = np.arange(7) != run
        flat = covariances + 1e5  # a constant with a nearly flat prior
        weights = np.linalg.solve(flat[:, rest][:, :, rest], flat[:, rest, run, None])[..., 0]
        means, variances = weights @ y[rest], flat[:, run, run] - (weights * flat[:, rest, run]).sum(1)
        expected.append(np.average(means, weights=1 / norm.pdf(y[run], means, variances**0.5)))
    assert_allclose(model.loo().mean, dear(x).mean() + dear(x).std() * np.array(expected), atol=2e-3)


def test_the_summary_gives_the_error_between_runs_that_leave_their_box_empty(nested):
    def on_a_ring(count, seed):
        angle, radius = latin_hypercube(count, 2, seed=seed).T
        return (
            0.5
            + (0.45 + 0.05 * radius[:, None]) * np.c_[np.cos(2 * np.pi * angle), np.sin(2 * np.pi * angle)]
        )

    low, high, test = on_a_ring(40, 0), on_a_ring(10, 1), on_a_ring(300, 2)
    model = mfzoo.fit([(low, cheap(low)), (high, dear(high))])
    (finding,) = (line for line in model.summary().findings if "fill little" in line)
    in_box, between = map(float, re.search(r"is (\S+) over that box, and (\S+) between", finding).groups())
    assert in_box == pytest.approx(model.expected_error(), rel=0.01)
    assert 1 / 3 < between / rmse(model.predict(test), dear(test)) < 3
    assert "fill little" not in str(nested.summary())
