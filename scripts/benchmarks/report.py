"""The results as Markdown tables."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from math import inf, isnan
from statistics import geometric_mean, median

from benchmarks.cases import GROUPS
from benchmarks.race import FULL_CASE, Results
from benchmarks.scoring import Score
from benchmarks.summary import (
    ERROR_FLOOR,
    Row,
    coverages,
    error_ratios,
    mean_miss,
    over_draws,
    reduce,
    too_hopeful,
    versus,
    within_two,
)

Rows = dict[str, Row]  # by case
# A line under a table: its label, a statistic, and the values that it is taken over.
Footer = tuple[str, Callable[[list[float]], float], Callable[[list[Row], str], list[float]]]

ABSENT = "–"

_ERROR_FOOTERS: list[Footer] = [
    ("error over the best peer's, geometric mean", geometric_mean, error_ratios),
    ("the same, worst case", max, error_ratios),
    ("mean miss of 90% coverage", mean_miss, coverages),
    ("lowest coverage", min, coverages),
]
_LOG_FOOTER: Footer = ("median", median, lambda rows, name: [row[name].log_score for row in rows])
_TIME_FOOTER: Footer = (
    "geometric mean",
    geometric_mean,
    lambda rows, name: [row[name].seconds for row in rows],
)


def report(results: Results, pairs: Sequence[Sequence[str]] = (), *, timed: bool = False) -> str:
    """Return a section for each group of cases, then the failures.

    Args:
        results: The scores of a race.
        pairs: Entrants to set against each other, as `(name, counterpart)`.
        timed: Whether all the seconds come from this run.
    """
    blocks = []
    for title, rows in _groups(results).items():
        tables = _full_table(rows[title]) if title == FULL_CASE else _tables(rows)
        blocks += [
            f"## {title}",
            *tables,
            *_expected_errors([results[case] for case in rows]),
            *_comparisons(rows, pairs),
        ]
    if failures := list(_failures(results)):
        blocks += ["## Failed fits", markdown(["case", "model", "draws", "cause"], failures)]
    if not timed:
        blocks.append("The peers' seconds come from the cache. Use --timing to compare times.")
    return "\n\n".join(blocks)


def markdown(header: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    table = [header, ["---"] * len(header), *lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in table)


def _groups(results: Results) -> dict[str, Rows]:
    """Keep the groups apart, so that asking for more cases leaves each group's summary as it is."""
    groups: dict[str, Rows] = {}
    for case, scores in results.items():
        title = next((group for group, cases in GROUPS.items() if case in cases), case)
        average = geometric_mean if title in ("real", "other-tables") else median
        groups.setdefault(title, {})[case] = {
            name: over_draws(draws, average) for name, draws in scores.items()
        }
    return groups


def _tables(rows: Rows) -> list[str]:
    return [
        "Error, with coverage in brackets. The lowest error in each row is bold.",
        _table(rows, _error_cell, _ERROR_FOOTERS),
        "Log score: higher is better.",
        _table(rows, lambda score, row: _number(score.log_score), [_LOG_FOOTER]),
        "Seconds for one fit.",
        _table(rows, lambda score, row: _number(score.seconds), [_TIME_FOOTER]),
    ]


def _table(rows: Rows, cell: Callable[[Score, Row], str], footers: list[Footer]) -> str:
    names = list(dict.fromkeys(name for row in rows.values() for name in row))
    body = [
        [f"`{case}`", *(cell(row[name], row) if name in row else ABSENT for name in names)]
        for case, row in rows.items()
    ]
    foot = [
        [footer[0], *(_footer_cell(footer, list(rows.values()), name) for name in names)]
        for footer in footers
    ]
    return markdown(["case", *names], body + foot)


def _footer_cell(footer: Footer, rows: list[Row], name: str) -> str:
    _, statistic, values = footer
    return _number(reduce(statistic, values(rows, name))) if all(name in row for row in rows) else ABSENT


def _error_cell(score: Score, row: Row) -> str:
    if score.error == inf:
        return "failed"
    text = f"<{ERROR_FLOOR}" if score.error < ERROR_FLOOR else f"{score.error:.3f}"
    text = f"**{text}**" if score.error == min(other.error for other in row.values()) else text
    return f"{text} ({score.coverage:.2f})" + (f", {score.failure}" if score.failure else "")


def _full_table(row: Row) -> list[str]:
    lines = [
        [name, f"{score.rmse:.3f}", *map(_number, [score.coverage, score.log_score, score.seconds])]
        for name, score in row.items()
    ]
    return [markdown(["model", "RMSE in °C", "coverage of the 90% interval", "log score", "seconds"], lines)]


def _expected_errors(cases: list[dict[str, list[Score]]]) -> list[str]:
    """Count single fits, less those whose error is only the jitter."""
    lines = []
    for name in dict.fromkeys(name for case in cases for name in case):
        scores = [score for case in cases for score in case.get(name, []) if score.error >= ERROR_FLOOR]
        if ratios := [score.expected for score in scores if not isnan(score.expected)]:
            lines.append([name, str(len(ratios)), f"{within_two(ratios):.0%}", f"{too_hopeful(ratios):.0%}"])
    header = ["model", "fits", "expected error within a factor of two", "under a third of the true one"]
    return [markdown(header, lines)] if lines else []


def _comparisons(rows: Rows, pairs: Sequence[Sequence[str]]) -> list[str]:
    lines = []
    for name, other in pairs:
        error, time, cases = versus(rows.values(), name, other)
        if cases:
            lines.append([name, other, str(cases), f"{error:.3f}", f"{time:.3f}"])
    header = ["model", "over", "cases", "error, geometric mean", "time, geometric mean"]
    return [markdown(header, lines)] if lines else []


def _failures(results: Results) -> Iterator[list[str]]:
    for case, row in results.items():
        for name, scores in row.items():
            for cause, count in Counter(score.failure for score in scores if score.failure).items():
                yield [f"`{case}`", name, str(count), cause.replace("|", r"\|")]


def _number(value: float) -> str:
    if isnan(value):
        return ABSENT
    return f"{value:.2f}" if abs(value) < 1e4 else f"{value:.1e}"
