"""`fit(start=)` against a new fit at every step of a campaign: the time, the error and the coverage."""

import time
import warnings
from collections.abc import Iterator
from statistics import geometric_mean

import numpy as np

import mfzoo
from benchmarks.optimisation.regret import FLOOR
from benchmarks.report import markdown
from mfzoo.evaluation import coverage, rmse

# The starting runs. Each campaign adds two cheap runs and an accurate one in turn, at random inputs.
PROBLEMS = {"forrester": (5, 2), "branin": (10, 3), "park": (20, 4), "borehole": (30, 8)}
STEPS = 24


def table(starts: int) -> str:
    """Return each problem's ratios over all steps of so many campaigns with the default model."""
    mfzoo.fit(mfzoo.problems.get("forrester").draw([8, 4]))  # the first fit is slower
    rows = []
    for name in PROBLEMS:
        steps = np.array([step for seed in range(starts) for step in _campaign(name, seed)])
        (seconds, errors, covered) = steps.transpose(2, 1, 0)
        ratios = seconds[1].sum() / seconds[0].sum(), geometric_mean(errors[0] / errors[1])
        rows.append([f"`{name}`", *(f"{value:.2f}" for value in (*ratios, *covered.mean(1)))])
    header = ["problem", "times faster", "error over a new fit's", "coverage", "that of a new fit"]
    return markdown(header, rows)


def _campaign(name: str, seed: int) -> Iterator[list[tuple[float, float, float]]]:
    """Yield the seconds, the error and the coverage of the refit and of the new fit at each step."""
    problem, sizes, rng = mfzoo.problems.get(name), list(PROBLEMS[name]), np.random.default_rng(seed)
    *designs, X = rng.uniform(*problem.bounds, (3, 500, len(problem.ranges)))
    model, y = None, problem(X)
    for step in range(STEPS + 1):
        levels = [
            (x[:size], problem(x[:size], level))
            for level, (x, size) in enumerate(zip(designs, sizes, strict=True))
        ]
        sizes[step % 3 == 2] += 1
        scores = []
        for start in (model, None):
            with warnings.catch_warnings(action="ignore"):
                begun, fitted = time.process_time(), mfzoo.fit(levels, seed=seed, start=start)
            seconds, prediction = time.process_time() - begun, fitted.predict(X)
            scores.append(
                (
                    seconds,
                    max(FLOOR, float(rmse(prediction, y) / y.std())),
                    float(coverage(prediction, y, 0.9)),
                )
            )
            model = fitted if len(scores) == 1 else model
        if step:
            yield scores
