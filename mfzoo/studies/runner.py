"""Run what a study still lacks, and write its summary and plots."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from operator import methodcaller
from pathlib import Path

import pandas as pd
from matplotlib import style

from mfzoo.data.files import write_atomically
from mfzoo.errors import WorkerError
from mfzoo.evaluation.markup import csv_lines
from mfzoo.parallel.calls import Failure
from mfzoo.parallel.workers import Workers
from mfzoo.studies import canvas
from mfzoo.studies.contract import Row, Study, StudyKind, Task
from mfzoo.studies.results import Results, open_results


def run(study: Study, kind: StudyKind, folder: Path, workers: Workers, note: Callable[[str], None]) -> str:
    """Bring `folder` up to date with the study, and return the summary as a Markdown table."""
    with open_results(study, folder) as results:
        lost = _fit_missing(kind.tasks(study), results, workers, note)
        rows = results.frame(lost)
        for warning in _warnings(study, rows):
            note(f"warning: {warning}")
        summary, table = kind.summary(study, rows)
        write_atomically(
            folder / "summary.csv", csv_lines([summary.columns, *summary.itertuples(index=False)])
        )
        write_atomically(folder / "summary.md", table)
        write_plots(study, kind, rows, folder)
    if lost:
        raise WorkerError(
            f"{len(lost)} fit(s) were lost, first of {lost[0]['model']} on {lost[0]['case']}: "
            f"{lost[0]['failure'].rstrip('.')}. The other results and their summary are in {folder}. "
            "Run the study again to make up for them."
        )
    return table


def write_plots(study: Study, kind: StudyKind, rows: pd.DataFrame, folder: Path) -> None:
    (plots := folder / "plots").mkdir(exist_ok=True)
    stale = {path for pattern in kind.stale for path in plots.glob(pattern)}
    with style.context("default"):  # a user's own style may hand labels to LaTeX
        for name, figure in kind.plots(study, rows, folder):
            write_atomically(path := plots / f"{name}.png", canvas.png(figure))
            stale.discard(path)
    for path in stale:
        path.unlink()


def _fit_missing(
    tasks: Iterable[Task], results: Results, workers: Workers, note: Callable[[str], None]
) -> list[Row]:
    """Add a row for each fit that has none, and return those whose worker died or could not be reached."""
    left, lost = list[Task](), list[Row]()
    done = total = 0
    for task in tasks:
        rows = task.blank_rows()
        missing = results.missing(rows)
        done += len(rows) - len(missing)
        total += len(rows)
        if missing:
            left.append(replace(task, repetitions=tuple(sorted({row["repetition"] for row in missing}))))
    note(f"{done} of {total} fits are in {results.path}")
    for task, output in workers.each(methodcaller("perform"), left):
        sizes = ", ".join(case.key.sizes for case in task.cases)
        what = f"{task.model.label} on {results.study.title(task.cases[0].key)}; {sizes}"
        if isinstance(output, Failure):
            lost += results.missing(task.blank_rows(output.reason))
            note(f"lost: {what}")
        else:
            done += len(results.missing(output.rows))
            results.add(output)
            note(f"{done}/{total} {what}")
    results.sort()
    return lost


def _warnings(study: Study, rows: pd.DataFrame) -> Iterator[str]:
    for model, reasons in rows[rows["failure"] != ""].groupby("model", sort=False)["failure"]:
        yield f"{len(reasons)} of the fits of {model} failed. The first: {reasons.iloc[0]}"
    for column in study.method.columns:
        if rows[column].isna().all():
            yield f"no summary has one number called {column!r}. `mfzoo fit` prints the names."
