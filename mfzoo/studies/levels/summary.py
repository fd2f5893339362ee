"""The results over the repetitions: one line for each case and model."""

import math
from collections.abc import Sequence

import pandas as pd

from mfzoo.evaluation.markup import csv_lines, markdown
from mfzoo.studies.levels.cases import Case, CaseKey
from mfzoo.studies.levels.config import Study

_CELL = [*CaseKey._fields, "model"]
_STATISTICS = {"median": "median", "mean": "mean", "se": "sem"}  # ours, and pandas' names
_LEGEND = "Each figure is the median (mean ± its standard error) over the fits that did not fail.\n"


def summarise(study: Study, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the counts of fits and failures, and each shown column's median, mean and standard error."""
    cells = rows.assign(failed=rows["failure"] != "").groupby(_CELL, sort=False)
    statistics = {f"{name}_{ours}": (name, its) for name in study.shown for ours, its in _STATISTICS.items()}
    return cells.agg(fits=("failed", "size"), failed=("failed", "sum"), **statistics).reset_index()


def as_tidy_csv(summary: pd.DataFrame) -> str:
    return csv_lines([summary.columns, *summary.itertuples(index=False)])


def as_markdown(study: Study, summary: pd.DataFrame) -> str:
    plain = ["case", *swept(study.cases), "sizes", "model", "fits", "failed"]
    lines = [
        [str(line[column]) for column in plain]
        + [_estimate(*(line[f"{name}_{statistic}"] for statistic in _STATISTICS)) for name in study.shown]
        for line in summary.to_dict("records")
    ]
    return f"{markdown([plain + study.shown, *lines])}\n{_LEGEND}"


def swept(cases: Sequence[Case]) -> list[str]:
    """Return the settings, sizes aside, that differ between cases of one label."""
    labels = {case.label for case in cases}
    return [
        setting
        for setting in CaseKey._fields[2:]
        if len({(case.label, getattr(case.key, setting)) for case in cases}) > len(labels)
    ]


def _estimate(median: float, mean: float, error: float) -> str:
    if math.isnan(median):
        return "–"
    return _number(median) if math.isnan(error) else f"{_number(median)} ({_number(mean)} ± {error:.2g})"


def _number(value: float) -> str:
    return f"{value:#.3g}".rstrip(".")
