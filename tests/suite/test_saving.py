import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
import torch
from numpy.testing import assert_array_equal

import mfzoo
from mfzoo.models.registry import MODELS, build
from tests.runs import CASES, X, assert_same_prediction, fitted

PREDICT_ALL = """
import pathlib, sys
import numpy as np
import mfzoo

folder = pathlib.Path(sys.argv[1])
for path in folder.glob("*.mfzoo"):
    prediction = mfzoo.load(path).predict(np.load(folder / "X.npy"))
    np.save(path.with_suffix(".npy"), [prediction.mean, prediction.variance])
"""


def assert_same_model(actual, expected):
    assert type(actual) is type(expected)
    assert actual.options == expected.options
    for level in expected.modelled_levels:
        assert_same_prediction(
            actual.predict(X, level, noise=True), expected.predict(X, level, noise=True), 0
        )
    assert_same_prediction(actual.loo(), expected.loo(), 0)
    assert str(actual.summary()) == str(expected.summary())


@pytest.mark.parametrize("case", CASES)
def test_a_loaded_model_gives_the_same_numbers(name, case, tmp_path):
    fitted(name, case).save(tmp_path / "wing.mfzoo")
    assert_same_model(mfzoo.load(tmp_path / "wing.mfzoo"), fitted(name, case))


def test_every_model_gives_the_same_numbers_in_another_process(tmp_path):
    np.save(tmp_path / "X.npy", X)
    for name in MODELS:
        fitted(name).save(tmp_path / f"{name}.mfzoo")
    subprocess.run([sys.executable, "-c", PREDICT_ALL, tmp_path], check=True)
    for name in MODELS:
        there = mfzoo.Prediction.gaussian(*np.load(tmp_path / f"{name}.npy"))
        assert_same_prediction(there, fitted(name).predict(X), 1e-12)


def test_a_deep_copy_is_the_same_model_and_shares_nothing(model):
    model.predict(torch.tensor(X, requires_grad=True)).mean.sum().backward()
    twin, before = copy.deepcopy(model), model.predict(X).mean
    assert_same_model(twin, model)
    for tensor in twin.state_dict().values():
        tensor.zero_()
    assert_array_equal(model.predict(X).mean, before)


def test_a_pickle_is_the_same_model(model):
    model.predict(X)
    assert_same_model(pickle.loads(pickle.dumps(model)), model)


def test_the_state_dict_holds_the_whole_model(name, model):
    blank = build(name)
    blank.load_state_dict(model.state_dict())
    assert_same_model(blank, model)


def test_a_model_stays_in_double_precision(model):
    assert_same_model(copy.deepcopy(model).float(), model)
