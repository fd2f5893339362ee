"""A categorical input is modelled as a category, from the runs to the suggestions."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mfzoo
from mfzoo.data.dataset import Names
from mfzoo.models.registry import MODELS
from tests.runs import assert_same_prediction, assert_sensible, design

# The label that sorts into the middle has the most extreme values, so no order of the alphabet helps.
OFFSETS = {"alu": 0.0, "brass": 2.0, "steel": -0.5}
QUICK = {"samples": 2, "restarts": 1}


def truth(frame, level=1):
    low = np.sin(4 * frame["load"].to_numpy()) + frame["metal"].map(OFFSETS).to_numpy(float)
    return 1.5 * low + frame["load"].to_numpy() if level else low


def points(size, seed, labels=tuple(OFFSETS)):
    return pd.DataFrame({"metal": np.resize(labels, size), "load": np.sort(design(size, 1, seed)[:, 0])})


RUNS = [(x, truth(x, level)) for level, x in enumerate([points(18, 0), points(12, 1)])]
X = points(12, 2)


@cache
def fitted(name="ar1"):
    return mfzoo.fit(RUNS, name, **{key: QUICK[key] for key in QUICK if key in MODELS[name]().options})


@pytest.mark.parametrize("name", [name for name in MODELS if name != "time-series"])
def test_every_model_learns_saves_and_suggests_a_category(name, tmp_path):
    model = fitted(name)
    assert (model.num_inputs, model.names.categories) == (2, {"metal": tuple(OFFSETS)})
    assert_sensible(model.predict(X), truth(X))
    assert "metal=brass" in model.summary().names.inputs
    model.save(tmp_path / "model.mfzoo")
    loaded = mfzoo.load(tmp_path / "model.mfzoo")
    assert loaded.names == model.names
    assert_array_equal(loaded.sample(X, 2), model.sample(X, 2))
    assert mfzoo.suggest(loaded, candidates=X)[0].x.tolist() in X.to_numpy().tolist()


@pytest.mark.parametrize("spelling", [("z", "y", "x"), (2, 0, 1), (10.0, 2.5, 7.0)], ids=str)
def test_neither_the_labels_nor_the_order_of_rows_change_a_digit(spelling):
    def respelt(frame):
        return frame.assign(metal=frame["metal"].map(dict(zip(OFFSETS, spelling, strict=True))))

    levels = [(respelt(x).astype({"metal": "category"})[::-1], y[::-1]) for x, y in RUNS]
    model = mfzoo.fit(levels, "ar1", **QUICK)
    for query in (respelt(X), respelt(X).to_numpy()):
        assert_same_prediction(model.predict(query), fitted().predict(X))


def test_labels_in_any_container_and_positions_in_a_tensor_agree():
    model, expected = fitted(), fitted().predict(X)
    for query in (X[["load", "metal"]], X.to_numpy(), X.to_numpy().tolist(), X.astype({"metal": "category"})):
        assert_same_prediction(model.predict(query), expected)
    tensor = torch.tensor(np.column_stack([np.arange(12) % 3, X["load"]]), requires_grad=True)
    mean = model.posterior(tensor).mean[:, 0]
    assert_allclose(mean.detach(), expected.mean)
    slopes = torch.autograd.grad(mean.sum(), tensor)[0]
    assert_allclose(slopes[:, 1], 6 * np.cos(4 * X["load"]) + 1, atol=0.5)
    conditioned = model.condition_on_observations(tensor[:1].detach(), mean[:1, None].detach())
    assert conditioned.predict(X).std[0] < expected.std[0]


def test_a_table_declares_its_labels_and_those_without_a_run_are_unknown():
    names = Names(("metal", "load"), categories={"metal": ("steel", "gold", "alu", "brass")})
    model = mfzoo.fit(mfzoo.Dataset([(x.to_numpy(), y) for x, y in RUNS], names), "ar1", **QUICK)
    assert model.names.categories == {"metal": ("steel", "alu", "brass")}
    assert_same_prediction(model.predict(X), fitted().predict(X))


def test_a_label_of_the_cheap_level_alone_is_predicted_with_a_note():
    top = points(8, 1, ("alu", "steel"))
    model, brass = mfzoo.fit([RUNS[0], (top, truth(top))], "ar1", **QUICK), points(6, 3, ("brass",))
    assert (np.abs(model.predict(brass).mean - truth(brass)) < 4 * model.predict(brass).std).all()
    assert model.predict(brass).std.mean() > model.predict(brass.assign(metal="alu")).std.mean()
    assert "No run of the top level has metal = brass" in str(model.summary())
    assert mfzoo.suggest(model, levels=[1])[0].x[0] == "brass"


def test_the_users_own_function_gets_positions():
    def cheap(x):
        return (4 * x[:, 1]).sin() + x.new_tensor(list(OFFSETS.values()))[x[:, 0].long()]

    model = mfzoo.fit(RUNS, "hyperkriging", lower=cheap, **QUICK)
    assert_allclose(model.predict(X, level=0).mean, truth(X, 0), atol=1e-9)


@pytest.mark.parametrize("goal", ["explore", "maximize"])
def test_suggestions_hold_labels_and_can_be_pending(goal):
    first = mfzoo.suggest(fitted(), costs=[1, 3], goal=goal)
    (second,) = mfzoo.suggest(fitted(), costs=[1, 3], goal=goal, pending=first, avoid=[(["alu", 0.5], 0)])
    assert {first[0].x[0], second.x[0]} <= set(OFFSETS)
    assert [*second.x, second.level] != [*first[0].x, first[0].level]
    assert fitted().predict([second.x]).mean.shape == (1,)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": {"metal": "steel", "load": (0.2, 0.4)}},
        {"bounds": [["steel", 0.2], ["steel", 0.4]]},
        {"bounds": {"metal": ["steel", "alu"]}, "candidates": [["brass", 5.0], ["steel", 0.3]]},
        {"bounds": [[None, 0.2], [None, 0.4]], "candidates": [["alu", 5.0], ["steel", 0.3]]},
        {"bounds": {"metal": ["steel"], "load": 0.3}, "distribution": [["alu", "steel"], stats.uniform()]},
    ],
)
def test_bounds_choose_among_labels(options):
    (((metal, load), _),) = mfzoo.suggest(fitted(), **options)
    assert (metal, 0.2 <= load <= 0.4) == ("steel", True)


def test_bounds_in_a_tensor_give_positions():
    (run,) = mfzoo.suggest(fitted(), torch.tensor([[0.5, 0.0], [1.5, 1.0]]))
    assert run.x[0] == 1


def test_a_failure_does_not_rule_out_other_labels():
    options = {"candidates": [["alu", 0.5], ["steel", 0.5]], "levels": [1], "avoid": [(["alu", 0.5], 1)]}
    assert mfzoo.suggest(fitted(), **options)[0].x.tolist() == ["steel", 0.5]


def refit(**columns):
    return mfzoo.fit([(X.assign(**columns), truth(X))], "kriging", **QUICK)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda m: m.predict([["Steel", 0.5]]), "'metal' .* no run has.* Did you mean 'steel'"),
        (lambda m: m.predict(np.array([[1.0, 0.5]])), "Unknown category '1'"),
        (lambda m: m.predict([["alu", 0.5], [None, 0.5]]), "'metal' in X is missing at index 1"),
        (lambda m: m.predict(["alu", 0.5]), "a single point is"),
        (lambda m: m.posterior(torch.tensor([[0.5, 0.5]])), "whole number from 0 to 2"),
        (lambda m: m.posterior(torch.tensor([[3.0, 0.5]])), "3 is none of its labels"),
        (lambda m: mfzoo.suggest(m, [["alu", 0], ["steel", 1]]), "nothing lies between"),
        (lambda m: mfzoo.suggest(m, {"metal": ["gold"]}), "Unknown category 'gold'"),
        (lambda m: mfzoo.suggest(m, {"metal": []}), "no category"),
        (lambda m: mfzoo.suggest(m, {"lod": (0, 1)}), "Did you mean 'load'"),
        (lambda m: mfzoo.suggest(m, {"load": (0, 1, 2)}), r"\(low, high\)"),
        (lambda m: refit(metal=[*X["metal"][1:], None]), "missing at index 11"),
        (lambda m: refit(load=[*X["load"][1:], "n/a"]), "both numbers and text, such as 'n/a'"),
        (lambda m: refit(metal=list("abcdefghijkl")), "only names the runs"),
        (lambda m: mfzoo.fit_nested([RUNS[0], (RUNS[0][1], RUNS[0][1])]), "chain takes only numbers"),
    ],
)
def test_bad_input_is_named(use, message):
    with pytest.raises(mfzoo.DataError, match=message):
        use(fitted())


def test_text_that_spells_numbers_is_no_category():
    assert list(refit(load=X["load"].astype(str)).names.categories) == ["metal"]
