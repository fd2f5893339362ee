"""What a user can do with curves, beyond what the shared suite asks of every model."""

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.acquisition import qLogExpectedImprovement
from botorch.acquisition.objective import GenericMCObjective
from botorch.sampling import SobolQMCNormalSampler
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import mfzoo
from mfzoo.data.dataset import Dataset
from mfzoo.evaluation.curves import plot_curves, plot_q2, q2_over_time
from mfzoo.gp import memory
from mfzoo.models import Multitask
from tests.models.time_series.waves import QUICK, RUNS, TIMES, X, draw, fitted, unexplained, wave
from tests.runs import assert_same_prediction, stack

LOW, TOP = RUNS


def fit(levels, **options):
    return mfzoo.fit(levels, "time-series", **QUICK | options)


def test_the_full_method_beats_projection_alone_and_the_top_level_alone():
    models = [fitted(), fitted(remainder="none"), fitted(coefficients=0)]
    full, projection, alone = (unexplained(model.predict(X), wave(X)) for model in models)
    assert full < 0.5 * min(projection, alone)
    assert not models[1].variance_parts(X)["remainder"].any()


def test_no_coefficients_ignores_the_lower_levels():
    assert_same_prediction(fitted(coefficients=0).predict(X), fit([TOP], coefficients=0).predict(X))
    assert list(fitted(coefficients=0).modelled_levels) == [1]


@pytest.mark.parametrize(
    "options",
    [
        {"remainder": "full-loo"},
        {"basis": "uniform", "subsets": 2, "coefficients": 3},
        {"basis": "cross-validation", "subsets": 2},
        {"coefficient_model": "kriging"},
        {"coefficient_model": "nargp"},
        {"coefficient_model": Multitask(kernel="matern52")},
        {"estimator": "conjugate", "kernel": "matern52-product", "noise": "zero"},
    ],
    ids=lambda options: str(next(iter(options.values())))[:16],
)
def test_each_option_learns_and_saves(options, tmp_path):
    model = fit(RUNS, **options)
    assert unexplained(model.predict(X), wave(X)) < 0.2
    model.save(tmp_path / "waves.mfzoo")
    assert_same_prediction(mfzoo.load(tmp_path / "waves.mfzoo").predict(X), model.predict(X), 0)


def test_a_step_that_every_curve_shares_is_predicted_exactly():
    model, y = fitted(), wave(X)
    prediction = model.predict(X, noise=True)
    assert_array_equal(prediction.mean[:, 0], 1)
    assert (prediction.std[:, 0] < 1e-9).all()
    assert np.isfinite(prediction.log_prob(y)).all()
    assert_array_equal(model.sample(X, 2)[..., 0], 1)
    scores = q2_over_time(prediction, y)
    assert np.isnan(scores[0])
    assert 1 - scores[1:].mean() == pytest.approx(unexplained(prediction, y))
    assert 1 - model.summary().levels[1]["leave-one-out Q²"] == pytest.approx(
        unexplained(model.loo(), TOP[1])
    )


def test_a_step_at_which_only_the_top_runs_agree_is_still_predicted_from_below():
    t, low, top = np.linspace(0, 1, 11), np.linspace(0, 1, 25)[:, None], np.linspace(0.4, 0.9, 6)[:, None]
    prediction = fit([(low, (t - low).clip(0)), (top, 1.1 * (t - top).clip(0))]).predict([[0.15]])
    assert (prediction.std[0, 2:5] > 1e-4).all()
    assert prediction.mean[0, 4] == pytest.approx(0.275, abs=3 * prediction.std[0, 4])


def test_a_tables_times_stay_with_its_runs(tmp_path):
    first = fit(Dataset(RUNS, times=[TIMES] * 2), coefficients=0)
    mfzoo.fit(Dataset(RUNS, times=[5 * TIMES] * 2), first).save(tmp_path / "waves.mfzoo")
    assert_array_equal([first.grid(), mfzoo.load(tmp_path / "waves.mfzoo").grid()], [TIMES, 5 * TIMES])


def test_a_top_level_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda device: 10**9)
    x = np.random.default_rng(0).random((20_000, 2))
    with pytest.raises(mfzoo.DataError, match="20,000 top-level curves needs"):
        fit([(x, x)], coefficients=0)


def test_three_levels_keep_their_own_grids(tmp_path):
    grids = [np.linspace(0, 2, 13) - 0.01, np.linspace(0, 2**0.5, 30) ** 2, TIMES]
    fit(draw((20, 12, 7), grids), times=grids).save(tmp_path / "waves.mfzoo")
    model = mfzoo.load(tmp_path / "waves.mfzoo")
    for level, grid in enumerate(grids):
        assert_array_equal(model.grid(level), grid)
        assert unexplained(model.predict(X, level), wave(X, level, grid)) < 0.03
        assert model.sample(X, 2, level).shape == (2, len(X), len(grid))
    on_top_grid = model.posterior(torch.tensor(np.c_[X, np.zeros(len(X))])).mean
    assert_allclose(on_top_grid, wave(X, 0), atol=0.1)
    assert len(mfzoo.suggest(model, costs=[1, 2, 4], candidates=X)) == 1


def test_grids_are_even_over_one_span_unless_given():
    model = fit([(LOW[0], LOW[1][:, ::2]), TOP])
    assert_allclose(model.grid(0), np.linspace(0, 1, 11))
    assert unexplained(model.predict(X), wave(X)) < 0.03


@pytest.mark.parametrize("noise", ["learned", 0.05**2])
def test_noisy_curves_are_smoothed_and_their_noise_is_found(noise):
    model, truth = fit(draw((30, 14), noise=0.05), noise=noise, most_coefficients=5), wave(X)
    latent, noisy = model.predict(X), model.predict(X, noise=True)
    assert np.sqrt(np.mean((latent.mean - truth) ** 2)) < 0.05
    assert np.sqrt(np.mean(noisy.variance - latent.variance)) == pytest.approx(0.05, rel=0.35)
    assert 0.8 < np.mean(abs(latent.cdf(truth) - 0.5) < 0.45) < 0.995


def test_samples_are_whole_curves_whose_integral_has_the_posteriors_variance():
    model = fitted()
    integrals, posterior = model.sample(X[:1], 4000)[:, 0].sum(-1), model.posterior(torch.tensor(X[:1]))
    covariance = posterior.distribution.covariance_matrix
    assert integrals.var() == pytest.approx(covariance.sum().item(), rel=0.1)
    assert covariance.sum() > 2 * covariance.trace()


def test_botorch_can_seek_the_highest_peak():
    peak, x = GenericMCObjective(lambda curves, X: curves.amax(-1)), torch.tensor(X, requires_grad=True)
    sampler, peaks = SobolQMCNormalSampler(torch.Size([16]), seed=0), wave(X).max(-1)
    values = qLogExpectedImprovement(fitted(), np.median(peaks), sampler, peak)(x[:, None])
    assert values.argmax() == peaks.argmax()
    assert torch.autograd.grad(values.sum(), x)[0].isfinite().all()


@pytest.mark.parametrize("options", [{}, {"basis": "cross-validation", "subsets": 3, "coefficients": 2}])
def test_suggest_fills_the_gap_in_the_top_level(options):
    x = TOP[0] * [1, 0.5]
    runs = mfzoo.suggest(fit([LOW, (x, wave(x))], **options), costs=[1, 2], candidates=X, q=2)
    assert (runs[0].level, len(runs)) == (1, 2)
    assert runs[0].x[1] > 0.6


def test_each_member_of_a_batch_has_its_own_basis_and_number_of_coefficients():
    simple = [(x, 1 + y[:, 5:6] * TIMES) for x, y in RUNS]
    batch = fit(stack(RUNS, simple))
    assert_array_equal(batch.summary().levels[0]["coefficients"], [3, 1])
    assert_allclose(batch.predict(X).mean, [fitted().predict(X).mean, fit(simple).predict(X).mean], atol=1e-5)


def test_a_categorical_input():
    def frame(x):
        return pd.DataFrame({"a": x[:, 0], "b": np.where(x[:, 1] > 0.5, "steel", "brass")})

    model = fit([(frame(x), wave(np.c_[x[:, 0], x[:, 1] > 0.5], level)) for level, (x, _) in enumerate(RUNS)])
    assert unexplained(model.predict(frame(X)), wave(np.c_[X[:, 0], X[:, 1] > 0.5])) < 0.05
    assert mfzoo.suggest(model, candidates=frame(X))[0].x[1] in ("steel", "brass")


def test_one_accurate_curve_leaves_room_off_the_basis():
    prediction = fit([LOW, (TOP[0][:1], TOP[1][:1])]).predict(X)
    assert (abs(prediction.mean - wave(X)) < 4 * prediction.std).all()


def test_no_use_of_very_long_curves_forms_a_matrix_over_time(tmp_path):
    grid = np.linspace(0, 2, 100_000)  # such a matrix would take 80 GB
    model = fit(draw((8, 5), [grid[::2], grid]), remainder="full-loo", most_coefficients=2)
    model.save(tmp_path / "long.mfzoo")
    assert "100000" in str(model.summary()).replace("1e+05", "100000")
    assert (
        model.sample(X[:2]).shape == model.posterior(torch.tensor(X[:2])).rsample().shape == (1, 2, 100_000)
    )
    assert len(mfzoo.suggest(model, candidates=X)) == 1


BAD = {
    "unequal curves": (
        [LOW, (TOP[0], [*TOP[1][:2], TOP[1][2, :-1], *TOP[1][3:]])],
        {},
        "Run 2 of level 1 .* 20",
    ),
    "a short grid": (RUNS, {"times": TIMES[1:]}, "level 0 have 21 steps, but times gives it 20"),
    "three grids": (RUNS, {"times": [TIMES] * 3}, "3 grids for 2 levels"),
    "falling times": (RUNS, {"times": TIMES[::-1]}, "1.9 follows 2"),
    "no times": (RUNS, {"times": []}, "times .* empty"),
    "other units": (RUNS, {"times": [TIMES + 5, TIMES]}, "same units"),
    "many coefficients": (RUNS, {"coefficients": 21}, "at most 20 coefficients"),
    "nothing to fit": (RUNS, {"coefficients": 0, "remainder": "none"}, "nothing is left"),
    "all held out": (RUNS, {"basis": "cross-validation", "held_out": 20}, "held_out must be less"),
    "itself": (RUNS, {"coefficient_model": "time-series"}, "coefficient_model"),
}


@pytest.mark.parametrize("fault", BAD)
def test_bad_input_names_its_cause(fault):
    levels, options, message = BAD[fault]
    with pytest.raises((mfzoo.DataError, mfzoo.OptionError), match=message):
        fit(levels, **options)


def test_the_plots_show_the_prediction_and_q2():
    model, (left, right) = fitted(), Figure().subplots(1, 2)
    mean, truth = plot_curves(model, X[:1], wave(X[:1]), probability=0.5, axes=left).lines
    assert_array_equal(mean.get_data(), [TIMES, model.predict(X[:1]).mean[0]])
    assert_array_equal(truth.get_ydata(), wave(X[:1])[0])
    assert (
        left.collections[0].get_paths()[0].vertices[:, 1].max() == model.predict(X[:1]).interval(0.5)[1].max()
    )
    left_out, tested = plot_q2(model, X, wave(X), axes=plot_q2(model, axes=right)).lines
    assert_array_equal(left_out.get_ydata(), q2_over_time(model.loo(), TOP[1]))
    assert_array_equal(tested.get_ydata(), q2_over_time(model.predict(X), wave(X)))
    with pytest.raises(mfzoo.DataError, match="1 to 10 curves"):
        plot_curves(model, X)
