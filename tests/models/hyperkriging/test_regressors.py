"""Lower levels of `hyperkriging` that are not GPs."""

import numpy as np
import pytest
import torch
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import mfzoo
from mfzoo.data import model_file
from tests.runs import X, assert_same_prediction, assert_sensible, design, draw, stack, truth

RUNS = draw((300, 7))
BOUNDS = [[0, 0], [1, 1]]


def network():
    with torch.random.fork_rng():
        torch.manual_seed(0)
        return torch.nn.Sequential(torch.nn.Linear(2, 16), torch.nn.Tanh(), torch.nn.Linear(16, 1))


def polynomial():
    return make_pipeline(PolynomialFeatures(5), Ridge(1e-6))


def in_numpy(x):
    return truth(x, 0)


def in_torch(x):
    return torch.sin(3 * x[:, 0]) + x[:, 1] ** 2


def fit(lower, runs=RUNS):
    return mfzoo.fit(runs, "hyperkriging", lower=lower, samples=4)


@pytest.mark.parametrize("lower", [polynomial(), RandomForestRegressor(10, max_features=None)])
def test_a_regressor_is_copied_seeded_and_saved_as_its_options(lower, tmp_path):
    model = fit(lower)
    assert_sensible(model.predict(X), truth(X))
    assert lower.get_params().get("random_state") is None
    assert not hasattr(lower, "n_features_in_")
    model.save(tmp_path / "model")
    assert_same_prediction(mfzoo.load(tmp_path / "model").predict(X), model.predict(X))


@pytest.mark.parametrize("lower", [network(), in_numpy, in_torch])
def test_code_is_left_out_of_the_file_and_given_again(lower, tmp_path):
    model, path = fit(lower), tmp_path / "model"
    assert_sensible(model.predict(X, level=0), truth(X, 0), 0.1)
    assert_sensible(model.predict(X), truth(X))
    with pytest.raises(mfzoo.ModelFileError, match=r"without=\['lower'\]"):
        model.save(path)
    model.save(path, without=["lower"])
    assert_same_prediction(mfzoo.load(path, lower=lower).predict(X), model.predict(X))
    with pytest.raises(mfzoo.ModelFileError, match="another lower"):
        mfzoo.load(path, lower=lambda x: x[:, 0])


def test_a_file_cannot_name_code_beyond_scikit_learns_estimators(tmp_path):
    fit(Ridge()).save(tmp_path / "model")
    description, tensors = model_file.read(tmp_path / "model")
    description["options"]["lower"]["scikit-learn"] = "builtins.print"
    model_file.write(tmp_path / "model", description, tensors)
    with pytest.raises(mfzoo.ModelFileError, match=r"builtins\.print"):
        mfzoo.load(tmp_path / "model")


def test_the_function_itself_is_the_lower_levels_prediction():
    model = fit(in_numpy)
    np.testing.assert_allclose(model.predict(X, level=0).mean, truth(X, 0), atol=1e-12)
    assert model.summary().levels[0]["held-out RMSE"] == pytest.approx(0.03, rel=0.4)


def test_a_torch_function_carries_its_gradient():
    model = fit(in_torch)
    assert model.differentiable
    assert torch.autograd.gradcheck(
        lambda x: model.predict(x).mean, torch.tensor(X[:2], requires_grad=True), atol=1e-4
    )


@pytest.mark.parametrize("lower", [polynomial(), in_numpy])
def test_suggest_works_without_a_gradient(lower):
    x = design(7) * [0.5, 1]
    model = fit(lower, [RUNS[0], (x, truth(x))])
    (run,) = mfzoo.suggest(model, BOUNDS, costs=[1, 20])
    assert not model.differentiable
    assert run.level == 1  # the level above is fitted on the regressor's values, so no cheap run can help it
    assert run.x[0] > 0.6


def test_a_torch_function_without_a_gradient_is_given_tensors():
    model = fit(torch.no_grad()(lambda x: torch.sin(x).sum(-1)))
    assert not model.differentiable
    np.testing.assert_allclose(model.predict(X, level=0).mean, np.sin(X).sum(-1), atol=1e-6)


def test_a_hundred_thousand_cheap_runs():
    rng = np.random.default_rng(0)
    x = rng.random((100_000, 2))
    model = fit(polynomial(), [(x, truth(x, 0) + 0.3 * rng.standard_normal(len(x))), RUNS[1]])
    assert_sensible(model.predict(X), truth(X), 0.15)


def test_kinds_mix_over_levels_and_batches():
    problems = [draw((200, 12, 7), seed=seed) for seed in range(2)]
    batch = fit([polynomial(), "gp"], stack(*problems)).predict(X).mean
    np.testing.assert_allclose(batch[1], fit([polynomial()], problems[1]).predict(X).mean, atol=1e-5)
    assert_sensible(fit(["gp", polynomial()], draw((20, 200, 7))).predict(X), truth(X, 2))


@pytest.mark.parametrize(
    ("lower", "message"),
    [
        (Ridge(alpha=-1), "regressor failed"),
        (lambda x: network()(x), "given float64 inputs"),
        ("forest", "scikit-learn regressor"),
        (torch.nn.Tanh, r"an instance: Tanh\(\)"),
        ([in_numpy, in_numpy], "top level"),
        (lambda x: x, r"must return \(\d+, 1\)"),
        (torch.nn.Linear(5, 1), r"map \(rows, 2\)"),
    ],
)
def test_an_unusable_lower_level_is_named(lower, message):
    with pytest.raises(mfzoo.OptionError, match=message):
        fit(lower)
