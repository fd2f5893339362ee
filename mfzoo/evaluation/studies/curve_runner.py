"""Run a study of curves."""

from pathlib import Path

from mfzoo.evaluation.studies.curve_config import SCORES, CurveStudy
from mfzoo.evaluation.studies.curve_plots import curve_plots
from mfzoo.evaluation.studies.curve_tasks import curve_tasks
from mfzoo.evaluation.studies.row_runner import Plan, run_plan
from mfzoo.evaluation.studies.runner import Note
from mfzoo.parallel.workers import Workers


def run_curve_study(study: CurveStudy, folder: Path, note: Note, workers: Workers | None = None) -> str:
    """Bring `folder` up to date with the study, and return the medians as a Markdown table."""
    plan = Plan(curve_tasks(study), SCORES, curve_plots)
    return run_plan(study, plan, folder, note, workers or Workers())
