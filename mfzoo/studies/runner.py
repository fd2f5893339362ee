"""Run what a study still lacks, and write its summary and plots."""

from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd
from matplotlib import style

from mfzoo.data.files import write_atomically
from mfzoo.parallel.calls import Failure
from mfzoo.parallel.workers import Workers
from mfzoo.studies import canvas
from mfzoo.studies.levels import summary
from mfzoo.studies.levels.config import Study
from mfzoo.studies.levels.plots import plots
from mfzoo.studies.levels.slice_plots import slice_plots
from mfzoo.studies.levels.tasks import Row, perform, plan
from mfzoo.studies.losses import check_none_lost, count_as_failed
from mfzoo.studies.results import Results, open_results

Note = Callable[[str], None]


def run_study(study: Study, folder: Path, note: Note, workers: Workers | None = None) -> str:
    """Bring `folder` up to date with the study, and return the summary as a Markdown table."""
    with open_results(study, folder) as results:
        lost = fit_missing(results, note, workers or Workers())
        count_as_failed(results, lost)
        rows = results.frame()
        for remark in _remarks(study, rows):
            note(remark)
        table = _write_summary(study, rows, folder)
        write_plots(results, rows)
    check_none_lost(results, lost)
    return table


def fit_missing(results: Results, note: Note, workers: Workers) -> list[Row]:
    """Add a row for each fit of the study that has none, and return those that the workers lost."""
    study, lost = results.study, list[Row]()
    tasks, total = list(plan(study, results.rows)), len(study.cases) * len(study.models) * study.repetitions
    done = total - sum(len(task.repetitions) for task in tasks)
    note(f"{done} of {total} fits are in {results.path}")
    for task, outcome in workers.each(perform, tasks):
        what = f"{task.entrant.label} on {canvas.title(task.case, study)}; {task.case.key.sizes}"
        if isinstance(outcome, Failure):
            lost += [task.row(repetition, outcome.reason) for repetition in task.repetitions]
            note(f"lost: {what}")
        else:
            results.add(task, outcome)
            done += len(outcome.rows)
            note(f"{done}/{total} {what}")
    results.sort()
    return lost


def write_plots(results: Results, rows: pd.DataFrame) -> None:
    """Write the study's plots, and remove those of metrics that it has dropped, which would go stale."""
    folder = results.folder / "plots"
    folder.mkdir(exist_ok=True)
    stale = {*folder.glob("box-*.png"), *folder.glob("size-*.png")}
    with style.context("default"):  # a user's own style may hand labels to LaTeX
        for name, picture in _pictures(results, rows):
            write_atomically(path := folder / f"{name}.png", picture)
            stale.discard(path)
    for path in stale:
        path.unlink()


def _pictures(results: Results, rows: pd.DataFrame) -> Iterator[tuple[str, bytes]]:
    study = results.study
    yield from ((name, canvas.png(figure, study.cases)) for name, figure in plots(study, rows))
    for case in study.cases:
        yield from ((name, canvas.png(figure, [case])) for name, figure in slice_plots(case, results))


def _write_summary(study: Study, rows: pd.DataFrame, folder: Path) -> str:
    figures = summary.summarise(study, rows)
    write_atomically(folder / "summary.csv", summary.as_tidy_csv(figures))
    write_atomically(folder / "summary.md", table := summary.as_markdown(study, figures))
    return table


def failure_remarks(rows: pd.DataFrame) -> Iterator[str]:
    failed = rows[rows["failure"] != ""]
    for model, reasons in failed.groupby("model", sort=False)["failure"]:
        yield f"warning: {len(reasons)} of the fits of {model} failed. The first: {reasons.iloc[0]}"


def _remarks(study: Study, rows: pd.DataFrame) -> Iterator[str]:
    yield from failure_remarks(rows)
    for column in study.figure_columns:
        if rows[column].isna().all():
            yield f"warning: no summary has one number called {column!r}. `mfzoo fit` prints the names."
