"""Lower levels given the runs above them, against a dense joint GP and against rebuilding."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.data.layout import at_level
from tests.runs import assert_same_prediction, design, rebuilt, stretched, wavy

POINTS = torch.tensor(stretched(design(5, seed=3)))
NEW = torch.tensor(stretched(design(2, seed=4)))
FIXED = {"estimator": "ml", "restarts": 1, "rho": "constant"}


@pytest.mark.parametrize("sizes", [(12, 9), (12, 9, 7), (12, 9, 7, 6)], ids=["2", "3", "4 levels"])
def test_conditioning_ar1_on_any_level_equals_rebuilding_at_every_level(sizes):
    runs = wavy(sizes[:3])
    runs += [(x, 0.7 * y + np.cos(x[:, 0])) for x, y in wavy((3, 3, *sizes[3:]), seed=1)[2:]]
    model = mfzoo.fit(runs, "ar1", noise=0.05, **FIXED)
    for level in range(len(sizes)):
        y = model.predict(NEW, level).mean + NEW.new_tensor([2.0, -1.0])
        conditioned = model.condition_on_observations(at_level(NEW, level), y[:, None])
        twin = rebuilt(model, level, NEW, y)
        for predicted in range(len(sizes)):
            assert_same_prediction(
                *(each.predict(POINTS.numpy(), predicted) for each in (conditioned, twin)), 1e-7
            )


def test_the_joint_posterior_of_ar1_is_that_of_one_dense_gp():
    model = mfzoo.fit(wavy((10, 8, 6)), "ar1", noise=0.05, trend="none", **FIXED)
    data, levels = model.data, list(model.parts)
    rhos = [None, *(float(level.rho) for level in levels[1:])]

    def prior(a, s, b, t):
        """The covariance of level s at `a` with level t at `b`, in standardised units."""
        return sum(
            np.prod(rhos[at + 1 : s + 1])
            * np.prod(rhos[at + 1 : t + 1])
            * levels[at].covar_module(a, b).to_dense()[0, 0]
            for at in range(min(s, t) + 1)
        )

    def joint(left, right):
        return torch.cat([torch.cat([prior(*a, *b) for b in right], 1) for a in left]).numpy()

    runs = [(level.x[0], index) for index, level in enumerate(levels)]
    queries = [(data.standard_inputs(POINTS)[0], index) for index in range(3)]
    noise = np.concatenate([level.likelihood.noise.flatten() for level in levels])
    gain = np.linalg.solve(joint(runs, runs) + np.diag(noise), joint(runs, queries)).T
    shift, scale = (np.repeat([float(each[part]) for each in data.outputs], len(POINTS)) for part in (0, 1))
    posterior = model.posterior(torch.cat([at_level(POINTS, level) for level in range(3)]))
    assert_allclose(
        posterior.mean[:, 0], shift + scale * (gain @ torch.cat([each.y[0] for each in levels]).numpy())
    )
    covariance = (joint(queries, queries) - gain @ joint(runs, queries)) * np.outer(scale, scale)
    assert_allclose(posterior.distribution.covariance_matrix, covariance, atol=1e-8)


def test_a_cheap_run_lowers_the_variance_of_auto_as_rebuilding_does():
    model = mfzoo.fit(mfzoo.problems.get("hartmann-3").draw([14, 12, 10], seed=1).levels[:2], samples=1)
    shares = []
    points = torch.tensor(design(64, 3, seed=5))
    before = model.predict(points).variance.mean()
    for x in points[:5].split(1):
        y = model.predict(x, 0).mean  # any other result would also move the features of the levels above
        after = model.condition_on_observations(at_level(x, 0), y[:, None]), rebuilt(model, 0, x, y)
        falls = [before - each.predict(points).variance.mean() for each in after]
        shares.append(float(falls[0] / falls[1]))
    assert_allclose(np.median(shares), 1, atol=0.05)
    assert_allclose(shares, 1, atol=0.3)
