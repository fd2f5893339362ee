"""Cheap levels that lack an input, or have a tuning input of their own."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.cli.main import main
from mfzoo.evaluation import rmse
from mfzoo.models.scalar_models import SCALAR_MODELS
from tests.runs import design, stack

TEST = design(100, seed=5)


def code(a, b, t=0.3):
    return 3 + np.sin((3 + 4 * t) * a) + t * b**2 + b


def tuned(true=0.3, seed=0):
    low, high = design(45, 3, seed), design(8, 2, seed + 1)
    return [
        (low, code(*low.T)),
        (np.c_[high, np.full(8, np.nan)], 1.5 * code(*high.T, true) + 0.1 * high[:, 1]),
    ]


def truth(true=0.3):
    return 1.5 * code(*TEST.T, true) + 0.1 * TEST[:, 1]


@cache
def fitted(name):
    return mfzoo.fit(tuned(), name)


@pytest.mark.parametrize("name", sorted(set(SCALAR_MODELS) - {"kriging"}))
def test_a_tuning_input_is_calibrated_and_not_asked_for(name):
    model = fitted(name)
    found = model.summary().levels[0]
    low, high = found["calibrated x2, 90% interval"]
    assert found["calibrated x2"] == pytest.approx(0.3, abs=0.02)
    assert low <= found["calibrated x2"] <= high < low + 0.15
    assert rmse(model.predict(TEST), truth()) < 0.1 * truth().std()
    assert_allclose(model.predict(TEST, level=0).mean, code(*TEST.T), atol=0.15)


def test_kriging_ignores_a_tuning_input():
    assert fitted("kriging").calibrated() == {}
    (_, (X, y)) = levels = tuned()
    expected = mfzoo.fit([(X[:, :2], y)], "kriging").predict(TEST).mean
    assert_allclose(mfzoo.fit(levels, "kriging").predict(TEST).mean, expected, atol=0.1)


def test_a_tuning_input_that_does_nothing_gets_a_wide_interval():
    (low, _), high = tuned()
    found = mfzoo.fit([(low, code(*low[:, :2].T)), high], "ar1").summary().levels[0]
    assert np.ptp(found["calibrated x2, 90% interval"]) > 0.5


def test_a_value_beyond_the_cheap_runs_is_remarked_on():
    cheap, (X, _) = tuned()
    findings = mfzoo.fit([cheap, (X, code(*X[:, :2].T, 1.05))], "ar1").summary().findings
    assert "reaches the end of the range" in findings[0]


def test_a_tuning_input_that_was_never_varied_is_held_at_its_value():
    (low, _), top = tuned()
    model = mfzoo.fit([(np.c_[low[:, :2], np.full(45, 0.4)], code(*low[:, :2].T, 0.4)), top], "ar1")
    assert model.calibrated() == {"x2": pytest.approx(0.4)}
    assert "x2 is 0.4 in all cheap runs, so it cannot be calibrated" in str(model.summary())


def test_levels_of_unequal_width_are_told_how_to_lack_an_input():
    cheap, (high, accurate) = tuned()
    with pytest.raises(mfzoo.DataError, match="a column of NaN for an input that it lacks"):
        mfzoo.fit([cheap, (high[:, :2], accurate)])


def test_each_member_of_a_batch_has_its_own_estimate():
    found = mfzoo.fit(stack(tuned(0.3), tuned(0.7, seed=3)), "ar1").summary().levels[0]
    assert_allclose(found["calibrated x2"], [0.3, 0.7], atol=0.03)


def test_each_tuning_input_is_calibrated_on_the_levels_above_the_last_that_has_it():
    low, middle, high = design(70, 4), design(30, 3, seed=1), design(8, 2, seed=2)
    levels = [
        (low, code(*low[:, :3].T) + np.sin(4 * low[:, 1] + 2 * low[:, 3])),
        (np.c_[middle, np.full(30, np.nan)], code(*middle.T) + np.sin(4 * middle[:, 1] + 1.2)),
        (np.c_[high, np.full((8, 2), np.nan)], code(*high.T) + np.sin(4 * high[:, 1] + 1.2)),
    ]
    found = mfzoo.fit(levels, "ar1").summary().levels
    assert [found[0]["calibrated x3"], found[1]["calibrated x2"]] == pytest.approx([0.6, 0.3], abs=0.05)


def test_a_calibrated_model_does_all_that_another_does(tmp_path):
    model = fitted("auto")
    model.save(tmp_path / "model.mfzoo")
    loaded = mfzoo.load(tmp_path / "model.mfzoo")
    assert_allclose(loaded.predict(TEST).mean, model.predict(TEST).mean)
    assert str(loaded.summary()) == str(model.summary())
    assert "unexplored" not in str(model.summary())
    assert [len(x) for x, _ in mfzoo.suggest(model, costs=[1, 5], q=2)] == [2, 2]
    assert model.sample(TEST[:3], 4).shape == (4, 3)
    assert model.expected_error() < 0.1 * truth().std()
    assert_allclose(model.export()(torch.tensor(TEST))[0][:, 0], model.predict(TEST).mean, atol=1e-6)
    mfzoo.evaluation.Report(model).save(tmp_path / "report.html")
    assert "x2 is calibrated to" in (tmp_path / "report.html").read_text("utf-8")


def test_it_goes_with_logarithms_gaps_and_gradients_and_the_tuning_input_may_come_first():
    (low, cheap), (high, accurate) = tuned()
    steps = np.eye(3) * 1e-6
    slopes = np.stack([(code(*(low + step).T) - code(*(low - step).T)) / 2e-6 for step in steps], -1)
    levels = [
        (low[:, ::-1], np.c_[cheap, cheap]),
        (high[:, ::-1], np.c_[accurate, np.r_[np.nan, accurate[1:]]]),
    ]
    gradients = [
        np.repeat(np.where(np.arange(45)[:, None] < 5, slopes[:, ::-1], np.nan)[:, None], 2, 1),
        None,
    ]
    with pytest.warns(mfzoo.MfzooWarning, match="for want of a value"):
        model = mfzoo.fit(mfzoo.Dataset(levels), "ar1", gradients=gradients, transform="log", log_inputs=[0])
    assert model.names.inputs == ("x1", "x2")
    assert model.calibrated() == pytest.approx({"x0 for log y0": 0.3, "x0 for log y1": 0.3}, abs=0.04)
    assert_allclose(model.summary().levels[0]["calibrated x0"], 0.3, atol=0.04)
    assert_allclose(model.predict(TEST[:, ::-1]).mean, np.c_[truth(), truth()], atol=0.3)


def lacking():
    low, high = design(25, 1), design(9, 2, seed=1)
    return [
        (np.c_[low, np.full(25, np.nan)], np.sin(12 * low[:, 0])),
        (high, np.sin(12 * high[:, 0]) + high[:, 1]),
    ]


@pytest.mark.parametrize("name", sorted(set(SCALAR_MODELS) - {"kriging"}))
def test_a_level_does_not_depend_on_an_input_that_it_lacks(name):
    model = mfzoo.fit(lacking(), name)
    assert_allclose(model.predict(TEST, level=0).mean, np.sin(12 * TEST[:, 0]), atol=0.05)
    assert_allclose(model.gradient(TEST, level=0)[:, 1], 0)
    assert rmse(model.predict(TEST), np.sin(12 * TEST[:, 0]) + TEST[:, 1]) < 0.2
    assert "Level 0 has no x1" in str(model.summary())


@pytest.mark.parametrize("name", ["ar1", "nargp", "auto"])
def test_a_middle_level_does_not_inherit_an_input_that_it_lacks(name):
    low, middle, top = design(30), design(15, seed=1), design(8, seed=2)
    levels = [(low, code(*low.T)), (middle * [1, np.nan], code(middle[:, 0], 0.5)), (top, code(*top.T))]
    model = mfzoo.fit(levels, name, samples=4)
    assert_allclose(model.predict(TEST, level=1).mean, code(TEST[:, 0], 0.5), atol=0.02)
    assert_allclose(model.gradient(TEST, level=1)[:, 1], 0)


def test_a_table_may_leave_a_category_empty_for_a_whole_level():
    runs = pd.DataFrame({"a": range(9), "metal": [""] * 5 + ["alu", "steel"] * 2, "y": range(9)})
    runs["fidelity"] = [0] * 5 + [1] * 4
    data = mfzoo.read_table(runs, inputs=["a", "metal"], outputs="y")
    assert data.names.categories == {"metal": ("alu", "steel")}
    assert pd.isna(data[0][0][:, 1]).all()
    runs.loc[5, "metal"] = ""
    with pytest.raises(mfzoo.DataError, match="metal"):
        mfzoo.read_table(runs, inputs=["a", "metal"], outputs="y")


def test_frames_are_matched_by_name():
    (low, cheap), (high, accurate) = tuned()
    frames = (
        pd.DataFrame(low, columns=["a", "b", "t"]).assign(note="coarse"),
        pd.DataFrame(high[:, :2], columns=["a", "b"]),
    )
    with pytest.warns(mfzoo.MfzooWarning, match="Only cheaper levels have t,"):
        model = mfzoo.fit([(frames[0][["t", "note", "b", "a"]], cheap), (frames[1], accurate)], "ar1")
    assert_allclose(model.predict(TEST).mean, fitted("ar1").predict(TEST).mean)
    with pytest.warns(mfzoo.MfzooWarning, match="level 0 has no column b"):
        mfzoo.fit([(frames[0][["a"]], cheap), (frames[1], accurate)], "ar1")
    with pytest.raises(mfzoo.DataError, match="lacks a column 'b', and has 'B_mm'"):
        mfzoo.fit([(frames[0].rename(columns={"b": "B_mm"}), cheap), (frames[1], accurate)])


def test_a_column_that_is_only_partly_empty_is_still_an_error():
    levels = tuned()
    levels[1][0][0, 2] = 0.5
    with pytest.raises(mfzoo.DataError, match="NaN"):
        mfzoo.fit(levels)


def test_tables_may_have_an_empty_column_or_none(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    low, high = (pd.DataFrame(np.c_[X, y], columns=["a", "b", "t", "y"]) for X, y in tuned())
    pd.concat([low.assign(fidelity=0), high.assign(fidelity=1)]).to_csv("runs.csv", index=False)
    low.to_csv("low.csv", index=False)
    high.drop(columns="t").to_csv("high.csv", index=False)
    for files in (["runs.csv"], ["low.csv", "high.csv"]):
        assert main(["fit", *files, "--outputs", "y", "--model", "ar1", "--out", "model.mfzoo"]) == 0
        assert "t is calibrated to 0." in capsys.readouterr().out
        assert_allclose(
            mfzoo.load("model.mfzoo").predict(TEST).mean, fitted("ar1").predict(TEST).mean, rtol=1e-5
        )
    high.rename(columns={"b": "b_mm"}).drop(columns="t").to_csv("high.csv", index=False)
    assert main(["fit", "low.csv", "high.csv", "--outputs", "y"]) == 2
    assert "If they are one input" in capsys.readouterr().err
