"""Runs chosen by `mfzoo.suggest` against a fixed space-filling design, at equal cost and with one model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import geometric_mean
from typing import NamedTuple, Protocol

import numpy as np

import mfzoo
from benchmarks.cases import TEST_POINTS, Levels
from benchmarks.race import note
from benchmarks.report import markdown
from mfzoo import problems
from mfzoo.acquisition import Run
from mfzoo.data.designs import latin_hypercube
from mfzoo.errors import OptionError, unknown
from mfzoo.evaluation import rmse
from mfzoo.models import Surrogate


class Outcome(NamedTuple):
    """The RMSE over the standard deviation of the test values, and the runs made at each level or code."""

    error: float
    runs: tuple[int, ...]


class Contest(Protocol):
    """Two ways to spend one budget on one problem. For a given seed, both are tested on the same points."""

    def suggested(self, seed: int) -> Outcome: ...

    def fixed(self, seed: int) -> Outcome: ...


@dataclass(frozen=True)
class MultiFidelity:
    """A `Contest` on a problem with levels. Both sides start from maximin Latin hypercubes, not nested.

    Attributes:
        problem: Which also gives the costs.
        noise: The standard deviation at every level.
        start: The runs that `suggest` starts from.
        sizes: The fixed design, whose cost is the budget.
        refit: The cost spent between fits. Until the next fit, suggested runs count as pending.
        model: For both sides.
    """

    problem: problems.Problem
    noise: float = 0.0
    start: tuple[int, ...] = (10, 4)
    sizes: tuple[int, ...] = (100, 10)
    refit: float = 20
    model: str = "ar1"

    def fixed(self, seed: int) -> Outcome:
        return self._outcome(self._draw(self.sizes, np.random.default_rng([seed, 0])), seed)

    def suggested(self, seed: int) -> Outcome:
        rng = np.random.default_rng([seed, 1])
        levels = self._draw(self.start, rng)
        while (left := self._left(levels)) >= min(self.problem.costs):
            for run in self._round(mfzoo.fit(levels, self.model, seed=seed), left, seed):
                y = self.problem(run.x[None], run.level) + self.noise * rng.standard_normal(1)
                levels[run.level] = (
                    np.vstack([levels[run.level][0], run.x]),
                    np.append(levels[run.level][1], y),
                )
        return self._outcome(levels, seed)

    def _round(self, model: Surrogate, left: float, seed: int) -> list[Run]:
        """Return the runs to make before the next fit, at the levels that the budget still pays for."""
        costs, runs, spent = self.problem.costs, list[Run](), 0.0
        while spent < self.refit and (affordable := np.flatnonzero(np.array(costs) <= left - spent).tolist()):
            runs += mfzoo.suggest(
                model, self.problem.bounds, costs=costs, pending=runs, levels=affordable, seed=seed
            )
            spent += costs[runs[-1].level]
        return runs

    def _left(self, levels: Levels) -> float:
        return float(np.dot(self.problem.costs, np.subtract(self.sizes, _sizes(levels))))

    def _draw(self, sizes: Sequence[int], rng: np.random.Generator) -> Levels:
        return [(X, y) for X, y in self.problem.draw(sizes, seed=rng, noise=self.noise, maximin=True)]

    def _outcome(self, levels: Levels, seed: int) -> Outcome:
        low, high = self.problem.bounds
        X = low + (high - low) * latin_hypercube(TEST_POINTS, len(low), seed=np.random.default_rng([seed, 2]))
        prediction, y = mfzoo.fit(levels, self.model, seed=seed).predict(X), self.problem(X)
        return Outcome(float(rmse(prediction, y) / y.std()), _sizes(levels))


@dataclass(frozen=True)
class Nested:
    """A `Contest` on a chain whose codes cost the same. Both sides start from maximin Latin hypercubes.

    Attributes:
        problem: The codes.
        start: The runs of each code that `suggest` starts from. The budget is three times as many.
        rounds: Into how many batches the rest is split, each after a new fit.
    """

    problem: problems.ChainProblem
    start: int
    rounds: int = 5

    def fixed(self, seed: int) -> Outcome:
        return self._outcome(self._draw(3 * self.start, np.random.default_rng([seed, 0])), seed)

    def suggested(self, seed: int) -> Outcome:
        runs = self._draw(self.start, np.random.default_rng([seed, 1]))
        for _ in range(self.rounds):
            chain, count = mfzoo.fit_nested(runs, seed=seed), 2 * self.start * len(runs) // self.rounds
            runs = self.problem.extended(runs, mfzoo.suggest(chain, self.problem.bounds, q=count, seed=seed))
        return self._outcome(runs, seed)

    def _draw(self, size: int, rng: np.random.Generator) -> Levels:
        return self.problem.runs(self.problem.design(size, seed=rng, maximin=True))

    def _outcome(self, runs: Levels, seed: int) -> Outcome:
        X = self.problem.design(TEST_POINTS, seed=np.random.default_rng([seed, 2]))
        prediction, y = mfzoo.fit_nested(runs, seed=seed).predict(X), self.problem(X)
        return Outcome(float(rmse(prediction, y) / y.std()), tuple(len(Z) for Z, _ in runs))


CONTESTS: dict[str, Contest] = {
    "analytic": Nested(problems.chain("analytic"), 10),
    "cone": Nested(problems.chain("cone"), 20),
    "park": MultiFidelity(problems.get("park"), noise=1.0),
    "branin": MultiFidelity(problems.get("branin")),
}


def table(names: Sequence[str], starts: int, model: str = "ar1") -> str:
    """Return each contest's median errors and their ratio, and the geometric mean of the ratios.

    The `model` is that of the problems with levels.
    """
    for name in sorted(set(names) - CONTESTS.keys()):
        raise OptionError(unknown("problem", name, CONTESTS))
    lines, ratios = zip(
        *(_line(name, starts, model) for name in dict.fromkeys(names or CONTESTS)), strict=True
    )
    header = ["problem", "fixed design", "its runs", "`suggest`", "its runs", "starts won", "ratio"]
    footer = ["geometric mean", *[""] * 5, f"{geometric_mean(ratios):.2f}"]
    return f"Error and runs at equal cost: medians over {starts} starts.\n\n" + markdown(
        header, [*lines, footer]
    )


def _line(name: str, starts: int, model: str) -> tuple[list[str], float]:
    pairs = [_play(name, seed, model) for seed in range(starts)]
    fixed, suggested = map(_median, zip(*pairs, strict=True))
    won, ratio = sum(ours.error < theirs.error for theirs, ours in pairs), suggested.error / fixed.error
    return [f"`{name}`", *_cells(fixed), *_cells(suggested), str(won), f"{ratio:.2f}"], ratio


def _play(name: str, seed: int, model: str) -> tuple[Outcome, Outcome]:
    contest = CONTESTS[name]
    contest = replace(contest, model=model) if isinstance(contest, MultiFidelity) else contest
    fixed, suggested = contest.fixed(seed), contest.suggested(seed)
    note(f"{name}, start {seed}: fixed {fixed.error:.3g}; suggested {' from '.join(_cells(suggested))}")
    return fixed, suggested


def _median(outcomes: Sequence[Outcome]) -> Outcome:
    errors, runs = zip(*outcomes, strict=True)
    return Outcome(float(np.median(errors)), tuple(np.median(runs, axis=0).tolist()))


def _cells(outcome: Outcome) -> list[str]:
    return [f"{outcome.error:.3g}", " + ".join(f"{count:g}" for count in outcome.runs)]


def _sizes(levels: Levels) -> tuple[int, ...]:
    return tuple(len(X) for X, _ in levels)
