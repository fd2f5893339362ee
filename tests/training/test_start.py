"""`fit(start=)`: what a refit keeps of the earlier model, and when it searches again."""

import numpy as np
import pytest
import torch

import mfzoo
from mfzoo.inference.loss import Loss
from tests.runs import (
    RUNS,
    X,
    assert_same_prediction,
    assert_sensible,
    design,
    draw,
    fitted,
    truth,
    with_second_output,
)

ALL = draw((40, 16))


def first(cheap, accurate, runs=ALL):
    return [(x[:size], y[:size]) for (x, y), size in zip(runs, (cheap, accurate), strict=True)]


@pytest.fixture
def evaluations(monkeypatch):
    """A list that gains an entry at each gradient of a likelihood."""
    calls, with_gradient = [], Loss.with_gradient
    monkeypatch.setattr(Loss, "with_gradient", lambda *given: calls.append(1) or with_gradient(*given))
    return calls


@pytest.mark.parametrize("name", ["auto", "ar1", "nargp", "cokriging"])
def test_a_loop_of_refits_takes_few_steps_and_ends_as_accurate_as_a_new_fit(name, evaluations):
    model, points = mfzoo.fit(first(30, 12), name), design(200, seed=7)
    fresh_steps = len(evaluations)
    for sizes in [(31, 12), (32, 12), (32, 13), (33, 13), (34, 13), (34, 14)]:
        model = mfzoo.fit(first(*sizes), start=model)
    assert model.name == name
    assert len(evaluations) - fresh_steps < 6 * fresh_steps / 3
    errors = [
        mfzoo.evaluation.rmse(each.predict(points), truth(points))
        for each in (model, mfzoo.fit(first(34, 14), name))
    ]
    assert errors[0] < 1.25 * errors[1]


def test_samples_are_kept_only_while_the_new_runs_are_few_and_no_surprise():
    def kept(runs):
        scales = [
            model.parts[0].covar_module.base_kernel.lengthscale
            for model in (start, mfzoo.fit(runs, start=start))
        ]
        return torch.equal(*scales)

    start, surprising = mfzoo.fit(first(30, 12), "ar1"), first(31, 12)
    surprising[0] = surprising[0][0], surprising[0][1] + (np.arange(31) == 30)
    assert [kept(runs) for runs in (first(31, 12), first(36, 12), surprising)] == [True, False, False]


def test_samples_are_drawn_anew_when_a_run_that_is_no_surprise_tells_them_apart():
    """Ten runs leave the noise open. One more, right beside another, rules it out."""
    forrester, x = mfzoo.problems.get("forrester"), np.linspace(0, 1, 10)[:, None]
    more = np.vstack([x, x[3] + 1e-4])
    start = mfzoo.fit([(x, forrester(x))], "kriging")
    model = mfzoo.fit([(more, forrester(more))], start=start)
    assert model.predict(x).std.max() < 0.1 * start.predict(x).std.max()


def test_the_start_is_left_alone_and_gives_none_of_its_runs():
    start = fitted("auto")
    before = start.predict(X)
    other = [(x, np.cos(4 * x[:, 0]) * (1 + level)) for level, (x, _) in enumerate(RUNS)]
    assert_sensible(mfzoo.fit(other, start=start).predict(X), 2 * np.cos(4 * X[:, 0]), 0.1)
    assert_same_prediction(start.predict(X), before, 0)
    assert_same_prediction(*(mfzoo.fit(other, start=start).predict(X) for _ in range(2)), 0)


def test_a_transform_and_missing_outputs_are_refitted_alike(evaluations):
    runs = [(x, np.exp(y / 100)) for x, y in with_second_output(ALL)]
    runs[1][1][0, 1] = np.nan
    with pytest.warns(mfzoo.MfzooWarning, match="Left out for y1"):
        start = mfzoo.fit(mfzoo.Dataset(first(30, 12, runs)), "ar1", transform="log")
    evaluations.clear()
    with pytest.warns(mfzoo.MfzooWarning, match="Left out for y1"):
        model = mfzoo.fit(mfzoo.Dataset(first(30, 12, runs)), start=start)
    assert not evaluations
    assert_same_prediction(model.predict(X), start.predict(X))


def test_other_options_or_a_loaded_start_give_a_new_fit(tmp_path):
    fitted("ar1").save(tmp_path / "start.mfzoo")
    assert_same_prediction(
        mfzoo.fit(RUNS, start=mfzoo.load(tmp_path / "start.mfzoo")).predict(X), fitted("ar1").predict(X)
    )
    changed = [mfzoo.fit(RUNS, "ar1", kernel="matern32", start=start) for start in (fitted("ar1"), None)]
    assert_same_prediction(*(model.predict(X) for model in changed), 0)


@pytest.mark.parametrize(
    ("runs", "model", "message"),
    [
        (RUNS, "auto", "of the kind ar1, and not auto"),
        (draw(inputs=3), "ar1", "start has 2 inputs, and these runs 3"),
        (RUNS[1:], "ar1", "start has 2 levels, and these runs 1"),
    ],
)
def test_a_start_from_another_problem_is_refused(runs, model, message):
    with pytest.raises(mfzoo.OptionError, match=message):
        mfzoo.fit(runs, model, start=fitted("ar1"))


def test_a_start_must_be_a_fitted_model():
    with pytest.raises(mfzoo.OptionError, match="start must be a model"):
        mfzoo.fit(RUNS, start="model.mfzoo")
