"""Models agree with each other where their definitions say that they must."""

import numpy as np
import pytest
import torch

import mfzoo
from tests.runs import CASES, RUNS, X, assert_same_prediction

KERNEL = "covar_module."


def rebuilt(model, changes):
    """Return `model` with some hyperparameters replaced."""
    state = model.state_dict()
    assert changes.keys() <= state.keys()
    model.load_state_dict(state | changes)
    return model


def copied(source, target, prefix, new_prefix):
    renamed = {
        new_prefix + name.removeprefix(prefix): value
        for name, value in source.items()
        if name.startswith(prefix)
    }
    assert renamed
    return target | renamed


def test_cokriging_equals_ar1_at_equal_hyperparameters():
    levels = CASES["three levels"]
    recursive = mfzoo.fit(levels, "ar1", estimator="reml", noise=1e-3)
    state, changes = recursive.state_dict(), {}
    for level in range(3):
        changes = copied(state, changes, f"parts.{level}.{KERNEL}", f"parts.0.{KERNEL}kernels.{level}.")
    changes[f"parts.0.{KERNEL}rho"] = torch.cat([state["parts.1.rho"], state["parts.2.rho"]], -1)
    joint = rebuilt(mfzoo.fit(levels, "cokriging", estimator="reml", noise=1e-3, restarts=1), changes)
    assert_same_prediction(joint.predict(X), recursive.predict(X), 1e-6)
    assert_same_prediction(joint.loo(), recursive.loo(), 1e-6)


@pytest.mark.parametrize("discrepancy", [True, False])
def test_hyperkriging_on_two_levels_is_nargp_under_the_same_kernel(discrepancy):
    first, second = (mfzoo.fit(RUNS, name, discrepancy=discrepancy) for name in ("hyperkriging", "nargp"))
    assert_same_prediction(first.predict(X), second.predict(X))


def test_deep_gp_without_its_linear_term_is_nargp():
    nargp, deep = (mfzoo.fit(RUNS, name, estimator="ml") for name in ("nargp", "deep-gp"))
    nothing = {f"parts.1.{KERNEL}log_linear_variance": torch.full((1, 1), -80.0, dtype=torch.float64)}
    assert_same_prediction(rebuilt(deep, nargp.state_dict() | nothing).predict(X), nargp.predict(X), 1e-6)


def test_residual_shared_without_residuals_is_multitask():
    multitask, shared = (
        mfzoo.fit(RUNS, name, estimator="ml", noise=1e-3, restarts=1)
        for name in ("multitask", "residual-shared")
    )
    changes = {f"parts.0.{KERNEL}log_residual_scale": torch.full((1, 1), -200.0, dtype=torch.float64)}
    changes = copied(multitask.state_dict(), changes, f"parts.0.{KERNEL}", f"parts.0.{KERNEL}trend.")
    assert_same_prediction(rebuilt(shared, changes).predict(X), multitask.predict(X), 1e-6)


@pytest.mark.parametrize("name", ["ar1", "cokriging", "multitask", "nargp", "hyperkriging", "deep-gp"])
def test_on_one_level_a_model_is_kriging(name):
    assert_same_prediction(
        mfzoo.fit(RUNS[:1], name).predict(X), mfzoo.fit(RUNS[:1], "kriging").predict(X), 1e-6
    )


@pytest.mark.parametrize("name", ["cokriging", "multitask", "residual-shared"])
def test_the_summary_finds_a_level_of_the_opposite_sign(name):
    (low, high), x = RUNS, RUNS[1][0]
    opposite = -np.sin(3 * x[:, 0]) - x[:, 1] ** 2
    same, flipped = (mfzoo.fit([low, top], name).summary().levels[1] for top in (high, (x, opposite)))
    assert same["correlation by level"][0] > 0.7
    assert flipped["correlation by level"][0] < -0.7
    assert flipped["correlation by level"][1] == pytest.approx(1)
