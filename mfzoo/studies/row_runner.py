"""Run a study whose tasks give plain rows, as those of chains and of curves do."""

from collections.abc import Callable, Iterable, Sequence
from operator import methodcaller
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import pandas as pd
from matplotlib import style
from matplotlib.figure import Figure

from mfzoo.data.files import write_atomically
from mfzoo.evaluation.markup import csv_lines, markdown
from mfzoo.parallel.calls import Failure
from mfzoo.parallel.workers import Workers
from mfzoo.studies import canvas
from mfzoo.studies.levels.tasks import Row
from mfzoo.studies.losses import check_none_lost, count_as_failed
from mfzoo.studies.results import Results, fit_of, open_results
from mfzoo.studies.runner import Note, failure_remarks


class RowTask(Protocol):
    def blank_rows(self) -> list[Row]: ...

    def perform(self) -> list[Row]: ...


class Plan(NamedTuple):
    """A study's tasks, the scores to summarise, and its plots of the rows that did not fail."""

    tasks: Sequence[RowTask]
    scores: Sequence[str]
    plots: Callable[[Any, pd.DataFrame], Iterable[tuple[str, Figure]]]


def run_plan(study: Any, plan: Plan, folder: Path, note: Note, workers: Workers) -> str:
    """Bring `folder` up to date with the study, and return the medians as a Markdown table."""
    with open_results(study, folder) as results:
        lost = _run_missing(plan.tasks, results, note, workers)
        count_as_failed(results, lost)
        rows = results.frame()
        for remark in failure_remarks(rows):
            note(remark)
        table = _write_summary(rows, plan.scores, folder)
        (folder / "plots").mkdir(exist_ok=True)
        with style.context("default"):
            for name, figure in plan.plots(study, rows[rows["failure"] == ""]):
                write_atomically(folder / "plots" / f"{name}.png", canvas.png(figure, []))
    check_none_lost(results, lost)
    return table


def _run_missing(tasks: Sequence[RowTask], results: Results, note: Note, workers: Workers) -> list[Row]:
    """Add the rows that the study lacks, and return those that the workers lost."""

    def missing(rows: list[Row]) -> list[Row]:
        return [row for row in rows if fit_of(row) not in results.rows]

    left, lost = [task for task in tasks if missing(task.blank_rows())], list[Row]()
    done = len(tasks) - len(left)
    for task, rows in workers.each(methodcaller("perform"), left):
        what = "{model} on {case}".format_map(task.blank_rows()[0])
        if isinstance(rows, Failure):
            lost += [row | {"failure": rows.reason} for row in missing(task.blank_rows())]
            note(f"lost: {what}")
        else:
            results.add_rows(missing(rows))
            done += 1
            note(f"{done}/{len(tasks)} {what}")
    results.sort()
    return lost


def _write_summary(rows: pd.DataFrame, scores: Sequence[str], folder: Path) -> str:
    cells = rows.groupby(["case", "sizes", "model"], sort=False)
    medians = cells.agg(
        fits=(scores[0], "count"), **{name: (name, "median") for name in scores}
    ).reset_index()
    lines = [[*map(str, line[:4]), *map(_shown, line[4:])] for line in medians.to_numpy()]
    table = markdown([list(medians.columns), *lines]) + "\nEach figure is the median over the fits.\n"
    write_atomically(folder / "summary.csv", csv_lines([medians.columns, *medians.itertuples(index=False)]))
    write_atomically(folder / "summary.md", table)
    return table


def _shown(value: float) -> str:
    return "–" if pd.isna(value) else f"{value:.3g}"
