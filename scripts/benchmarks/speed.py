"""Small and batched fits, one likelihood and one large prediction, beside the peers and the LAPACK floor."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from math import isnan, nan
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean, geometric_mean, median
from time import perf_counter
from typing import Any

import numpy as np
import torch

import mfzoo
from benchmarks import floor, start_up
from benchmarks.cases import CASES, Draw, Synthetic, names
from benchmarks.entrants import Entrant, Ours
from benchmarks.race import FULL_CASE, FULL_PEER, note, race
from benchmarks.report import markdown
from benchmarks.scoring import Score, score
from benchmarks.summary import ERROR_FLOOR, coverages, over_draws, reduce
from mfzoo.errors import OptionError, unknown
from mfzoo.evaluation import coverage, rmse
from mfzoo.inference.estimators import OBJECTIVES, loss_of
from mfzoo.models.registry import DEFAULT, build

MODELS = tuple(dict.fromkeys(["ar1", DEFAULT]))
PEERS = ("smt", "smt-noisy", "emukit-ar1", "emukit-nargp", "botorch-mf", "botorch-mt")
PROBLEMS, SCORED_PROBLEMS, ROWS, POINTS = 256, 10, 2500, 100_000
_REPEATS = 3
_PARK = mfzoo.problems.get("park")

Lines = dict[str, Score]


@dataclass(frozen=True)
class Contest:
    """Who takes part, on how many draws of a case, and where the real tables are."""

    entrants: list[Entrant]
    draws: int
    data: Path

    @property
    def ours(self) -> list[Ours]:
        return [each for each in self.entrants if isinstance(each, Ours)]

    @property
    def rival(self) -> list[Entrant]:
        """The one peer that all rows but the first are set against, if it takes part."""
        return [each for each in self.entrants if each.name == FULL_PEER]


def table(rows: Sequence[str], contest: Contest) -> str:
    """Return a Markdown table for each of `MEASURES` that is named, or for all."""
    for row in rows:
        if row not in MEASURES:
            raise OptionError(unknown("measure of speed", row, MEASURES))
    note("Warming up")
    for entrant in contest.entrants:
        score(entrant, CASES["pedagogical"].draw(0), seed=0)
    return "\n\n".join(f"## {row}\n\n{MEASURES[row](contest)}" for row in rows or MEASURES)


def scalar(contest: Contest) -> str:
    lines = _fits(names("scalar"), contest.entrants, contest)
    return _table("One fit: geometric means over the scalar cases, and the mean coverage.", lines, contest)


def sst(contest: Contest) -> str:
    lines = _fits([FULL_CASE], [*contest.ours, *contest.rival], contest)
    return _table("One fit to all of `sst_mass_bay`.", lines, contest)


def batch(contest: Contest) -> str:
    draws = [Synthetic(_PARK, (30, 8), noise=1).draw(seed) for seed in range(PROBLEMS)]
    levels = [
        tuple(map(np.stack, zip(*level, strict=True)))
        for level in zip(*(d.levels for d in draws), strict=True)
    ]
    scored, lines = draws[:SCORED_PROBLEMS], {}
    for ours in contest.ours:
        with floor.counting() as work:
            model, seconds = _timed(mfzoo.fit, levels, **ours.keywords())
        # Each problem is tested at the first one's points, which a batch takes without a copy for each.
        prediction, y = model.predict(draws[0].X_test), np.tile(draws[0].y_test, (PROBLEMS, 1))
        errors, covered = (
            np.asarray(measure(prediction, y, axis=1))[: len(scored)] for measure in (rmse, coverage)
        )
        lines[ours.name] = Score(
            median(errors) / y.std(), coverage=fmean(covered), seconds=seconds / PROBLEMS
        )
        lines[f"floor of {ours.name}"] = Score(seconds=floor.seconds(work) / PROBLEMS)
    for peer in contest.rival:
        tested = [draws[0]._replace(levels=draw.levels) for draw in scored]
        lines[peer.name] = over_draws([score(peer, draw, seed=0) for draw in tested])
    title = f"Each of {PROBLEMS} problems of `park`, 30 + 8 runs. The peer and the scores take {len(scored)}."
    return _table(title, lines, contest)


def likelihood(contest: Contest) -> str:
    runs = Synthetic(_PARK, (ROWS, 2), noise=1).draw(0).levels[:1]
    with torch.no_grad():
        level = build("kriging").prepare(runs).exact_level(0)
    loss = loss_of(level, level.space(), lambda part: OBJECTIVES["average"](level.regression(part)), True)
    point = level.y.new_zeros(1, len(loss.space))
    with floor.counting() as work:
        loss.with_gradient(point, loss.owners(1))
    ours = min(_timed(loss.with_gradient, point, loss.owners(1))[1] for _ in range(_REPEATS))
    least = floor.seconds(work)
    header = ["likelihood and gradient, s", "Cholesky and inverse, s", "ratio"]
    cells = [f"{ours:.3g}", f"{least:.3g}", f"{ours / least:.2f}"]
    return f"At {ROWS:,} rows: the least of {_REPEATS}.\n\n" + markdown(header, [cells])


def prediction(contest: Contest) -> str:
    lines, peaks = {}, []
    for entrant in [*contest.ours, *contest.rival]:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # so that the peak is this entrant's own
            lines[entrant.name], peak = pool.submit(predict_many, entrant, POINTS).result()
        peaks.append(f"`{entrant.name}` {peak:.2f}")
    title = f"Mean and variance at {POINTS:,} points of `park`: the least of {_REPEATS}."
    return f"{_table(title, lines, contest)}\n\nPeak GB, libraries included: {', '.join(peaks)}."


def predict_many(entrant: Entrant, points: int) -> tuple[Score, float]:
    """Return the score of one prediction at many points, and the process's peak memory in GB."""
    predict = entrant.fit(CASES["park"].draw(0).levels, 0)
    X = np.random.default_rng(0).random((points, len(_PARK.bounds[0])))

    def with_moments() -> Any:
        prediction: Any = predict(X, False)
        return prediction, prediction.mean, prediction.std

    seconds = min(_timed(with_moments)[1] for _ in range(_REPEATS))
    peak, prediction, y = _peak_gigabytes(), predict(X, False), _PARK(X)
    return Score(
        float(rmse(prediction, y) / y.std()), coverage=float(coverage(prediction, y)), seconds=seconds
    ), peak


def _fits(cases: list[str], entrants: list[Entrant], contest: Contest) -> Lines:
    """Fit side by side, and return each entrant's figures over the cases, and the floors of ours."""
    floors: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))

    def scorer(entrant: Entrant, case: str, draw: Draw, seed: int) -> Score:
        with floor.counting() as work:
            result = score(entrant, draw, seed)
        if work:
            floors[entrant.name][case].append(floor.seconds(work))
        return result

    results = race(cases, entrants, contest.draws, contest.data, scorer).values()
    rows = [{name: over_draws(scores) for name, scores in row.items()} for row in results]
    lines = {name: _over_cases(rows, name) for name in (rows[0] if rows else ())}
    for name, by_case in floors.items():
        lines[f"floor of {name}"] = Score(seconds=geometric_mean(map(median, by_case.values())))
    return lines


def _over_cases(rows: list[Lines], name: str) -> Score:
    return Score(
        error=geometric_mean(max(row[name].error, ERROR_FLOOR) for row in rows),
        coverage=reduce(fmean, coverages(rows, name)),
        seconds=geometric_mean(row[name].seconds for row in rows),
    )


def _table(title: str, lines: Lines, contest: Contest) -> str:
    ours = [each.name for each in contest.ours if each.name in lines]
    header = ["entrant", "seconds", "error", "coverage", *(f"time over that of `{name}`" for name in ours)]
    figures = {
        name: [own.seconds, own.error, own.coverage, *(own.seconds / lines[each].seconds for each in ours)]
        for name, own in lines.items()
    }
    cells = [
        [name, *("" if isnan(value) else f"{value:.3g}" for value in row)] for name, row in figures.items()
    ]
    return f"{title}\n\n{markdown(header, cells)}" if cells else "Nothing was measured."


def _timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    start = perf_counter()
    return function(*arguments, **keywords), perf_counter() - start


def _peak_gigabytes() -> float:
    """Return this process's peak, where Linux tells it. `getrusage` would count the parent's too."""
    status = Path("/proc/self/status")
    return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9 if status.exists() else nan


MEASURES = {
    "scalar": scalar,
    "batch": batch,
    "sst": sst,
    "likelihood": likelihood,
    "prediction": prediction,
    "start-up": lambda contest: start_up.table(max(contest.draws, _REPEATS)),
}
