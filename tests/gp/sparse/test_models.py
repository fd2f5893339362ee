"""Large levels at every place in every model that takes them."""

from functools import cache

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.evaluation import coverage
from mfzoo.models.auto.screening import local_outliers
from mfzoo.models.families import recursive
from mfzoo.models.registry import DEFAULT
from tests import references
from tests.runs import (
    X,
    assert_same_prediction,
    assert_sensible,
    design,
    draw,
    joint_moments,
    truth,
    with_second_output,
)

pytestmark = pytest.mark.usefixtures("miniature")

CASES = {
    "kriging": ("kriging", (5, 120)),
    "lowest": ("ar1", (120, 8)),
    "lower two": ("ar1", (120, 100, 8)),
    "top": ("ar1", (12, 9, 100)),
    "features below": ("nargp", (120, 100, 10)),
    "features on top": ("hyperkriging", (120, 12, 100)),
    "default": (DEFAULT, (120, 100, 8)),
}


@cache
def fitted(case):
    name, sizes = CASES[case]
    return mfzoo.fit(draw(sizes), name, samples=4, restarts=1)


@pytest.fixture(params=CASES)
def model(request):
    return fitted(request.param)


def test_it_is_accurate_and_the_summary_names_the_levels_that_are_approximate(model):
    summary, x = model.summary(), design(200, seed=5)
    for level in model.modelled_levels:
        large = model.data.levels[level].size > 50
        assert (f"Level {level} is approximate" in str(summary)) == large
        assert ("nearest runs" in summary.levels[level]) == large
        if large:
            assert_sensible(model.predict(x, level), truth(x, level), error=0.1)
            assert summary.levels[level]["noise std"] == pytest.approx(0.03, rel=0.4)
    assert_sensible(model.predict(x), truth(x, model.num_levels - 1))


def test_the_covariance_over_inputs_and_levels_is_positive_and_has_the_predicted_variances(model):
    levels, x = list(model.modelled_levels), np.r_[X, X[:2] + 0.01]
    points = np.concatenate([np.c_[x, np.full(len(x), level)] for level in levels])
    covariance = joint_moments(model, points)[1]
    variances = model.moments(torch.tensor(points)).variance[0].numpy()
    assert_allclose(covariance.diagonal(), variances, rtol=1e-4)
    for level in levels:
        own = joint_moments(model.up_to(level), np.c_[x, np.full(len(x), level)])[1]
        assert_allclose(own.diagonal(), model.predict(x, level).variance, rtol=1e-4)
    assert_allclose(covariance, covariance.T, atol=1e-6 * variances.max())
    assert np.linalg.eigvalsh(covariance / np.sqrt(np.outer(variances, variances))).min() > -1e-4


def test_a_saved_model_stays_what_it_was_whatever_counts_as_large(model, tmp_path, monkeypatch):
    model.save(tmp_path / "wing.mfzoo")
    for most in (1, 1000):
        monkeypatch.setattr(recursive, "MOST_EXACT", most)
        assert_same_prediction(mfzoo.load(tmp_path / "wing.mfzoo").predict(X), model.predict(X), 0)


def test_gradients_are_those_of_the_predictions(model):
    x, step = torch.tensor(X, requires_grad=True), 1e-5 * np.array([1.0, -2.0])
    for moment in ("mean", "std"):
        (gradient,) = torch.autograd.grad(getattr(model.predict(x), moment).sum(), x)
        ahead, behind = (getattr(model.predict(X + sign * step), moment) for sign in (1, -1))
        assert_allclose(gradient.numpy() @ step, (ahead - behind) / 2, rtol=0.02, atol=2e-8)


def test_batches_of_points_and_no_points(model):
    points = torch.tensor(X).reshape(3, 2, 2)
    together = model.posterior(points).distribution.covariance_matrix
    torch.testing.assert_close(together[1], model.posterior(points[1]).distribution.covariance_matrix)
    assert model.predict(X[:0]).mean.shape == (0,)
    assert model.sample(X, 3).shape == (3, len(X))


@pytest.mark.parametrize("case", ["kriging", "top"])
def test_left_out_runs_of_a_large_top_level_are_calibrated(case):
    y, prediction = draw(CASES[case][1])[-1][1], fitted(case).loo()
    assert 0.02 < np.std(prediction.mean - y) < 0.045
    assert 0.8 < coverage(prediction, y) < 0.98


def test_with_room_for_every_run_it_is_the_exact_gp_of_its_summary():
    x, y = draw((12,))[0]
    model = mfzoo.fit([(x, y)], "kriging", kernel="matern52", approximate=True, noise=0.01)
    figures, both = model.summary().levels[0], np.r_[x, X]
    prior = references.correlation("matern52", both, both, figures["signal length scale by input"])
    mean, covariance = references.krige(figures["signal std"] ** 2 * prior, np.ones((len(both), 1)), y, 0.01)
    assert_allclose(model.predict(X).mean, mean, atol=1e-3)
    assert_allclose(model.predict(X).variance, covariance.diagonal(), rtol=0.05)


@pytest.mark.parametrize("name", ["ar1", "nargp"])
def test_the_error_of_a_rough_level_comes_through_a_nested_one(name):
    x, elsewhere = design(100), design(300, seed=3)
    low = np.sin(12 * x[:, 0]) * np.cos(9 * x[:, 1])
    model = mfzoo.fit([(x, low), (x, 3 * low + 1)], name, kernel="matern32", noise="zero")
    below, top = (model.predict(elsewhere, level) for level in (0, 1))
    assert_allclose(top.mean, 3 * below.mean + 1, atol=0.05)
    assert np.median(top.std / below.std) == pytest.approx(3, rel=0.05)


def test_suggest_runs_where_a_large_level_has_a_gap():
    x = design(400)
    x = x[(x > 0.5).sum(-1) < 2][:120]
    levels = [(x, np.sin(9 * x.sum(-1))), (x[:12], 2 * np.sin(9 * x[:12].sum(-1)))]
    model = mfzoo.fit(levels, "ar1", kernel="matern32", samples=2, restarts=1)
    (run,) = mfzoo.suggest(model, [[0, 0], [1, 1]], costs=[1, 100])
    assert run.level == 0
    assert (run.x > 0.55).all()


def test_each_output_is_fitted_as_it_would_be_alone_even_a_constant_one():
    runs = [(x, np.c_[y, np.full(len(x), 7.0)]) for x, y in with_second_output(draw((100, 60)))]
    together = mfzoo.fit(runs, "ar1").predict(X)
    assert_same_prediction(together[:, 1], mfzoo.fit([(x, y[:, 1]) for x, y in runs], "ar1").predict(X), 1e-3)
    assert_allclose(together.mean[:, 2], 7)


def test_nothing_is_made_on_the_default_device():
    levels, x = [tuple(map(torch.tensor, level)) for level in draw((12, 9, 100))], torch.tensor(X)
    with torch.device("meta"):
        model = mfzoo.fit(levels, "ar1", samples=4, restarts=1).to("cpu")
        assert model.loo().mean.isfinite().all()
        assert model.posterior(x).distribution.covariance_matrix.isfinite().all()
    assert_same_prediction(model.predict(X), fitted("top").predict(X))


@pytest.mark.parametrize(("option", "large"), [(False, []), (True, [0, 1]), ([False, True], [1])])
def test_the_option_forces_either_way(option, large):
    levels = mfzoo.fit(draw((60, 8)), "ar1", approximate=option, samples=1, restarts=1).summary().levels
    assert [level for level, figures in levels.items() if "nearest runs" in figures] == large


def test_a_list_of_choices_must_match_the_levels():
    with pytest.raises(mfzoo.OptionError, match="1 entries for 2 levels"):
        mfzoo.fit(draw(), "ar1", approximate=[True])


def test_the_default_looks_past_a_useless_middle_level():
    (x, _), (middle, _), (top, _) = draw((120, 60, 60))

    def wavy(x):
        return np.sin(9 * x[:, 0]) * np.cos(7 * x[:, 1])

    model = mfzoo.fit([(x, wavy(x)), (middle, middle[:, 0]), (top, 2 * wavy(top))], restarts=1)
    assert_allclose(model.predict(X).mean, 2 * model.predict(X, 0).mean, atol=0.1)
    assert len(model.summary().levels[2]["length scale by level"]) == 2


def test_gross_outliers_are_marked_and_a_true_peak_is_not():
    x = torch.tensor(design(2000))[None]
    y = x[..., 0] + 50 * (-((x - 0.5) / 0.04).square().sum(-1)).exp()
    y[0, :3] = 999
    assert (y > 12).sum() > 8
    assert local_outliers(x, y).nonzero()[:, 1].tolist() == [0, 1, 2]
