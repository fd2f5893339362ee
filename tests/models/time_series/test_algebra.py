"""The structured algebra against dense references, in which nothing is factorised."""

import numpy as np
import pytest
import torch
from numpy.linalg import inv
from numpy.testing import assert_allclose
from scipy.integrate import trapezoid

import mfzoo
from mfzoo.inference.loss import Selection
from mfzoo.kernels import GaussianKernel
from mfzoo.kernels.dense import scaled
from mfzoo.models import AR1, TimeSeries
from mfzoo.models.time_series.basis import Spectrum
from mfzoo.models.time_series.tensorised import Kriged, Tensorised, decorrelated, gram_of
from tests.models.time_series.waves import RUNS, TIMES, X, fitted, unexplained
from tests.runs import design

RNG = np.random.default_rng(0)
POINTS, CURVES = design(7), RNG.standard_normal((7, 12))
CROSS_VALIDATED = {"basis": "cross-validation", "subsets": 3, "coefficients": 2, "samples": 1}


def gaussian(a, b, lengthscales):
    return np.exp(-(((a[:, None] - b) / lengthscales) ** 2).sum(-1) / 2)


def precision(correlation):
    """Return the inverse with a constant trend: the corner of that of ordinary kriging's bordered matrix."""
    ones = np.ones((len(correlation), 1))
    return inv(np.block([[correlation, ones], [ones.T, np.zeros((1, 1))]]))[:-1, :-1]


def ordinary_weights(correlation, cross):
    ones = np.ones((len(correlation), 1))
    bordered = np.block([[correlation, ones], [ones.T, np.zeros((1, 1))]])
    return (np.c_[cross, np.ones(len(cross))] @ inv(bordered))[:, :-1]


def at_the_priors_median():
    x, curves = torch.tensor(POINTS[None]), torch.tensor(CURVES[None])
    kernel = scaled(GaussianKernel(ard_num_dims=2)).double()
    level = Tensorised(x, gram_of(curves), None, kernel)
    level.leave_unfitted()
    lengthscales = kernel.base_kernel.lengthscale.numpy().ravel()
    noise = level.noise.at_new_run().item() * np.eye(7)
    return level, kernel.outputscale.item() * gaussian(POINTS, POINTS, lengthscales) + noise


def test_the_simplified_leave_one_out_equals_refitting_and_the_kronecker_form():
    level, correlation = at_the_priors_median()
    errors = []
    for run in range(7):
        rest = np.arange(7) != run
        weights = ordinary_weights(correlation[rest][:, rest], correlation[[run]][:, rest])
        errors.append(CURVES[run] - weights[0] @ CURVES[rest])
    inverse, z = precision(correlation), CURVES.T.ravel()
    dense = z @ np.kron(np.eye(12), inverse @ np.diag(inverse.diagonal() ** -2) @ inverse) @ z  # (B.4)
    ours = 12 * level.squared_errors(Selection(), level.gram).item()
    assert_allclose([np.square(errors).sum(), dense], ours, rtol=1e-6)
    assert_allclose(level.left_out()[0][0].numpy() @ CURVES, errors, atol=1e-6)


def test_the_full_leave_one_out_equals_the_regularised_kronecker_form():
    (level, correlation), curves = at_the_priors_median(), torch.tensor(CURVES[None])
    in_x, z = precision(correlation), CURVES.T.ravel()
    over_time = CURVES.T @ in_x @ CURVES
    epsilon = 1e-3 * np.linalg.norm(over_time, 2)
    in_t = inv(over_time @ over_time + epsilon**2 * np.eye(12)) @ over_time  # (B.8)
    parts = [each @ np.diag(each.diagonal() ** -2) @ each for each in (in_t, in_x)]
    ours = 12 * level.squared_errors(Selection(), gram_of(decorrelated(curves, level.root(curves))))
    assert ours.item() == pytest.approx(z @ np.kron(*parts) @ z, rel=1e-5)  # (B.2)


def test_tensorised_kriging_equals_kriging_with_the_whole_matrix():
    curves, new, steps = CURVES[:, :3] * [1, 10, 0.1] + 5, X[:4], np.eye(3)
    options = {"coefficients": 0, "kernel": "gaussian", "noise": "zero", "samples": 1}
    model = mfzoo.fit([(POINTS, curves)], "time-series", **options)
    lengthscales = model.summary().levels[0]["remainder length scale by input"]
    in_x = gaussian(POINTS, POINTS, lengthscales)
    over_time = curves.T @ precision(in_x) @ curves / (7 - 3)
    whole, cross, prior = (
        np.kron(over_time, gaussian(a, b, lengthscales))
        for a, b in [(POINTS, POINTS), (new, POINTS), (new, new)]
    )
    trend = np.kron(steps, np.ones((7, 1)))  # a constant for each step
    right = np.c_[cross, np.kron(steps, np.ones((4, 1)))]
    gain = right @ inv(np.block([[whole, trend], [trend.T, 0 * steps]]))
    posterior = model.posterior(torch.tensor(new))
    assert_allclose(posterior.mean.T.ravel(), gain[:, :21] @ curves.T.ravel(), rtol=1e-5)
    std = np.sqrt((covariance := prior - gain @ right.T).diagonal())
    assert_allclose(
        (posterior.distribution.covariance_matrix.numpy() - covariance) / std / std[:, None], 0, atol=1e-4
    )


def test_the_cross_validated_moments_are_those_of_a_mixture_over_bases():
    model, x = fitted(**CROSS_VALIDATED), torch.tensor(X[:3])
    (bases, coefficients, remainders), top = model.parts, model.parts[0].curves[-1]
    scalars, posterior = (
        coefficients.model.predict(x),
        model.parts[2].kriging[1].posterior(model.data.inputs.standardise(x[None])),
    )
    weights, profile = posterior.run_weights()[0, 0], (top.scale / top.unit)[0] * torch.tensor(TIMES > 0)
    inverse, means, variances = remainders.kriging[1].solution.precision()[1][0, 0], [], []
    for draw, axes in enumerate(bases.axes[0]):
        own, shapes = slice(2 * draw, 2 * draw + 2), axes * profile
        remainder = top.centred[0] - (top.centred / top.scale * top.unit)[0] @ axes.T @ shapes  # (4.4)
        over_time = (remainder.T @ inverse @ remainder).diagonal() / (8 - 3)
        means.append(top.shift[0] + scalars.mean[0, :, own] @ shapes + weights @ remainder)  # (4.6)
        variances.append(scalars.variance[0, :, own] @ shapes**2 + posterior.variance.T * over_time)  # (4.8)
    prediction, parts = model.predict(x), model.variance_parts(x)
    assert_allclose(prediction.mean, np.mean(means, 0), rtol=1e-6)
    assert_allclose(prediction.variance, np.mean(variances, 0) + np.var(means, 0), rtol=1e-4, atol=1e-15)
    assert_allclose(parts["basis"], np.var(means, 0), rtol=1e-4, atol=1e-15)
    assert (parts["basis"][:, 1:] > 0).all()
    assert_allclose(sum(parts.values()), prediction.variance, atol=1e-15)


@pytest.mark.parametrize("options", [{}, CROSS_VALIDATED], ids=["svd", "cross-validation"])
def test_samples_have_the_covariance_of_the_moments_within_and_between_levels(options):
    model, x = fitted(**options), torch.tensor(np.c_[X[[0, 1, 0]], [1, 1, 0]])
    moments, joint = model.moments(x), model.posterior(x).distribution.covariance_matrix
    by_step, std = (
        joint.reshape(21, 3, 21, 3).diagonal(dim1=0, dim2=2).permute(2, 0, 1),
        moments.variance.sqrt(),
    )
    assert_allclose(
        ((by_step - moments.covariance(moments)) / std[..., None] / std[:, None])[1:], 0, atol=1e-3
    )


def test_the_bases_are_the_principal_axes_of_all_the_cheap_curves_or_of_subsets():
    curves = fitted().parts[0].curves
    spectrum, rows = Spectrum(curves, 2, None), curves[0].standard()[0].numpy()

    def is_that_of(axes, subset):
        return np.allclose(abs(axes.numpy() @ np.linalg.svd(subset)[2][:2].T), np.eye(2), atol=1e-8)

    assert is_that_of(spectrum.dirac()[0, 0], rows)
    draws = spectrum.cross_validated(6, 1, np.random.default_rng(0))[0]
    lacking = [[run for run in range(20) if is_that_of(axes, np.delete(rows, run, 0))] for axes in draws]
    assert {len(runs) for runs in lacking} == {1}
    assert len(np.unique(lacking)) > 3


def test_uniform_bases_are_orthonormal_and_prefer_no_direction():
    axes = Spectrum(fitted().parts[0].curves, 2, None).uniform(3000, np.random.default_rng(0))[0]
    assert_allclose(axes @ axes.mT, np.broadcast_to(np.eye(2), (3000, 2, 2)), atol=1e-12)
    assert_allclose(axes.mean(0), 0, atol=0.02)
    assert_allclose((axes.mT @ axes).mean(0), np.eye(21) * 2 / 21, atol=0.01)


def test_the_number_of_coefficients_has_the_best_leave_one_out_q2():
    alone = AR1()  # so that a coefficient's fit does not depend on how many others there are
    model, *fixed = (fitted(coefficient_model=alone, coefficients=count) for count in ("auto", 1, 2, 3))
    scores = [1 - unexplained(each.loo(), RUNS[-1][1]) for each in fixed]  # (4.15)
    assert_allclose(model.parts[2].scores[0, 1:], scores, atol=1e-5)
    assert model.summary().levels[1]["coefficients"] == 1 + np.argmax(scores)


def test_averaged_length_scales_give_the_mixtures_mean_and_its_variance_summed_over_time():
    kernel, curves = scaled(GaussianKernel(ard_num_dims=2)).double(), torch.tensor(CURVES[None])
    level = Tensorised(torch.tensor(POINTS[None]), gram_of(curves), None, kernel)
    level.fit_to_curves(np.random.default_rng(0), 3)
    parts = (kernel.base_kernel.lengthscale, kernel.outputscale, level.noise.at_new_run())
    samples = list(zip(*(part.numpy().reshape(3, -1) for part in parts), strict=True))
    assert np.ptp(parts[0].numpy(), axis=0).min() > 0

    def mixture(x, runs):
        means, variances = [], []
        for lengthscales, size, noise in samples:
            whole = size * gaussian(POINTS, POINTS, lengthscales) + noise * np.eye(7)
            seen, cross = whole[runs][:, runs], size * gaussian(x, POINTS[runs], lengthscales)
            w = ordinary_weights(seen, cross)
            means.append(w @ CURVES[runs])
            left = size - 2 * (w * cross).sum(-1) + (w @ seen * w).sum(-1)
            variances.append(left * np.trace(CURVES.T @ precision(whole) @ CURVES) / (7 - 3))
        return np.mean(means, 0), np.mean(variances, 0) + np.var(means, 0).sum(-1)

    spread, kriged = level.root(curves).square().sum(), Kriged(level, torch.tensor(X[None, :4]))
    mean, variance = mixture(X[:4], np.arange(7))
    assert_allclose((kriged.weights @ curves)[0], mean, atol=1e-5)
    assert_allclose(kriged.variance[0] * spread, variance, rtol=1e-4)
    error_map, shares = level.left_out()
    means, variances = zip(*(mixture(POINTS[[run]], np.arange(7) != run) for run in range(7)), strict=True)
    assert_allclose((curves - error_map @ curves)[0], np.concatenate(means), atol=1e-5)
    assert_allclose(shares[0] * spread, np.concatenate(variances), rtol=1e-4)


def test_known_noise_on_a_coarser_grid_is_that_of_the_coefficients():
    x, variances = RUNS[0][0], np.linspace(1, 2, 6) * 1e-4
    low = (x, RUNS[0][1][:, ::4], np.tile(variances, (20, 1)))
    model = TimeSeries(coefficients=2).prepare([low, RUNS[1]])
    model.stages()[0].run()
    curves, axes = model.parts[0].curves[0], model.parts[0].axes[:, 0]
    by_step = curves._replace(centred=torch.eye(6, dtype=torch.float64)[None], noise=None).project(axes).y
    assert_allclose(curves.project(axes).noise[0, 0], variances @ by_step[0].numpy() ** 2, rtol=1e-6)


def test_thinning_a_factorial_design_keeps_every_value_of_each_input():
    x = np.stack(np.meshgrid(np.arange(20.0), np.arange(4.0)), -1).reshape(-1, 2)
    model = TimeSeries().prepare([(x, x)])
    assert model.new_part(0).curves[0].thinned(20).x[0, :, 1].unique().tolist() == [0, 1, 2, 3]


def test_leave_one_out_of_projection_alone_takes_the_mean_remainder_of_the_other_runs():
    model, y = fitted(remainder="none", coefficients=1), RUNS[-1][1]
    top, (_, coefficients, remainders) = model.parts[0].curves[-1], model.parts
    shape, scores = (
        remainders.expansions[1].shapes[0].numpy(),
        coefficients.runs[-1].y[0, top.rank[0]].numpy(),
    )
    rest, predicted = y - scores @ shape, coefficients.model.loo().mean[0, top.rank[0]].numpy()
    assert_allclose(model.loo().mean, predicted @ shape + (rest.sum(0) - rest) / 7, atol=1e-7)


def test_the_design_criterion_sums_to_the_variances_mean_over_time():
    grid = TIMES**2
    model, x = mfzoo.fit(RUNS, fitted(), times=grid), torch.tensor(np.c_[X[:4], [0, 1, 0, 1]])
    expected = trapezoid(model.posterior(x).variance, grid) / 4
    assert_allclose(model.for_design().posterior(x).variance.sum(-1), expected, rtol=1e-6)
