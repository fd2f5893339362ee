"""The three kinds of study. No other shared module imports from their folders."""

from pathlib import Path
from typing import Any

from mfzoo.errors import OptionError
from mfzoo.studies.chains.config import read_chain_study
from mfzoo.studies.chains.plots import chain_plots
from mfzoo.studies.chains.tasks import chain_tasks
from mfzoo.studies.contract import Study, StudyKind
from mfzoo.studies.curves.config import read_curve_study
from mfzoo.studies.curves.plots import curve_plots
from mfzoo.studies.curves.tasks import curve_tasks
from mfzoo.studies.levels.config import read_level_study
from mfzoo.studies.levels.plots import level_plots
from mfzoo.studies.levels.tasks import level_tasks
from mfzoo.studies.summary import medians, medians_and_means

LEVELS = StudyKind(level_tasks, medians_and_means, level_plots, stale=("box-*.png", "size-*.png"))
CHAINS = StudyKind(chain_tasks, medians, chain_plots)
CURVES = StudyKind(curve_tasks, medians, curve_plots)


def read_study(values: dict[str, Any], folder: Path, table: str | None = None) -> tuple[Study, StudyKind]:
    """Return the study that a YAML file in `folder` describes, checked in full, and its kind."""
    if not values.keys() & {"chains", "curves"}:
        return read_level_study(values, folder, table), LEVELS
    if table is not None:
        raise OptionError("Chains and curves come from problems, so --table has no use. Leave it out.")
    return (read_chain_study(values), CHAINS) if "chains" in values else (read_curve_study(values), CURVES)
