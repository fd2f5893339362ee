"""Levels of many runs: time, peak memory, errors and coverage. Each fit has a process of its own."""

import resource
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np

import mfzoo
from benchmarks.cases import DATA, Draw, Synthetic, Table
from benchmarks.race import note
from benchmarks.report import markdown
from mfzoo.errors import OptionError, unknown
from mfzoo.evaluation import coverage, rmse
from mfzoo.gp.sparse import selection
from mfzoo.models.registry import DEFAULT

MODELS = tuple(dict.fromkeys(["ar1", DEFAULT]))
PARK_SIZES = (10**4, 10**5, 10**6)

_PARK = mfzoo.problems.get("park")
_FLAMEHOLDER = Table("flameholder_velocity", ("x_mm", "y_mm"), "u_m_s", (0, 1, 2), sizes=(7406, 7406, 100))

Measure = Callable[[int], list[float]]  # from a draw's seed to figures


def table(cases: Sequence[str], draws: int = 1, data: Path = DATA) -> str:
    """Return a Markdown table for each of `CASES` that is named, or for all. Figures are means over draws."""
    for case in cases:
        if case not in CASES:
            raise OptionError(unknown("large case", case, CASES))
    try:
        return "\n\n".join(CASES[case](draws, data) for case in cases or CASES)
    except FileNotFoundError as error:
        raise OptionError(
            f"{error.filename} is absent. Give its folder as --data, or run only park."
        ) from None


def park(draws: int, data: Path) -> str:
    lines = []
    for model in MODELS:
        figures = [_mean(partial(_park, model, size), draws) for size in PARK_SIZES]
        for size, own, before in zip(PARK_SIZES, figures, [None, *figures], strict=False):
            growth = f"{own[0] / before[0]:.1f}" if before else ""
            lines.append([f"`{model}`", f"{size:,}", *_cells(own), growth])
    header = ["model", "cheap runs", "fit, s", "peak GB", "cheap error", "top error", "time over the last"]
    return "`park` with 50 accurate runs. Coverage is in brackets.\n\n" + markdown(header, lines)


def flameholder(draws: int, data: Path) -> str:
    lines = [
        [f"`{model}`", f"{size:,}", *_cells(_mean(partial(_flameholder, model, size, data), draws))]
        for model in MODELS
        for size in (1000, 7406)
    ]
    header = ["model", "runs of each lower level", "fit, s", "peak GB", "top error"]
    return "`flameholder_velocity` with 100 top runs. Coverage is in brackets.\n\n" + markdown(header, lines)


def methods(draws: int, data: Path) -> str:
    lines = []
    for method in _METHODS:
        figures = [_mean(partial(_one_level, method, rough, data), draws) for rough in (False, True)]
        lines.append([method, *(cell for own in figures for cell in _cells(own)[::2])])
    header = ["method", "smooth: fit, s", "smooth: error", "rough: fit, s", "rough: error"]
    return "One level by each method. Coverage is in brackets.\n\n" + markdown(header, lines)


def _park(model: str, size: int, seed: int) -> list[float]:
    draw = Synthetic(_PARK, (size, 50), noise=(1, 0.1)).draw(seed)
    predict, seconds = _timed(lambda: mfzoo.fit(draw.levels, model, seed=seed).predict)
    cheap = _scores(predict(draw.X_test, 0), _PARK(draw.X_test, 0))
    return [seconds, _peak_gigabytes(), *cheap, *_scores(predict(draw.X_test), draw.y_test)]


def _flameholder(model: str, size: int, data: Path, seed: int) -> list[float]:
    draw = _FLAMEHOLDER.draw(seed, data)
    levels = [(X[:size], y[:size]) for X, y in draw.levels]  # the rows are in a random order
    predict, seconds = _timed(lambda: mfzoo.fit(levels, model, seed=seed).predict)
    return [seconds, _peak_gigabytes(), *_scores(predict(draw.X_test, noise=True), draw.y_test)]


def _one_level(method: str, rough: bool, data: Path, seed: int) -> list[float]:
    if rough:
        draw = replace(_FLAMEHOLDER, fidelities=(2,), sizes=(6406,)).draw(seed, data)
    else:
        draw = Synthetic(_PARK, (10**5, 2), noise=1).draw(seed)
        draw = Draw(draw.levels, draw.X_test, _PARK(draw.X_test, 0), noisy=False)
    kernel = "matern32" if rough else "gaussian"
    predict, seconds = _timed(lambda: _METHODS[method](*draw.levels[0], kernel, seed))
    return [seconds, _peak_gigabytes(), *_scores(predict(draw.X_test, noise=draw.noisy), draw.y_test)]


def _kriging(
    X: np.ndarray, y: np.ndarray, kernel: str, seed: int, rows: int | None = None, **most: int
) -> Any:
    with patch.dict(vars(selection), most):
        return mfzoo.fit([(X[:rows], y[:rows])], "kriging", kernel=kernel, seed=seed).predict


def _variational(X: np.ndarray, y: np.ndarray, kernel: str, seed: int) -> Any:
    from benchmarks.variational import fit  # importing Lightning takes seconds

    return fit(X, y, kernel, seed)


def _timed(fit: Callable[[], Any]) -> tuple[Any, float]:
    start = perf_counter()
    return fit(), perf_counter() - start


def _scores(prediction: mfzoo.Prediction, y: np.ndarray) -> Iterator[float]:
    yield float(rmse(prediction, y) / y.std())
    yield float(coverage(prediction, y))


def _peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )


def _mean(measure: Measure, draws: int) -> list[float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        figures = np.mean(list(pool.map(measure, range(draws))), axis=0).tolist()
    note(", ".join(_cells(figures)))
    return figures


def _cells(figures: list[float]) -> list[str]:
    seconds, gigabytes, *scores = figures
    pairs = zip(scores[::2], scores[1::2], strict=True)
    return [f"{seconds:.1f}", f"{gigabytes:.2f}", *(f"{error:.4f} ({share:.2f})" for error, share in pairs)]


_METHODS: dict[str, Callable[..., Any]] = {
    "exact, on 2,000 of the runs": partial(_kriging, rows=2000),
    "GPyTorch's variational GP, 512 inducing points": _variational,
    "inducing runs alone": partial(_kriging, NEIGHBOURS=0),
    "32 neighbours alone": partial(_kriging, INDUCING=0),
    "both, as needed (the default)": _kriging,
}
CASES = {"park": park, "flameholder": flameholder, "methods": methods}
