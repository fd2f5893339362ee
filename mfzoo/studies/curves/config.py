"""A study of curves: models × sizes × repetitions, on one problem."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mfzoo import problems
from mfzoo.data.checks import Keys, entries, expect, flag, listed, text, whole
from mfzoo.data.dataset import Dataset
from mfzoo.data.designs import Array
from mfzoo.studies.config import TEST_POINTS, Entrant, StudyKeys, model_options, read_entrant, swept
from mfzoo.studies.contract import CaseKey, Study
from mfzoo.studies.curves.network import NETWORK, Network

VARIANCES = ("coefficients", "remainder", "basis")

_SHOWN = ("nmse", "cicp", "coefficients")
_SERIES = ("q2", *VARIANCES)  # each has a column for every step


class CurveCase(NamedTuple):
    """A problem whose runs are curves, how they are drawn, and the size of its test set."""

    problem: problems.Problem
    sizes: tuple[int, ...]
    nested: bool
    maximin: bool
    test: int

    @property
    def key(self) -> CaseKey:
        flags = (str(self.nested).lower(), str(self.maximin).lower())
        return CaseKey(self.problem.name, " + ".join(map(str, self.sizes)), "", "", *flags)

    @property
    def definition(self) -> dict[str, Any]:
        return {"test": self.test}

    def columns(self, series: str) -> list[str]:
        return [f"{series} at {time:g}" for time in self.problem.times or ()]

    def draw(self, rng: np.random.Generator) -> tuple[Dataset, Array]:
        """Return the runs, and uniform test inputs."""
        runs = self.problem.draw(self.sizes, seed=rng, nested=self.nested, maximin=self.maximin)
        low, high = self.problem.bounds
        return runs, rng.uniform(low, high, (self.test, len(low)))


CurveStudy = Study[Entrant, CurveCase]


def read_curve_study(values: Any) -> CurveStudy:
    """Return the study that a YAML mapping with the key `curves` describes."""
    keys = StudyKeys(values, "curves")
    models = keys.require("models", entries(partial(read_entrant, complete=_options)))
    labels = [each.label for each in models]
    expect(len(set(labels)) == len(labels), "a different label for each model", labels)
    method, repetitions, cases = keys.method(), keys.repetitions(), keys.require("curves", _cases)
    metrics = (*_SHOWN, *(column for series in _SERIES for column in cases[0].columns(series)))
    return Study(models, cases, repetitions, method, metrics, _SHOWN, keys.get("out", text, None))


def _options(name: str, given: dict[str, Any]) -> dict[str, Any]:
    if name != NETWORK:
        return model_options(name, given)
    keys = Keys(given, Network().options)
    return Network(**{key: keys.require(key, whole(1)) for key in given}).options


def _cases(value: Any) -> tuple[CurveCase, ...]:
    keys = Keys(value, (*CurveCase._fields, "sweep"))
    cases = tuple(map(_case, swept(keys, ("sizes",))))
    expect(
        len({case.sizes for case in cases}) == len(cases), "each of the sizes once", keys.values.get("sweep")
    )
    return cases


def _case(keys: Keys) -> CurveCase:
    problem = problems.get(keys.require("problem", text))
    expect(problem.times is not None, "a problem whose runs are curves, such as pendulum", problem.name)
    nested, maximin = (keys.get(key, flag, False) for key in ("nested", "maximin"))
    sizes, test = keys.require("sizes", listed(whole(2))), keys.get("test", whole(2), TEST_POINTS)
    problem.draw(sizes, nested=nested)  # so that what cannot be drawn is refused now
    return CurveCase(problem, sizes, nested, maximin, test)
