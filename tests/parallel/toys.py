"""A small study, and small groups of runs of unequal sizes."""

import numpy as np

import mfzoo

QUICK = {"estimator": "ml", "restarts": 1}
SINE = {"problem": "sine", "test": 50, "sweep": {"sizes": [[0, 8], [0, 9], [0, 10], [0, 11]]}}
STUDY = {"models": [QUICK | {"name": "kriging"}], "cases": [SINE], "repetitions": 2}


def levels(size):
    low, high = np.linspace(0, 1, size), np.linspace(0.1, 0.9, 5)
    return [(low, np.sin(size * low)), (high, 2 * np.sin(size * high) + high**2)]


GROUPS = {name: levels(size) for size, name in enumerate("abcd", start=7)}


def assert_as_if_alone(models, seed=0):
    assert list(models) == list(GROUPS)
    for name, model in models.items():
        alone, x = mfzoo.fit(GROUPS[name], "ar1", seed=seed, **QUICK), [0.23, 0.61]
        np.testing.assert_allclose(model.predict(x).mean, alone.predict(x).mean, rtol=1e-9)
        np.testing.assert_allclose(model.predict(x).std, alone.predict(x).std, rtol=1e-9)
