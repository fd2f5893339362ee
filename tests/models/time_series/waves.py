"""Small sets of curves, and models fitted to them once for all tests."""

from functools import cache

import numpy as np

import mfzoo
from tests.runs import design

TIMES = np.linspace(0, 2, 21)
X = 0.1 + 0.8 * design(40, seed=9)
QUICK = {"restarts": 1, "samples": 4}


def wave(x, level=1, t=TIMES):
    """Return curves that all start at 1. Each level adds a shape that the one below lacks."""
    a, b = x[:, :1], x[:, 1:]
    cheap = np.sin(4 * a) * np.sin(2 * t) + b**2 * t + 0.3 * np.cos(3 * a * b) * np.sin(5 * t)
    return 1 + 1.2**level * cheap + level * 0.2 * np.sin(3 * b) * np.sin(9 * t)


def draw(sizes=(20, 8), grids=None, noise=0.0, seed=0):
    """Return runs on designs that are not nested."""
    rng, levels = np.random.default_rng(seed), []
    for level, size in enumerate(sizes):
        y = wave(x := design(size, seed=rng), level, TIMES if grids is None else grids[level])
        levels.append((x, y + noise * rng.standard_normal(y.shape)))
    return levels


RUNS = draw()


@cache
def fitted(**options):
    """Return a model that all tests share, and none may change."""
    return mfzoo.fit(RUNS, "time-series", times=TIMES, **QUICK | options)


def unexplained(prediction, y):
    """Return 1 − Q², averaged over the steps that vary."""
    return np.mean(((prediction.mean - y) ** 2).mean(0)[1:] / y.var(0)[1:])
