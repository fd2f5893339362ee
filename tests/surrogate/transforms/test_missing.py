"""A run that lacks an output is left out for that output, and for no other."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import mfzoo
from mfzoo.acquisition.history import History
from mfzoo.data.dataset import Names
from mfzoo.data.layout import at_level
from mfzoo.models.registry import MODELS
from tests.runs import RUNS, X, assert_same_prediction

NAMES = Names(("a", "b"), ("drag", "lift", "cost"), ("low", "high"))
QUICK = {"samples": 2, "restarts": 1}


def with_gaps(levels=RUNS):
    """Return three outputs, of which the middle one lacks two cheap runs and one accurate run."""
    tables = [np.column_stack([y, 100 * np.cos(y / 2), y**2]) for _, y in levels]
    tables[0][[1, 5], 1] = tables[1][2, 1] = np.nan
    return [(x, y) for (x, _), y in zip(levels, tables, strict=True)]


def fit(levels, name="ar1", names=NAMES, **options):
    quick = {key: value for key, value in QUICK.items() if key in MODELS[name]().options}
    return mfzoo.fit(mfzoo.Dataset(levels, names), name, **quick | options)


def lift_alone(levels, name="ar1", **options):
    kept = [
        (x[has := ~np.isnan(y[:, 1])], *(part[has, 1] for part in (y, *noise))) for x, y, *noise in levels
    ]
    return fit(kept, name, Names(), **options)


@cache
def fitted(name="ar1"):
    with pytest.warns(
        mfzoo.MfzooWarning, match="lift.* 2 of 16 runs at level low and 1 of 7 runs at level high"
    ):
        return fit(with_gaps(), name)


@pytest.mark.parametrize("name", ["auto", "kriging", "ar1", "cokriging", "nargp"])
def test_each_kind_of_model_equals_the_fit_without_those_rows(name, tmp_path):
    model, alone = fitted(name), lift_alone(with_gaps(), name)
    for noise in (False, True):
        both, one = model.predict(X, noise=noise), alone.predict(X, noise=noise)
        assert_allclose(both.mean[:, 1], one.mean)
        assert_allclose(both.quantile(0.9)[:, 1], one.quantile(0.9))
    assert_allclose(np.delete(model.loo().std[:, 1], 2), alone.loo().std)
    for level, figures in alone.summary().levels.items():
        for figure, value in figures.items():
            assert_allclose(model.summary().levels[level][figure][1], value, rtol=1e-6, err_msg=figure)
    model.save(tmp_path / "model.mfzoo")
    loaded = mfzoo.load(tmp_path / "model.mfzoo")
    assert_same_prediction(loaded.predict(X), model.predict(X))
    assert (loaded.name, str(loaded.summary())) == (name, str(model.summary()))


def test_findings_name_their_outputs_once():
    heads = {line.partition(": ")[0] for line in fitted("auto").summary().findings if "noise" in line}
    assert heads == set(NAMES.outputs)


def test_the_other_outputs_keep_every_run():
    model, others = fitted(), fit([(x, y[:, ::2]) for x, y in with_gaps()], names=Names())
    assert_allclose(model.predict(X).mean[:, ::2], others.predict(X).mean)
    assert model.summary().levels[0]["runs"].tolist() == [16, 14, 16]
    assert "Left out for lift" in str(model.summary())
    assert_allclose(model.loo().mean[2, 1], model.predict(RUNS[1][0]).mean[2, 1])


def test_the_posterior_between_levels_and_its_gradient_are_those_of_the_output_alone():
    x = torch.tensor(X, requires_grad=True)
    points = torch.cat([at_level(x, 0), at_level(x, 1)])
    both, one = fitted().moments(points), lift_alone(with_gaps()).moments(points)
    assert_allclose(both.covariance(both)[1].detach(), one.covariance(one)[0].detach(), atol=1e-6)
    slopes = [torch.autograd.grad(mean.sum(), x, retain_graph=True)[0] for mean in (both.mean[1], one.mean)]
    assert_allclose(*slopes, rtol=1e-6)


def test_samples_follow_the_distribution_and_are_independent_between_outputs():
    paths, prediction = fitted().sample(X[:1], 4000)[:, 0], fitted().predict(X[:1])
    assert_allclose((paths.mean(0) - prediction.mean[0]) / prediction.std[0], 0, atol=0.07)
    assert_allclose(np.corrcoef(paths.T), np.eye(3), atol=0.07)


@pytest.mark.filterwarnings("ignore:Left out")
def test_outputs_may_have_different_numbers_of_samples():
    x = np.linspace(0, 1, 65)[:, None]
    y = np.column_stack([np.sin(5 * x), np.cos(5 * x)]) + np.random.default_rng(0).normal(0, 0.1, (65, 2))
    y[5:, 1] = np.nan
    model = fit([(x, y)], "kriging", Names(), samples=None)
    first = fit([(x, y[:, 0])], "kriging", Names(), samples=None)
    assert len({len(part.model.parts[0].weights) for part in model.parts}) == 2
    assert_allclose(model.predict(x).log_prob(np.nan_to_num(y))[:, 0], first.predict(x).log_prob(y[:, 0]))


@pytest.mark.filterwarnings("ignore:Left out")
def test_the_noise_may_be_missing_with_its_output_and_inputs_may_be_categories():
    frames = [(pd.DataFrame({"a": x[:, 0], "b": np.where(x[:, 1] > 0.5, "up", "down")}), y) for x, y in RUNS]
    levels = [(x, y, 1e-4 + 0 * y) for x, y in with_gaps(frames)]
    model, alone = fit(levels), lift_alone(levels)
    assert_allclose(model.predict(frames[0][0]).mean[:, 1], alone.predict(frames[0][0]).mean)
    ours, its = (
        dict(
            zip(
                each.names.inputs,
                np.atleast_2d(each.levels[0]["signal length scale by input"])[row],
                strict=True,
            )
        )
        for each, row in ((model.summary(), 1), (alone.summary(), 0))
    )
    assert ours == pytest.approx(its)
    assert mfzoo.suggest(model)[0].x[1] in ("up", "down")


@pytest.mark.filterwarnings("ignore:Left out")
def test_a_label_whose_runs_all_lack_an_output_gets_a_note():
    x = pd.DataFrame({"a": X_TOP[:, 0], "b": np.where(np.isnan(Y_TOP[:, 1]), "rare", "usual")})
    assert "lift: No run of the top level has b = rare" in str(fit([(x, Y_TOP)], "kriging").summary())


def test_a_run_without_any_output_is_dropped():
    (x, y), names = RUNS[1], Names()
    with pytest.warns(mfzoo.MfzooWarning, match="for y, .* 1 of 8 runs"):
        model = fit([(np.vstack([x, [9.0, 9.0]]), np.append(y, np.nan))], "kriging", names)
    assert isinstance(model, mfzoo.models.Kriging)
    assert_array_equal(model.predict(X).mean, fit([(x, y)], "kriging", names).predict(X).mean)


@pytest.mark.filterwarnings("ignore:Left out")
@pytest.mark.parametrize(("again", "noisy"), [([np.nan, 5.0], False), ([7.0, 5.0], True)])
def test_a_run_repeated_to_fill_a_gap_is_no_sign_of_noise(again, noisy):
    x, y = [0, 0.5, 1, 0.5], [[1.0, 4.0], [2.0, np.nan], [3.0, 6.0], again]
    assert History(fit([(x, y)], "kriging", Names())).is_noisy(0) == noisy


def test_the_model_serves_as_the_pattern_of_another_fit():
    assert isinstance(mfzoo.fit(RUNS, fitted()), mfzoo.models.AR1)


LOW, (X_TOP, Y_TOP) = with_gaps()


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ([LOW, (X_TOP, Y_TOP * [1, np.nan, 1])], "No run of level high has a value of lift"),
        ([LOW, (X_TOP + Y_TOP[:, 1:2], Y_TOP + Y_TOP[:, 1:2])], r"X of level 1 has NaN at index \[2, 0\]"),
        ([LOW, (X_TOP, Y_TOP * [np.inf, 1, 1])], "y of level 1 has infinity"),
        ([LOW, (X_TOP, Y_TOP, Y_TOP[:, 1] ** 2)], "noise of level 1 has NaN"),
        ([(X_TOP[None], Y_TOP[None])], "batch of problems"),
    ],
)
def test_what_cannot_be_left_out_is_refused(levels, message):
    with pytest.raises(mfzoo.DataError, match=message):
        fit(levels)


def test_a_nan_in_plain_pairs_points_to_the_dataset():
    with pytest.raises(mfzoo.DataError, match=r"y of level 0 has NaN.*mfzoo\.Dataset"):
        mfzoo.fit([([0.0, 1.0, 2.0], [1.0, np.nan, 3.0])], "kriging")
