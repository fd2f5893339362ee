"""The results over the repetitions, as a table and in Markdown: one line for each case and model."""

import math

import pandas as pd

from mfzoo.evaluation.markup import markdown
from mfzoo.studies.contract import CaseKey, Study

_STATISTICS = {"median": "median", "mean": "mean", "se": "sem"}  # ours, and pandas' names


def medians(study: Study, rows: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Return the count of fits that did not fail, and each shown column's median."""
    cells = rows.groupby(["case", "sizes", "model"], sort=False)
    statistics = {name: (name, "median") for name in study.shown}
    summary = cells.agg(fits=(study.shown[0], "count"), **statistics).reset_index()
    lines = [
        [*map(str, line[:4]), *("–" if pd.isna(value) else f"{value:.3g}" for value in line[4:])]
        for line in summary.to_numpy()
    ]
    return summary, f"{markdown([list(summary.columns), *lines])}\nEach figure is the median over the fits.\n"


def medians_and_means(study: Study, rows: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Return the counts of fits and failures, and each shown column's median, mean and standard error."""
    cells = rows.assign(failed=rows["failure"] != "").groupby([*CaseKey._fields, "model"], sort=False)
    statistics = {f"{name}_{ours}": (name, its) for name in study.shown for ours, its in _STATISTICS.items()}
    summary = cells.agg(fits=("failed", "size"), failed=("failed", "sum"), **statistics).reset_index()
    plain = ["case", *study.swept(), "sizes", "model", "fits", "failed"]
    lines = [
        [str(line[column]) for column in plain]
        + [_estimate(*(line[f"{name}_{statistic}"] for statistic in _STATISTICS)) for name in study.shown]
        for line in summary.to_dict("records")
    ]
    legend = "Each figure is the median (mean ± its standard error) over the fits that did not fail."
    return summary, f"{markdown([[*plain, *study.shown], *lines])}\n{legend}\n"


def _estimate(median: float, mean: float, error: float) -> str:
    if math.isnan(median):
        return "–"
    return _number(median) if math.isnan(error) else f"{_number(median)} ({_number(mean)} ± {error:.2g})"


def _number(value: float) -> str:
    return f"{value:#.3g}".rstrip(".")
