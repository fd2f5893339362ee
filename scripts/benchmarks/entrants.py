"""Our models and the peers behind one interface: `fit(levels, seed)` returns `predict(X, noise)`."""

import ast
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from io import StringIO
from typing import Any

import numpy as np
from scipy.stats import norm

import mfzoo
from benchmarks.cases import Levels
from benchmarks.peers import PEERS
from mfzoo.data.designs import Array
from mfzoo.errors import OptionError, unknown
from mfzoo.evaluation.metrics import Predictive
from mfzoo.models import Surrogate

Predict = Callable[[Array, bool], Predictive]


@dataclass(frozen=True)
class Fitted:
    """A `Predict` that also knows its own error."""

    model: Surrogate

    def __call__(self, X: Array, noise: bool) -> Predictive:
        return self.model.predict(X, noise=noise)


@dataclass(frozen=True)
class Ours:
    """One of mfzoo's models, named `model` or `model:option=value,option=value`."""

    name: str

    def __post_init__(self) -> None:
        self.keywords()

    @property
    def chain(self) -> bool:
        return self.keywords()["model"] == "nested"

    def keywords(self) -> dict[str, Any]:
        """Return what the name stands for, as keywords of `mfzoo.fit`."""
        model, _, options = self.name.partition(":")
        pairs = [option.partition("=") for option in options.split(",") if option]
        if not all(key and value for key, _, value in pairs):
            raise OptionError(f"Write a model's options as in ar1:estimator=em,noise=0; got {self.name!r}.")
        return {"model": model} | {key: _literal(value) for key, _, value in pairs}

    def fit(self, levels: Levels, seed: int) -> Predict:
        keywords = self.keywords() | ({"model": mfzoo.models.NestedCodes} if self.chain else {})
        with warnings.catch_warnings(action="ignore", category=mfzoo.MfzooWarning):
            return Fitted(mfzoo.fit(levels, seed=seed, **keywords))


@dataclass(frozen=True)
class Theirs:
    """One of the peers."""

    name: str

    def __post_init__(self) -> None:
        if self.name not in PEERS:
            raise OptionError(unknown("peer", self.name, PEERS))

    @property
    def chain(self) -> bool:
        return PEERS[self.name].chain

    def fit(self, levels: Levels, seed: int) -> Predict:
        with _silenced():
            moments = PEERS[self.name].fit(levels, seed)

        def predict(X: Array, noise: bool) -> Normal:
            with _silenced():
                mean, variance = moments(X, noise)
            # Rounding leaves some variances at or below zero, where the log score would be NaN.
            return Normal(mean, np.maximum(variance, np.finfo(float).eps * levels[-1][1].var()) ** 0.5)

        return predict


Entrant = Ours | Theirs


@dataclass(frozen=True)
class Normal:
    """A peer's prediction. It is SciPy's distribution, so that a cached score does not depend on our own."""

    mean: Array
    std: Array

    def interval(self, probability: float) -> tuple[Any, Any]:
        return norm.interval(probability, self.mean, self.std)

    def cdf(self, y: Array) -> Array:
        return np.asarray(norm.cdf(y, self.mean, self.std))

    def log_prob(self, y: Array) -> Array:
        return np.asarray(norm.logpdf(y, self.mean, self.std))


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


@contextmanager
def _silenced() -> Iterator[None]:
    """Keep the peers' remarks out of the tables."""
    with warnings.catch_warnings(), redirect_stdout(StringIO()):
        warnings.simplefilter("ignore")
        yield
