"""The three predictors against each other, and against brute force through the codes' own predictions."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.models import blind_box_trend
from mfzoo.problems import chain as problem

PREDICTORS = ["quadrature", "analytic", "linearised"]


def brute_force(chain, X, count=6000, noise=False):
    """Return `(count, q, m)` draws, independent from point to point."""
    rng, values, column = np.random.default_rng(0), np.empty((count, len(X), 0)), 0
    for code, (_, own) in zip(chain.codes, chain.columns, strict=True):
        Z = np.concatenate([values, np.broadcast_to(X[:, column : column + own], (count, len(X), own))], -1)
        prediction, column = code.predict(Z, noise=noise), column + own
        values = (prediction.mean + prediction.std * rng.standard_normal(prediction.mean.shape)).reshape(
            count, len(X), -1
        )
    return values


def cubic_in_the_passed_column(z):
    return torch.stack([z[:, 0], z[:, 0] ** 3 * z[:, 1].sin()], -1)


@pytest.mark.parametrize(
    ("name", "trend"),
    [("pair", "constant"), ("pair", ("none", cubic_in_the_passed_column)), ("fork", "linear")],
)
def test_analytic_moments_equal_quadrature(chain, X, name, trend):
    exact, summed = (chain(name, predictor, trend=trend) for predictor in ("analytic", "quadrature"))
    assert_allclose(exact.predict(X).mean, summed.predict(X).mean, atol=1e-6)
    assert_allclose(exact.predict(X).std, summed.predict(X).std, rtol=2e-3, atol=1e-6)
    ours, theirs = (model.moments(torch.tensor(X)) for model in (exact, summed))
    assert_allclose(ours.covariance(ours), theirs.covariance(theirs), atol=0.1 * float(ours.variance.max()))


@pytest.mark.parametrize(
    ("name", "options"),
    [("pair", {}), ("pair", {"noise": 0.01}), ("fork", {"trend": "linear"}), ("triple", {})],
)
def test_quadrature_equals_monte_carlo(chain, X, name, options):
    model = chain(name, **options)
    prediction, draws = model.predict(X, noise=True), brute_force(model, X, noise=True)
    draws = draws.reshape(len(draws), *prediction.mean.shape)
    assert_allclose((prediction.mean - draws.mean(0)) / prediction.std, 0, atol=0.05)
    assert_allclose(prediction.std, draws.std(0), rtol=0.1)
    for probability in (0.05, 0.5, 0.95):
        assert_allclose((draws < prediction.quantile(probability)).mean(0), probability, atol=0.06)


def test_three_uncertain_values_are_integrated_by_quasi_monte_carlo(codes, quick, X):
    (x, y), (Z, both) = codes["fork"]
    model = mfzoo.fit_nested([(x, y[:, 0]), (Z[:, [0, 2]], Z[:, [0, 2]] ** 2), (both, both.prod(1))], **quick)
    prediction, draws = model.predict(X), brute_force(model, X)[..., 0]
    assert_allclose((prediction.mean - draws.mean(0)) / prediction.std, 0, atol=0.06)
    assert_allclose(prediction.std, draws.std(0), rtol=0.2)


def test_intervals_hold_at_a_peak_of_the_second_code_where_linearising_fails(quick):
    x, z = np.array([0, 0.1, 0.2, 0.8, 0.9, 1]), np.linspace(-3, 3, 25)
    codes = [(x, np.array([0.5, -0.5, 0.2, -0.2, 0.5, -0.5])), (z, np.cos(2 * z))]
    default, linear = (mfzoo.fit_nested(codes, predictor=name, **quick) for name in PREDICTORS[::2])
    draws = brute_force(default, np.array([[0.5]])).ravel()
    covered = [
        np.mean((low < draws) & (draws < high))
        for low, high in (m.predict([0.5]).interval() for m in (default, linear))
    ]
    # The draws pile up at the cosine's extremes, so an interval that just passes them covers nearly all.
    assert covered[0] > 0.85
    assert np.ptp(default.predict([0.5]).interval()) < 1.15 * np.ptp(np.quantile(draws, [0.05, 0.95]))
    assert covered[1] < 0.3


@pytest.mark.parametrize(("name", "options"), [("pair", {}), ("fork", {"noise": 1e-3})])
def test_the_linearised_covariance_is_equation_3_4(chain, X, name, options):
    model, x = chain(name, "linearised", **options), torch.tensor(X)
    first, second = model.codes
    inner = first.moments(x[:, :1])
    z = torch.cat([inner.mean.T, x[:, 1:]], -1).requires_grad_()
    outer, found = second.moments(z), model.moments(x)
    for output, mean in enumerate(outer.mean):
        slopes = torch.autograd.grad(mean.sum(), z, retain_graph=True)[0][:, :-1].T
        carried = (slopes[:, :, None] * inner.covariance(inner) * slopes[:, None]).sum(0)
        expected = (outer.covariance(outer)[output] + carried).detach()
        assert_allclose(found.mean[output], mean.detach(), atol=1e-9)
        assert_allclose(found.covariance(found)[output], expected, rtol=1e-3, atol=1e-7)


def test_the_predictors_agree_on_three_codes_where_the_earlier_ones_are_well_known(codes, quick, X):
    x, Z = np.linspace(0, 1, 10), mfzoo.data.designs.latin_hypercube(40, 2) * 2.4 - 1.2
    runs = [(x, np.sin(6 * x)), (Z, np.sin(2 * Z[:, 0] + Z[:, 1])), (2 * x - 1, np.exp(2 * x))]
    fit = mfzoo.fit_nested(runs, **quick)
    for predictor in PREDICTORS[1:]:
        other = mfzoo.models.NestedCodes(predictor=predictor, **quick)
        other.load_state_dict(fit.state_dict())
        assert_allclose(other.predict(X).mean, fit.predict(X).mean, atol=1e-3)
        assert_allclose(other.predict(X).std, fit.predict(X).std, rtol=0.02)


def test_joint_samples_have_the_predicted_moments(chain):
    model, X = chain(), np.array([[0.3, 0.5], [0.33, 0.6], [0.6, 0.1]])
    draws, moments = model.sample(X, 4000), model.moments(torch.tensor(X))
    assert_allclose((draws.mean(0) - moments.mean[0].numpy()) / draws.std(0), 0, atol=0.06)
    scale = np.outer(draws.std(0), draws.std(0))
    assert_allclose(np.cov(draws.T) / scale, moments.covariance(moments)[0].numpy() / scale, atol=0.15)


@pytest.mark.parametrize("predictor", PREDICTORS)
def test_the_posterior_is_differentiable(chain, X, predictor):
    model = chain("pair", predictor, kernel=("matern52", "gaussian"), noise=1e-3)

    def moments(x):
        posterior = model.posterior(x)
        return posterior.mean, posterior.distribution.covariance_matrix

    assert torch.autograd.gradcheck(moments, torch.tensor(X[:2], requires_grad=True), eps=1e-5, atol=1e-4)


def test_the_kernel_is_chosen_by_how_much_of_a_ripple_the_runs_resolve():
    analytic = problem("analytic")
    for size, seed, kernel, error in [(20, 1, "two-scale", 0.5), (50, 0, "gaussian", 0.02)]:
        model, X = (
            mfzoo.fit_nested(analytic.runs(analytic.design(size, seed=seed))),
            analytic.design(99, seed=1),
        )
        assert f"Code 0. The kernel is {kernel}" in model.summary().details()
        assert np.std(model.predict(X).mean - analytic(X)) < error * analytic(X).std()


def test_the_blind_box_trend_spans_a_nested_polynomial_without_the_value_passed_on():
    x, new = np.linspace(-1, 1, 12), np.linspace(-1.2, 1.2, 9)
    rough = x**2 + x + 0.1 * np.cos(9 * x)  # only starts the search
    terms = blind_box_trend([(x, rough), (rough, (x**2 + x) ** 2)], "quadratic")
    model = mfzoo.fit([(x, (x**2 + x) ** 2)], "kriging", trend=terms, estimator="ml")
    assert_allclose(model.predict(new).mean, (new**2 + new) ** 2, atol=1e-4)
