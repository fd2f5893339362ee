"""From the scores of single draws to one figure for each case, and for each entrant."""

from collections.abc import Callable, Iterable
from math import inf, nan
from statistics import fmean, geometric_mean, median

from benchmarks.peers import PEERS
from benchmarks.scoring import Score

ERROR_FLOOR = 0.001  # below it, errors are ties and coverage measures only the jitter
TARGET = 0.9

Row = dict[str, Score]  # one case: each entrant's score over all the draws


def over_draws(scores: list[Score], average: Callable[[list[float]], float] = median) -> Score:
    """Return the `average` error, mean coverage and median of the rest, of the draws that did not fail."""
    good = [score for score in scores if score.failure is None]
    failure = f"{len(scores) - len(good)} failed" if len(good) < len(scores) else None
    if not good:
        return Score(error=inf, rmse=inf, coverage=0, log_score=-inf, seconds=inf, failure=failure)
    return Score(
        error=average([score.error for score in good]),
        rmse=median(score.rmse for score in good),
        coverage=fmean(score.coverage for score in good),
        log_score=median(score.log_score for score in good),
        seconds=median(score.seconds for score in good),
        failure=failure,
    )


def error_ratios(rows: Iterable[Row], name: str) -> list[float]:
    """Return the error over the best peer's, on each case that a peer has fitted."""
    return [_ratio(row[name].error, _best_peer(row)) for row in rows if _best_peer(row) < inf]


def coverages(rows: Iterable[Row], name: str) -> list[float]:
    """Return the coverage on each case that neither this entrant nor a peer solves to the floor."""
    return [row[name].coverage for row in rows if min(row[name].error, _best_peer(row)) >= ERROR_FLOOR]


def mean_miss(values: list[float]) -> float:
    return fmean(abs(value - TARGET) for value in values)


def within_two(expected: list[float]) -> float:
    return fmean(0.5 <= ratio <= 2 for ratio in expected)


def too_hopeful(expected: list[float]) -> float:
    return fmean(ratio < 1 / 3 for ratio in expected)


def versus(rows: Iterable[Row], name: str, other: str) -> tuple[float, float, int]:
    """Return the geometric means of `name` over `other` in error and in time, and the number of cases."""
    pairs = [
        (row[name], row[other]) for row in rows if name in row and other in row and row[other].error < inf
    ]
    errors = [_ratio(mine.error, theirs.error) for mine, theirs in pairs]
    times = [mine.seconds / theirs.seconds for mine, theirs in pairs]
    return reduce(geometric_mean, errors), reduce(geometric_mean, times), len(pairs)


def reduce(statistic: Callable[[list[float]], float], values: list[float]) -> float:
    """Return the statistic, or NaN where no case counts."""
    return statistic(values) if values else nan


def _best_peer(row: Row) -> float:
    return min((score.error for name, score in row.items() if name in PEERS), default=inf)


def _ratio(error: float, other: float) -> float:
    return max(error, ERROR_FLOOR) / max(other, ERROR_FLOOR)
