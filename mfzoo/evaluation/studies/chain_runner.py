"""Run what a study of chains still lacks, and write its summary and plots."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mfzoo.data.files import write_atomically
from mfzoo.evaluation.studies import canvas
from mfzoo.evaluation.studies.chain_config import SCORES, ChainStudy
from mfzoo.evaluation.studies.chain_tasks import ChainTask
from mfzoo.evaluation.studies.losses import check_none_lost, count_as_failed, fit_of
from mfzoo.evaluation.studies.markup import csv_lines, markdown
from mfzoo.evaluation.studies.results import Results, open_results
from mfzoo.evaluation.studies.runner import Note
from mfzoo.evaluation.studies.tasks import Row
from mfzoo.parallel.calls import Failure
from mfzoo.parallel.workers import Workers

_CODES = {"runs_0": ("first code", "-"), "runs_1": ("second code", "--")}


def run_chain_study(study: ChainStudy, folder: Path, note: Note, workers: Workers | None = None) -> str:
    """Bring `folder` up to date with the study, and return the medians as a Markdown table."""
    with open_results(study, folder) as results:
        lost = _run_missing(study, results, note, workers or Workers())
        count_as_failed(results, lost)
        rows = results.frame()
        for model, reasons in rows[rows["failure"] != ""].groupby("model", sort=False)["failure"]:
            note(f"warning: {len(reasons)} of the fits of {model} failed. The first: {reasons.iloc[0]}")
        (folder / "plots").mkdir(exist_ok=True)
        with style.context("default"):
            for name, figure in _plots(study, rows[rows["failure"] == ""]):
                write_atomically(folder / "plots" / f"{name}.png", canvas.png(figure, []))
        table = _write_summary(rows, folder)
    check_none_lost(results, lost)
    return table


def _run_missing(study: ChainStudy, results: Results, note: Note, workers: Workers) -> list[Row]:
    """Add the rows that the study lacks, and return those that the workers lost."""

    def missing(rows: list[Row]) -> list[Row]:
        return [row for row in rows if fit_of(row) not in results.rows]

    tasks = [ChainTask(*pair, study.method.seed, k) for k in range(study.repetitions) for pair in study.pairs]
    left, lost = [task for task in tasks if missing(task.blank_rows())], list[Row]()
    done = len(tasks) - len(left)
    for task, rows in workers.each(ChainTask.perform, left):
        what = f"{task.strategy.label} on {task.chain.problem.name}"
        if isinstance(rows, Failure):
            lost += [row | {"failure": rows.reason} for row in missing(task.blank_rows())]
            note(f"lost: {what}")
        else:
            results.add_rows(missing(rows))
            done += 1
            note(f"{done}/{len(tasks)} {what}")
    results.sort()
    return lost


def _write_summary(rows: pd.DataFrame, folder: Path) -> str:
    cells = rows.groupby(["case", "sizes", "model"], sort=False)
    medians = cells.agg(fits=("nmse", "count"), **{name: (name, "median") for name in SCORES}).reset_index()
    lines = [[*map(str, line[:4]), *(f"{value:.3g}" for value in line[4:])] for line in medians.to_numpy()]
    table = markdown([list(medians.columns), *lines]) + "\nEach figure is the median over the fits.\n"
    write_atomically(folder / "summary.csv", csv_lines([medians.columns, *medians.itertuples(index=False)]))
    write_atomically(folder / "summary.md", table)
    return table


def _plots(study: ChainStudy, rows: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    if len(rows):
        yield "error", _error_plot(study, rows)
    if len(free := rows[rows["model"].isin([each.label for each in study.models if each.design == "best"])]):
        yield "runs", _runs_plot(study, free)


def _error_plot(study: ChainStudy, rows: pd.DataFrame) -> Figure:
    """Return a panel for each chain, with each model's error against the cost (figures 4, 6 and 8)."""
    figure, grid = canvas.grid(rows["case"].nunique())
    for axes, (chain, panel) in zip(grid, rows.groupby("case", sort=False), strict=True):
        for model, fits in panel.groupby("model", sort=False):
            _draw(axes, fits, "nmse", color=canvas.colours(study)[str(model)])
        axes.set_yscale("log")
        canvas.label(axes, str(chain), "total cost", "1 − Q²")
    canvas.model_legend(figure, study, rows["model"])
    return figure


def _runs_plot(study: ChainStudy, rows: pd.DataFrame) -> Figure:
    """Return a panel for each chain, with the runs of each code against the cost (figure 7)."""
    figure, grid = canvas.grid(rows["case"].nunique())
    for axes, (chain, panel) in zip(grid, rows.groupby("case", sort=False), strict=True):
        for model, fits in panel.groupby("model", sort=False):
            for column, (_, line) in _CODES.items():
                _draw(axes, fits, column, color=canvas.colours(study)[str(model)], linestyle=line)
        canvas.label(axes, str(chain), "total cost", "runs")
    names, lines = zip(*_CODES.values(), strict=True)
    grid[0].legend([Line2D([], [], color="0.3", linestyle=line) for line in lines], names)
    canvas.model_legend(figure, study, rows["model"])
    return figure


def _draw(axes: Axes, fits: pd.DataFrame, column: str, **look: Any) -> None:
    """Draw the median and the quartiles over the repetitions."""
    budgets = fits.groupby("sizes", sort=False)
    cost, (low, median, high) = budgets["cost"].median(), map(budgets[column].quantile, (0.25, 0.5, 0.75))
    axes.plot(cost, median, marker="o", markersize=3, **look)
    axes.fill_between(cost, low, high, color=look["color"], alpha=0.15, linewidth=0)
    axes.grid(axis="y", color="0.9")
