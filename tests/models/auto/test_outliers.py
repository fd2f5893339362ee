"""Which runs auto discounts, which it keeps, and what it then says near them."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.evaluation import coverage
from mfzoo.models.auto.gross import sentinels

LOW, HIGH = np.linspace(0, 1, 31), np.linspace(0, 1, 16)


def smooth(x):
    return np.sin(4 * x) + x


def spike(x, height=4.0, width=0.008):
    return height * np.exp(-(((x - 0.4) / width) ** 2))


def discounted(model):
    return [int(part.outliers.sum()) for part in model.parts]


@pytest.mark.parametrize("height", [-4, 4, 200])
def test_a_peak_that_both_levels_meet_is_kept(height):
    low, high = 0.8 * (smooth(LOW) + spike(LOW, height)), smooth(HIGH) + spike(HIGH, height)
    model = mfzoo.fit([(LOW, low), (HIGH, high)])
    assert discounted(model) == [0, 0]
    assert model.predict([0.4]).mean == pytest.approx(smooth(0.4) + height, rel=0.02)
    assert model.predict([0.77]).mean == pytest.approx(smooth(0.77), abs=0.05)


def test_a_peak_that_lifts_its_neighbours_is_kept():
    y = smooth(LOW) + spike(LOW, width=0.025)
    model = mfzoo.fit([(LOW, y)])
    assert discounted(model) == [0]
    assert model.predict([0.4]).mean == pytest.approx(y[12], rel=0.05)


@pytest.mark.parametrize("height", [4, 200])
def test_a_lone_peak_is_discounted_with_a_warning_and_stays_within_the_interval(height, tmp_path):
    y = smooth(HIGH) + spike(HIGH, height)
    with pytest.warns(mfzoo.MfzooWarning, match=rf"Level 1 has outliers.*{y[6]:.6g} \(run 7\)"):
        model = mfzoo.fit([(LOW, smooth(LOW)), (HIGH, y)])
    there, next_run = model.predict([0.4]), model.predict(HIGH[7:8])
    assert there.mean == pytest.approx(smooth(0.4), abs=0.05)
    assert there.interval(0.9)[1] > y[6]
    assert next_run.std < 1e-3 * height
    assert abs(mfzoo.suggest(model, costs=[1, 3], goal="maximize")[0].x[0] - 0.4) < 0.04
    model.save(tmp_path / "model.mfzoo")
    assert_allclose(mfzoo.load(tmp_path / "model.mfzoo").predict([0.4]).std, there.std)


@pytest.mark.filterwarnings("ignore::mfzoo.MfzooWarning")
def test_a_repeat_settles_a_discounted_run_either_way():
    x, y = np.r_[HIGH, HIGH[6]], smooth(HIGH) + spike(HIGH)
    refuted, confirmed = (mfzoo.fit([(x, np.r_[y, again])]).predict([0.4]) for again in (smooth(0.4), y[6]))
    assert (refuted.mean[0], confirmed.mean[0]) == pytest.approx((smooth(0.4), y[6]), abs=0.05)
    assert discounted(mfzoo.fit([(np.r_[HIGH, HIGH], np.r_[y, y])])) == [1]


@pytest.mark.parametrize("value", [-999, 50, 1e30])
def test_one_placeholder_at_both_levels_is_no_peak(value):
    levels = [(x, np.where(np.isclose(x, 0.4), value, smooth(x))) for x in (LOW, HIGH)]
    with pytest.warns(mfzoo.MfzooWarning, match="outliers"):
        model = mfzoo.fit(levels)
    assert model.predict([0.4]).mean == pytest.approx(smooth(0.4), abs=0.01)


def test_two_sentinels_among_six_runs_are_caught():
    x = np.linspace(0, 1, 6)
    y = np.where([0, 1, 0, 0, 1, 0], -999, 30 * smooth(x))
    with pytest.warns(mfzoo.MfzooWarning, match=r"-999 \(run 2\), -999 \(run 5\)"):
        model = mfzoo.fit([(LOW, 28 * smooth(LOW)), (x, y)])
    assert_allclose(model.predict(LOW).mean, 30 * smooth(LOW), atol=0.5)


@pytest.mark.parametrize(
    ("values", "found"),
    [
        ([3, 9, 20, 9999.9], [3]),
        ([3, -999.25, 20, 11], [1]),
        ([850, 999, 1100, 930], []),
        ([0, 0, 0, 0, 0, 5], []),
        ([3, 9, -999], []),
        ([10, 9, 99, 11], []),
        ([1e30, 9, 1e30, 11, 4], [0, 2]),
        ([5e29, 7e29, 2e30, 9e29], []),
    ],
)
def test_a_sentinel_is_all_nines_and_far_from_three_others(values, found):
    assert sentinels(torch.tensor([values], dtype=torch.float64))[0].nonzero()[:, 0].tolist() == found


def test_a_run_is_named_by_its_row_although_others_lack_that_output():
    y = np.column_stack([smooth(HIGH)] * 2)
    y[[1, 2], 0], y[4, 0] = np.nan, -999
    with pytest.warns(mfzoo.MfzooWarning) as caught:
        mfzoo.fit(mfzoo.Dataset([(HIGH, y)]))
    assert any(
        str(each.message).startswith("y0: ") and "-999 (run 5)" in str(each.message) for each in caught
    )


def test_a_sentinel_is_kept_with_a_warning_where_the_noise_is_given():
    with pytest.warns(mfzoo.MfzooWarning, match="-999, which looks like the mark of a failed run"):
        model = mfzoo.fit([(HIGH, np.r_[-999, smooth(HIGH[1:])])], noise=0.01)
    assert discounted(model) == [0]


def test_a_sentinel_is_known_by_its_value_before_the_logarithm():
    with pytest.warns(mfzoo.MfzooWarning, match=r"log y: .*\(run 1\)"):
        model = mfzoo.fit([(HIGH, np.r_[9999, 2 + smooth(HIGH[1:])])], transform="log")
    assert model.expected_error() < 0.01


def noisy(x, std, seed):
    return smooth(x) + std(x) * np.random.default_rng(seed).normal(size=len(x))


@pytest.mark.parametrize(
    "x", [np.repeat(np.linspace(0, 1, 15), 8), np.linspace(0, 1, 120)], ids=["repeats", "none"]
)
def test_noise_that_varies_is_learned_and_stored(x, tmp_path):
    def std(x):
        return 0.02 * 20**x

    def draws(x, first):
        return np.column_stack([noisy(x, std, seed) for seed in range(first, first + 5)])

    mfzoo.fit([(x, draws(x, 0))]).save(tmp_path / "model.mfzoo")
    model = mfzoo.load(tmp_path / "model.mfzoo")
    for end in np.linspace(0, 0.2, 1000), np.linspace(0.8, 1, 1000):
        assert 0.84 < coverage(model.predict(end, noise=True), draws(end, 5), axis=0).mean() < 0.95
    assert "noise that varies" in " ".join(model.summary().findings)


def test_constant_noise_stays_constant():
    x = np.linspace(0, 1, 60)
    y = np.column_stack([noisy(x, lambda x: 0.1, seed) for seed in range(8)])
    assert not mfzoo.fit([(x, y)]).parts[0].noise_profile.any()
