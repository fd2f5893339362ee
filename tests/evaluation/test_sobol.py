"""Sobol indices against known values, and against SciPy's on whole samples of the posterior."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mfzoo
from mfzoo.evaluation import sobol_indices
from tests.runs import design, fitted

CUBE = np.pi * np.array([[-1.0] * 3, [1.0] * 3])
# Ishigami's variances for a = 7 and b = 0.1: of x0, of x1, and of x0 with x2.
V0, V1, V02 = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 7**2 / 8, 8 * 0.1**2 * np.pi**8 / 225
FIRST, TOTAL = np.array([[V0, V1, 0], [V0 + V02, V1, V02]]) / (V0 + V1 + V02)


def ishigami(size):
    x = np.pi * (2 * design(size, 3) - 1)
    y = np.sin(x[:, 0]) * (1 + 0.1 * x[:, 2] ** 4) + 7 * np.sin(x[:, 1]) ** 2
    return sobol_indices(mfzoo.fit([(x, y)], "kriging", samples=2), CUBE)


def test_ishigami_has_its_known_indices_and_fewer_runs_widen_their_intervals():
    many, few = ishigami(250), ishigami(40)
    for shares, rough, known in [(many.first, few.first, FIRST), (many.total, few.total, TOTAL)]:
        np.testing.assert_allclose(shares.median, known, atol=0.015)
        lower, upper = shares.interval(0.9)
        assert ((lower <= known) & (known <= upper)).all()
        assert np.ptp(rough.interval(0.9), axis=0).mean() > 2 * (upper - lower).mean()


def test_the_uncertainty_is_that_of_the_indices_of_whole_samples():
    x = design(7)
    model, count = mfzoo.fit([(x, np.sin(5 * x[:, 0]) + np.cos(4 * x[:, 1]))], "kriging", samples=1), 256
    a, b = np.hsplit(stats.qmc.Sobol(4, rng=1).random(count), 2)
    points = np.r_[a, b, np.c_[b[:, 0], a[:, 1]], np.c_[a[:, 0], b[:, 1]]]
    paths = model.sample(points, 400).reshape(400, 4, count).swapaxes(0, 1)
    whole = stats.sobol_indices(func={"f_A": paths[0], "f_B": paths[1], "f_AB": paths[2:]}, n=count)
    ours = sobol_indices(model, [[0, 0], [1, 1]], samples=400)
    for shares, expected in [(ours.first, whole.first_order), (ours.total, whole.total_order)]:
        lower, median, upper = np.quantile(expected, [0.05, 0.5, 0.95], axis=0)
        assert (upper - lower > 0.15).all()
        np.testing.assert_allclose([*shares.interval(), shares.median], [lower, upper, median], atol=0.04)


def test_outputs_categories_and_bounds_have_the_shares_of_a_sum():
    x, kind = design(24), np.arange(24) % 3
    table = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "kind": np.array(["p", "q", "r"])[kind]})
    model = mfzoo.fit([(table, np.c_[x[:, 0] + 2 * x[:, 1], 4 * x[:, 0] + kind])], "kriging", samples=2)
    variances = np.array([[1, 4, 0], [16, 0, 8]]) / 12
    indices = sobol_indices(model, {"a": (0, 1), "b": (0, 1)})
    assert indices.names == ("a", "b", "kind")
    np.testing.assert_allclose(indices.first.median, variances / variances.sum(1, keepdims=True), atol=0.02)
    np.testing.assert_allclose(indices.pooled().total.median, variances.sum(0) / variances.sum(), atol=0.02)
    fixed = sobol_indices(model, {"a": 0.5, "kind": ["p", "r"]})
    np.testing.assert_allclose(fixed.total.median, [[0, 1, 0], [0, 0, 1]], atol=0.02)


def test_a_batch_keeps_its_shape_and_agrees_with_a_member_alone():
    bounds = [[0, 0], [1, 1]]
    batch, alone = (sobol_indices(fitted("kriging", case), bounds) for case in ("batch", "plain"))
    assert batch.total.samples.shape == (100, 2, 2, 2)
    np.testing.assert_allclose(batch.total.median[0, 0], alone.total.median, atol=0.08)
    with pytest.raises(mfzoo.OptionError, match="nothing to pool"):
        alone.pooled()
    with pytest.raises(mfzoo.OptionError, match="samples"):
        sobol_indices(fitted("kriging"), samples=1)
