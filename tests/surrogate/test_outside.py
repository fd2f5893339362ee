"""Predictions flag the rows that lie outside the region of the runs."""

import pickle

import numpy as np
import pytest
import torch

import mfzoo
from mfzoo.data.coverage import outside
from tests.runs import RUNS, X, design, truth

QUICK = {"samples": 1, "restarts": 1}
FAR = [[0.5, 0.5], [0.9, 0.9], [1.5, 0.5], [0.5, -0.6]]


def flags(x, runs, categorical=()):
    return outside(*(torch.tensor(part, dtype=torch.float64) for part in (x, runs)), categorical).numpy()


@pytest.mark.parametrize(("size", "inputs"), [(5, 1), (12, 2), (30, 4), (60, 8), (300, 15)])
def test_the_domain_of_a_latin_hypercube_is_inside(size, inputs):
    points = np.random.default_rng(0).random((2000, inputs))
    assert flags(points, design(size, inputs)).mean() < 0.002
    assert flags(points + 1.5 * np.eye(inputs)[0], design(size, inputs)).all()


def test_a_point_off_correlated_inputs_is_outside_in_any_units():
    u, wobble = design(40).T
    runs, points = np.column_stack([u, u + 0.05 * wobble]), np.array([[0.3, 0.32], [0.2, 0.8]])
    for units in ([1, 1], [1e-9, 1e9]):
        assert flags(points * units, runs * units).tolist() == [False, True]


@pytest.mark.parametrize("value", [0.0, 300.0])
def test_another_value_of_a_constant_input_is_outside(value):
    runs = np.column_stack([design(20, 1), np.full(20, value)])
    assert flags([[0.5, value], [0.5, value + 1]], runs).tolist() == [False, True]


def test_a_label_without_runs_is_outside():
    assert flags([[0], [1], [2]], [[0], [2]], [0]).tolist() == [False, True, False]


@pytest.mark.parametrize("name", ["ar1", "kriging"])
def test_rows_far_beyond_the_accurate_runs_are_outside(name):
    top = 0.55 * RUNS[1][0]
    model, points = mfzoo.fit([RUNS[0], (top, truth(top))], name, **QUICK), np.array(FAR)
    prediction = model.predict(points)
    points[:] = 9  # the flags are found later, but for the rows as they were
    assert pickle.loads(pickle.dumps(prediction)).outside.tolist() == [False, True, True, True]
    assert prediction[1:3].outside.tolist() == [True, True]
    assert model.loo().outside.tolist() == [False] * 7
    conditioned = model.condition_on_observations(torch.tensor(X), torch.tensor(truth(X))[:, None])
    assert conditioned.predict(torch.tensor(FAR)).outside.tolist() == [False, True, True, True]
    if name == "ar1":
        assert model.predict(FAR, level=0).outside.tolist() == [False, False, True, True]


def test_each_member_of_a_batch_has_its_own_region_and_outputs_share_it():
    x, y = RUNS[0]
    model = mfzoo.fit(
        [(np.stack([x, x + np.eye(2)[0]]), np.stack([np.column_stack([y, y, y])] * 2))], "kriging", **QUICK
    )
    assert model.predict(FAR).outside.tolist() == [[False, False, True, True], [True, False, False, True]]
    assert model.predict(FAR)[1, :, 0].outside.tolist() == [True, False, False, True]


def test_a_chain_is_outside_where_a_code_gets_what_it_was_never_run_at():
    x, z = np.linspace(0, 1, 10), np.linspace(0, 0.5, 10)
    chain = mfzoo.fit_nested([(x, x), (z, np.sin(z))], kernel="gaussian", **QUICK)
    assert chain.predict([0.3, 0.9, 2]).outside.tolist() == [False, True, True]
    assert chain.predict([0.3, 0.9, 2], level=0).outside.tolist() == [False, False, True]


def test_a_prediction_of_no_model_has_no_flags():
    assert mfzoo.Prediction.gaussian([1.0], [1.0]).outside is None
