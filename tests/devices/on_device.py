"""Every model on the pretend device. `test_pretend_device.py` runs this in a process of its own."""

import numpy as np
import pytest
import torch
from gpytorch.mlls import ExactMarginalLogLikelihood

import mfzoo
from mfzoo.acquisition import ChainedIOptimal, CostAwareIMSE
from mfzoo.data.layout import at_level
from mfzoo.gp.plain.single import LowestGP
from mfzoo.inference import bfgs
from mfzoo.inference.linalg import outer
from mfzoo.models.registry import MODELS
from tests.conftest import CODES
from tests.devices.pretend import DEVICE, NOT_DETERMINISTIC, WAITS
from tests.gp.plain.built import CLASSES, LEVELS, POINTS, STACKED, at_top, build
from tests.runs import CASES, RUNS, X, design, draw

QUICK = {"samples": 2, "restarts": 1}


@pytest.fixture(autouse=True)
def few_steps_on_the_device(monkeypatch):
    def as_runs(level, where, names, device, gaps):
        return on_the_host(level, where, names, DEVICE, gaps)

    on_the_host = mfzoo.data.levels._as_runs
    monkeypatch.setattr("mfzoo.data.levels._as_runs", as_runs)
    monkeypatch.setattr("mfzoo.inference.search.STEPS", 3)
    NOT_DETERMINISTIC.clear()


def test_the_device_enforces_the_rules():
    there = torch.ones(3, device=DEVICE)
    with pytest.raises(RuntimeError, match="mixes the host and the device"):
        outer(there, torch.ones(3))
    with pytest.raises(TypeError, match="NumPy"):
        eval("there.numpy()", {"__name__": "mfzoo.mistake", "there": there})
    waits = WAITS.total()
    there.cumsum(0).sum().item()
    assert (WAITS.total() - waits, NOT_DETERMINISTIC.total()) == (1, 1)


@pytest.mark.parametrize("name", MODELS)
def test_a_model_fits_predicts_and_comes_home(name):
    model = mfzoo.fit(CASES["outputs"], name, **QUICK)
    assert model.device == DEVICE
    there, samples, error = model.predict(X), model.sample(X, 2), model.expected_error(X)
    model.condition_on_observations(X[:2], there.mean[:2]).posterior(torch.tensor(X)).rsample()
    assert not NOT_DETERMINISTIC
    np.testing.assert_allclose(model.to("cpu").predict(X).std, there.std, rtol=1e-6)
    np.testing.assert_allclose(model.sample(X, 2), samples, rtol=1e-5)
    np.testing.assert_allclose(model.expected_error(X), error, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::mfzoo.MfzooWarning")
@pytest.mark.parametrize("name", ["ar1", "auto"])
@pytest.mark.parametrize("kind", ["gradients", "a tuning input", "many cheap runs"])
def test_other_kinds_of_runs_are_fitted_summed_up_and_differentiated_there(name, kind):
    levels, options = draw((60, 7)) if kind == "many cheap runs" else list(RUNS), {"restarts": 1}
    if kind == "gradients":
        x = levels[1][0]
        options["gradients"] = [None, np.column_stack([6 * np.cos(3 * x[:, 0]) + 1, 4 * x[:, 1]])]
    elif kind == "a tuning input":
        further = [design(16, 1), np.full(7, np.nan)]
        levels = [(np.column_stack([x, more]), y) for (x, y), more in zip(levels, further, strict=True)]
    model = mfzoo.fit(levels, name, **options)
    slopes, summary = model.gradient(X), str(model.summary())
    assert (model.device, "Can I trust" in summary) == (DEVICE, True)
    np.testing.assert_allclose(model.to("cpu").gradient(X), slopes, rtol=1e-5)


@pytest.mark.parametrize("name", ["cokriging", "residual-shared", "multitask"])
def test_a_joint_models_step_waits_no_more_often_than_one_of_ar1(name, monkeypatch):
    def counted(*arguments):
        before = WAITS.total()
        result = step(*arguments)
        waits.append(WAITS.total() - before)
        return result

    step, waits = bfgs._step, []
    monkeypatch.setattr(bfgs, "_step", counted)
    mfzoo.fit(RUNS, "ar1", **QUICK)
    most = max(waits)
    waits.clear()
    mfzoo.fit(RUNS, name, **QUICK)
    assert max(waits) <= most <= 2  # and one more, to drop the starts that are done


def test_the_criteria_move_with_their_models():
    levels, chain = (
        mfzoo.fit(RUNS, "ar1", **QUICK),
        mfzoo.fit_nested(CODES["pair"], kernel="gaussian", **QUICK),
    )
    x = torch.tensor(X)
    for criterion in (
        CostAwareIMSE(levels.cpu(), X, X_pending=at_level(x[:1], 0)),
        ChainedIOptimal(chain.cpu(), X, X_pending=x[:1]),
    ):
        expected, found = criterion(x[1:, None]), criterion.to(DEVICE)(x[1:, None].to(DEVICE))
        assert found.device == DEVICE
        torch.testing.assert_close(found.cpu(), expected, rtol=1e-4, atol=0)


@pytest.mark.parametrize("name", CLASSES)
def test_a_plain_gp_trains_and_predicts_there(name):
    gp = build(name, **{"lower": LowestGP(*LEVELS[0])} if name in STACKED else {})
    expected = gp.posterior(at_top(name, POINTS), observation_noise=True)
    gp.train().to(DEVICE)
    ExactMarginalLogLikelihood(gp.likelihood, gp)(gp(*gp.train_inputs), gp.train_targets).backward()
    found = gp.posterior(at_top(name, POINTS).to(DEVICE), observation_noise=True)
    torch.testing.assert_close(found.variance.cpu(), expected.variance)
    assert not NOT_DETERMINISTIC
