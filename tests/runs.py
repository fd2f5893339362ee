"""Small seeded data sets, and models fitted to them once for all tests."""

from functools import cache
from typing import get_args

import numpy as np
import torch
from scipy.stats import qmc

import mfzoo
from mfzoo.models.registry import MODELS, build

CURVES = "time-series"  # the one model whose outputs are not independent


def truth(x, level=-1):
    """Return level 0, 1 (the usual top, also -1) or 2 of a smooth function on the unit cube."""
    low = np.sin(3 * x[..., 0]) + x[..., -1] ** 2
    high = 2 * low + x[..., 0] + 3
    return [low, high, 0.5 * high - np.cos(2 * x[..., -1])][1 if level == -1 else level]


def design(size, inputs=2, seed=0):
    return qmc.LatinHypercube(inputs, optimization="random-cd" if size < 50 else None, rng=seed).random(size)


def draw(sizes=(16, 7), inputs=2, noise=0.03, seed=0):
    """Return noisy runs on designs that are not nested."""
    rng = np.random.default_rng(seed)
    designs = [design(size, inputs, rng) for size in sizes]
    return [(x, truth(x, level) + noise * rng.standard_normal(len(x))) for level, x in enumerate(designs)]


def with_second_output(levels):
    return [(x, np.stack([y, 100 * np.cos(y / 2)], -1)) for x, y in levels]


def stack(*problems):
    return [tuple(map(np.stack, zip(*level, strict=True))) for level in zip(*problems, strict=True)]


RUNS = draw()
X = 0.1 + 0.8 * design(6, seed=9)
CASES = {
    "plain": RUNS,
    "outputs": with_second_output(RUNS),
    "batch": stack(with_second_output(RUNS), with_second_output(draw(seed=1))),
    "three levels": draw((16, 9, 7)),
}


@cache
def fitted(name, case="plain"):
    """Return a model that all tests share, and none may change."""
    return mfzoo.fit(CASES[case], name)


def choices(name, option):
    """Return the names that a model's option accepts: none if it has no such option."""

    def names(hint):
        return [hint] if isinstance(hint, str) else [name for part in get_args(hint) for name in names(part)]

    field = MODELS[name].__dataclass_fields__.get(option)
    return list(dict.fromkeys(names(field.type))) if field else []


def assert_same_prediction(actual, expected, tolerance=1e-9):
    """Compare two predictions' means and standard deviations, to a share of the outputs' size."""
    atol = tolerance * np.abs(expected.mean).max()
    np.testing.assert_allclose(actual.mean, expected.mean, rtol=0, atol=atol, strict=True)
    np.testing.assert_allclose(actual.std, expected.std, rtol=0, atol=atol, strict=True)


def assert_sensible(prediction, expected, error=0.35):
    """Require finite moments, and an RMSE below a share of the truth's standard deviation."""
    share = np.sqrt(np.mean((prediction.mean - expected) ** 2)) / np.std(expected)
    assert np.isfinite(prediction.std).all(), f"The standard deviations are {prediction.std}."
    assert share < error, f"The RMSE is {share:.2f} of the truth's standard deviation."


def joint_moments(model, x):
    """Return the mean and covariance of a model of one output, at points with or without a level column."""
    moments = model.moments(torch.tensor(x))
    return moments.mean[0].numpy(), moments.covariance(moments)[0].numpy()


def wavy(sizes, seed=0):
    """Return noisy runs in odd units. No long length scale explains them, so solves are well conditioned."""

    def waves(x, level):
        shared = [0.6, 1.2, 0.6][level] * np.sin(7 * x.sum(-1))
        return shared + 0.3 * level * np.cos((5 + level) * (x[:, 0] - x[:, 1]))

    levels = enumerate(draw(sizes, noise=0.1, seed=seed))
    return [(stretched(x), 5 * (y + waves(x, level)) + 20) for level, (x, y) in levels]


def stretched(x):
    return x * [3.0, 0.2] + [10.0, -1.0]


def rebuilt(model, level, x, y):
    """Return the model with more runs at one level, and the same scaling and hyperparameters."""
    state, twin = model.state_dict(), build(model)
    for key, more in ((f"runs.{level}.x", x), (f"runs.{level}.y", y)):
        state[key] = torch.cat([state[key], more])
    of_each_run = [f"parts.{level}.{name}" for name in ("discount", "ignored", "features")]
    for key in state.keys() & {*of_each_run, f"set_aside.{level}.gross"}:
        state[key] = torch.nn.functional.pad(state[key], (0, len(x)))
    twin.load_state_dict(state)
    return twin
