"""A study of levels, read and checked in full before anything is fitted."""

from collections import Counter
from collections.abc import Hashable, Iterable
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from mfzoo.data.checks import entries, listed, name
from mfzoo.errors import OptionError, unknown
from mfzoo.studies.config import Entrant, StudyKeys, read_entrant
from mfzoo.studies.contract import Study
from mfzoo.studies.levels import scores
from mfzoo.studies.levels.cases import Case, read_cases
from mfzoo.studies.levels.sources import TableSource

LevelStudy = Study[Entrant, Case]


def read_level_study(values: Any, folder: Path, table: str | None = None) -> LevelStudy:
    """Return the study that a YAML mapping with the key `cases` describes.

    Args:
        values: The mapping.
        folder: What the paths of tables are relative to.
        table: The path to use in every table case, in place of its own.
    """
    keys = StudyKeys(values, "cases", "interval", "metrics", "figures")
    method, models = keys.method(), keys.require("models", entries(read_entrant))
    cases = tuple(chain(*keys.require("cases", entries(partial(read_cases, folder=folder, table=table)))))
    shown = tuple(dict.fromkeys([*keys.get("metrics", listed(_metric), ("rmse", "picp")), *method.columns]))
    study = Study(
        models, cases, keys.repetitions(), method, scores.COLUMNS, shown, keys.get("out", name, None)
    )
    _check_distinct((each.label for each in models), "Two models are called {}. Give each a `label`.")
    _check_distinct(
        (each.key for each in cases), "Two cases are {0.case!r} at sizes {0.sizes}. Give each a `label`."
    )
    _check_distinct(study.columns, "The results would have two columns {}. Take it out of `figures`.")
    if table is not None and not any(isinstance(case.source, TableSource) for case in cases):
        raise OptionError("Every case is a problem, so --table has no use. Leave it out.")
    return study


def _metric(value: Any) -> str:
    if value not in scores.COLUMNS:
        raise OptionError(f"{unknown('metric', value, scores.METRICS)} Or cicp_5 to picp_95, in steps of 5.")
    return str(value)


def _check_distinct(values: Iterable[Hashable], complaint: str) -> None:
    value, uses = Counter(values).most_common(1)[0]
    if uses > 1:
        raise OptionError(complaint.format(repr(value) if isinstance(value, str) else value))
