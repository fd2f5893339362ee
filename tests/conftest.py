"""What all tests share, such as small chains whose first code is still uncertain, fitted once."""

from functools import cache

import numpy as np
import pytest

import mfzoo
from mfzoo.data.designs import latin_hypercube

QUICK = {"kernel": "gaussian", "samples": 4, "restarts": 2}


def runs(function, size, width, low=0.0):
    X = low + (1 - low) * latin_hypercube(size, width, seed=size)
    return X, function(*X.T)


CODES = {
    # Each chain takes two inputs.
    "pair": [runs(lambda x: np.sin(6 * x), 6, 1), runs(lambda a, x: np.cos(3 * a) + x * a**3, 16, 2, -1.2)],
    "fork": [
        runs(lambda x: np.column_stack([np.sin(6 * x), np.cos(5 * x)]), 6, 1),
        runs(lambda a, b, x: np.column_stack([a * b + x, np.sin(2 * a) - b**2]), 24, 3, -1.2),
    ],
    "triple": [
        runs(lambda x: np.sin(6 * x), 7, 1),
        runs(lambda a, x: np.sin(2 * a + x), 12, 2, -1.2),
        runs(lambda a: np.exp(a) * np.sin(3 * a), 6, 1, -1.2),
    ],
}


@pytest.fixture(autouse=True)
def no_lines_of_progress(monkeypatch):
    """Whether a fit lasts long enough for them depends on the machine."""
    monkeypatch.setattr("mfzoo.training.progress._PATIENCE_OF_A_LOG", 1e3)


@pytest.fixture(scope="session")
def codes():
    return CODES


@pytest.fixture(scope="session")
def quick():
    return QUICK


@pytest.fixture(scope="session")
def chain():
    """Return a function from a name and options to the chain. Predictors of one chain share its fit."""

    @cache
    def fitted(name, options):
        return mfzoo.fit_nested(CODES[name], **QUICK | dict(options))

    def build(name="pair", predictor="quadrature", nodes=None, **options):
        fit = fitted(name, tuple(options.items()))
        model = mfzoo.models.NestedCodes(**fit.options | {"predictor": predictor, "nodes": nodes})
        model.load_state_dict(fit.state_dict())
        return model

    return build


@pytest.fixture(scope="session")
def X():
    return latin_hypercube(7, 2, seed=1)
