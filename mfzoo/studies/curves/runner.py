"""Run a study of curves."""

from pathlib import Path

from mfzoo.parallel.workers import Workers
from mfzoo.studies.curves.config import SCORES, CurveStudy
from mfzoo.studies.curves.plots import curve_plots
from mfzoo.studies.curves.tasks import curve_tasks
from mfzoo.studies.row_runner import Plan, run_plan
from mfzoo.studies.runner import Note


def run_curve_study(study: CurveStudy, folder: Path, note: Note, workers: Workers | None = None) -> str:
    """Bring `folder` up to date with the study, and return the medians as a Markdown table."""
    plan = Plan(curve_tasks(study), SCORES, curve_plots)
    return run_plan(study, plan, folder, note, workers or Workers())
