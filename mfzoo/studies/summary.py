"""The results over the repetitions, as a table and in Markdown: one line for each case and model."""

import math

import pandas as pd

from mfzoo.evaluation.markup import markdown
from mfzoo.studies.contract import CaseKey, Study

_STATISTICS = {"median": "median", "mean": "mean", "se": "sem"}  # ours, and pandas' names


def medians(study: Study, rows: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """Return the count of scored fits, each shown column's median, and the first one's standard error."""
    cells = rows.groupby(["case", "sizes", "model"], sort=False)
    statistics = {name: (name, "median") for name in study.shown}
    summary = cells.agg(fits=(study.shown[0], "count"), **statistics).reset_index()
    summary[f"{study.shown[0]}_se"] = cells[study.shown[0]].agg(_error_of_median).to_numpy()
    lines = [
        [*map(str, line[:4]), *("–" if pd.isna(value) else f"{value:.3g}" for value in line[4:])]
        for line in summary.to_numpy()
    ]
    legend = "Each figure is the median over the fits. The last is the standard error of the first."
    return summary, f"{markdown([list(summary.columns), *lines])}\n{legend}\n"


def _error_of_median(values: pd.Series) -> float:
    """The share of values below the true median is binomial, so its standard deviation is 1 / (2 √n)."""
    if (count := values.count()) < 2:
        return math.nan
    low, high = values.quantile([(1 + sign / math.sqrt(count)) / 2 for sign in (-1, 1)])
    return (high - low) / 2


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
