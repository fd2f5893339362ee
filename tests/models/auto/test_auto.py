"""What auto makes of runs whose link is known."""

import pickle

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.data.designs import latin_hypercube
from mfzoo.models import Auto, TimeSeries
from mfzoo.models.auto.gross import gross

X = latin_hypercube(200, 2, seed=9)


def cheap(x):
    return np.sin(7 * x[:, 0]) * np.cos(4 * x[:, 1]) + x[:, 1]


def dear(x):
    return 1.6 * cheap(x) + 0.5 * x[:, 0]


def useless(x):
    return np.cos(11 * x[:, 1] - 3 * x[:, 0] ** 2)


def runs(*functions, sizes=(50, 14), noise=0.0):
    rng = np.random.default_rng(0)
    designs = [latin_hypercube(size, 2, seed=rng) for size in sizes]
    return [(x, f(x) + noise * rng.normal(size=len(x))) for f, x in zip(functions, designs, strict=True)]


def error(model, truth):
    return np.sqrt(np.mean((model.predict(X).mean - truth(X)) ** 2)) / truth(X).std()


def findings(model):
    return " ".join(model.summary().findings)


def weight(model, *names):
    return sum(model.summary().levels[model.num_levels - 1][f"weight of {name}"] for name in names)


def test_it_is_the_default_and_says_that_a_cheap_level_helps():
    model = mfzoo.fit(runs(cheap, dear))
    figures = model.summary().levels[1]
    assert isinstance(model, Auto)
    assert error(model, dear) < 0.02
    assert figures["rho"] == pytest.approx(1.6, abs=0.05)
    assert figures["leave-one-out RMSE with help, by level"][0] < 0.1 * figures["leave-one-out RMSE alone"]
    assert "Level 0 helps" in findings(model)
    assert "Level 0 shows no noise" in findings(model)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X).mean, model.predict(X).mean)


def test_a_nonlinear_link_goes_to_the_nonlinear_members():
    def bent(x):
        return np.cos(2 * cheap(x))

    model = mfzoo.fit(runs(cheap, bent))
    assert weight(model, "quadratic link", "deep-gp") > 0.95
    assert error(model, bent) < 0.1


def test_a_useless_cheap_level_does_no_harm():
    levels = runs(useless, dear, sizes=(50, 25))
    model = mfzoo.fit(levels)
    assert error(model, dear) < 1.1 * error(mfzoo.fit(levels, "kriging"), dear)
    assert "Level 0 does not help" in findings(model)


def test_a_useless_middle_level_does_not_hide_a_good_one_below():
    model = mfzoo.fit(runs(cheap, useless, dear, sizes=(50, 20, 12)))
    assert error(model, dear) < 0.05
    assert "Level 0 helps" in findings(model)
    assert "Level 1 does not help" in findings(model)


@pytest.mark.parametrize("factor", [-1, 1000])
def test_a_cheap_level_of_another_sign_or_unit_helps_as_much(factor):
    assert error(mfzoo.fit(runs(lambda x: factor * cheap(x), dear)), dear) < 0.02


def test_the_noise_is_found_and_told_in_the_users_units():
    model = mfzoo.fit([(x, 100 * y) for x, y in runs(cheap, dear, sizes=(80, 30), noise=0.1)])
    assert [model.summary().levels[level]["noise std"] for level in (0, 1)] == pytest.approx(
        [10, 10], rel=0.4
    )
    assert "Level 0 is noisy" in findings(model)


def test_outliers_are_discounted_and_named_unless_the_user_keeps_them():
    levels = runs(cheap, dear, sizes=(60, 20), noise=0.02)
    levels[0][1][[4, 30]] += [3, -4]
    levels[1][1][6] += 5
    model = mfzoo.fit(levels)
    assert error(model, dear) < 0.05 < 0.15 < error(mfzoo.fit(levels, robust=False), dear)
    assert f"{levels[0][1][4]:.6g} (run 5), {levels[0][1][30]:.6g} (run 31)." in findings(model)
    assert f": {levels[1][1][6]:.6g} (run 7)." in findings(model)
    assert model.loo().cdf(levels[1][1])[6] > 0.9999
    assert "Level 0 helps" in findings(model)


def test_an_outlier_in_one_output_leaves_the_others_as_they_were():
    (x, y), clean = (runs(dear, sizes=[30], noise=0.02)[0] for _ in range(2))
    both = mfzoo.fit([(x, np.column_stack([y + 6 * (np.arange(30) == 3), y]))])
    assert_allclose(both.predict(X).mean[:, 1], mfzoo.fit([clean]).predict(X).mean, atol=1e-4)
    assert [line[:2] for line in both.summary().findings if "outliers" in line] == ["y0"]


def test_levels_in_the_wrong_order_get_a_warning_and_a_finding():
    with pytest.warns(mfzoo.MfzooWarning, match="wrong order"):
        model = mfzoo.fit(runs(cheap, dear)[::-1])
    assert "wrong order" in findings(model)


def test_a_few_runs_in_one_corner_are_called_that():
    low, (x, _) = runs(cheap, dear, sizes=(50, 4))
    x = x * [0.1, 1]
    said = findings(mfzoo.fit([low, (x, dear(x))]))
    assert "too few runs (4)" in said
    assert "only part of the range of x0." in said


def test_the_logarithm_is_recommended_where_it_fits_better_and_never_taken_unasked():
    def growth(x):
        return np.exp(5 * x[:, 0] + 3 * x[:, 1] ** 2)

    assert "transform='log'" in findings(mfzoo.fit(runs(growth, sizes=[15])))
    assert "transform" not in findings(mfzoo.fit(runs(lambda x: 0.1 + x.sum(1), sizes=[15])))


def test_hundreds_of_runs_go_on_with_one_member():
    model = mfzoo.fit(runs(cheap, dear, sizes=(280, 260), noise=0.05), samples=2)
    assert model.parts[1].shares.max() == 1
    assert error(model, dear) < 0.03


def test_times_turn_it_into_time_series():
    times = np.linspace(0, 1, 12)
    levels = [(x, np.sin(times * (2 + y[:, None]))) for x, y in runs(cheap, cheap, sizes=(15, 6))]
    table = mfzoo.Dataset(levels, times=[times, times])
    for model in (
        mfzoo.fit(levels, times=times, coefficients=2),
        mfzoo.fit(table, pickle.loads(pickle.dumps(Auto(samples=2)))),
    ):
        assert isinstance(model, TimeSeries)
        assert_allclose(model.grid(), times)


def test_an_option_of_a_single_model_is_refused_with_the_choices():
    with pytest.raises(mfzoo.OptionError, match=r"auto has no option 'kernel'.* kriging, ar1, "):
        mfzoo.fit(runs(cheap, dear), kernel="matern52")


def test_levels_that_help_only_together_are_said_to():
    model = mfzoo.fit(runs(cheap, useless, lambda x: cheap(x) + useless(x), sizes=(60, 50, 12)))
    assert weight(model, "ar1 on all lower levels", "hyperkriging") > 0.95
    assert "help most together" in findings(model)
    assert "if at all" not in findings(model)


def test_a_batch_counts_its_outliers():
    ((x, y),) = runs(dear, sizes=[30], noise=0.02)
    model = mfzoo.fit([(np.stack([x, x]), np.stack([y + 6 * (np.arange(30) == 3), y]))])
    assert "Level 0 has 1 outlier in all" in findings(model)


@pytest.mark.parametrize("value", [-9999, 1e30])
def test_a_gross_outlier_does_no_more_harm_than_a_missing_run(value):
    (x, y), top = runs(cheap, dear)
    model = mfzoo.fit([(x, np.r_[y[:3], value, y[4:]]), top])
    assert error(model, dear) < 0.02
    assert f"{value:.6g} (run 4)" in findings(model)


def test_gross_outliers_are_ignored_at_an_approximated_level_too():
    ((x, y),) = runs(dear, sizes=[100])
    model = mfzoo.fit([(x, np.r_[1e30, 99, y[2:]])], approximate=True)
    assert error(model, dear) < 0.05
    assert "1e+30 (run 1), 99 (run 2)" in findings(model)


def test_a_steep_output_has_no_gross_outlier():
    assert not mfzoo.fit([(np.arange(10), np.logspace(0, 12, 10))]).parts[0].gross_outliers.any()
    assert not gross(torch.tensor([[0.0] * 9 + [5.0]])).any()


def test_copies_of_the_runs_are_no_further_evidence():
    low, (x, y) = runs(cheap, dear, sizes=(50, 5), noise=0.05)
    once, twice = mfzoo.fit([low, (x, y)]), mfzoo.fit([low, (np.r_[x, x], np.r_[y, y])])
    assert_allclose(twice.loo().mean, np.tile(once.loo().mean, 2), atol=0.05)
    assert_allclose(twice.predict(X).std, once.predict(X).std, rtol=0.2)
    assert "too few runs (5)" in findings(twice)
