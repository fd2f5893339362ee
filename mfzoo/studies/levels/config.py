"""A study, read and checked in full before anything is fitted."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from mfzoo.data.checks import entries, listed, mapping, name, probability, text, whole
from mfzoo.data.keys import Keys
from mfzoo.errors import OptionError, unknown
from mfzoo.models import Surrogate
from mfzoo.studies.levels import scores
from mfzoo.studies.levels.cases import Case, CaseKey, read_cases

# Makes an unfitted model from its name and its options as YAML holds them.
Build = Callable[[str, dict[str, Any]], Surrogate]

TEXT_COLUMNS = (*CaseKey._fields, "model", "failure")

# Every kind of study has these. The last two say where it runs, and are read by the command.
COMMON_KEYS = ("models", "repetitions", "seed", "out", "workers", "scheduler")

_KEYS = ("cases", "interval", "metrics", "figures", *COMMON_KEYS)


class Entrant(NamedTuple):
    """A model of the study: what to call it, the arguments of `mfzoo.fit`, and those as they were written."""

    label: str
    name: str
    options: dict[str, Any]
    definition: dict[str, Any]


class SummaryFigure(NamedTuple):
    """A number to take from each fit's summary, at a level or else at the top."""

    name: str
    level: int | None = None

    @property
    def column(self) -> str:
        return self.name if self.level is None else f"{self.name}, level {self.level}"


class Method(NamedTuple):
    """What all the fits of a study share."""

    seed: int
    interval: float
    figures: tuple[SummaryFigure, ...]


@dataclass(frozen=True)
class Study:
    """Models × cases × repetitions. `metrics` are the columns to summarise and plot, with the figures."""

    models: tuple[Entrant, ...]
    cases: tuple[Case, ...]
    repetitions: int
    method: Method
    metrics: tuple[str, ...]
    out: str | None

    def __post_init__(self) -> None:
        _check_distinct(
            (each.label for each in self.models), "Two models are called {}. Give each a `label`."
        )
        _check_distinct(
            (each.key for each in self.cases),
            "Two cases are {0.case!r} at sizes {0.sizes}. Give each a `label`.",
        )
        _check_distinct(self.columns, "The results would have two columns {}. Take it out of `figures`.")

    @property
    def figure_columns(self) -> list[str]:
        return [figure.column for figure in self.method.figures]

    @property
    def columns(self) -> list[str]:
        """The columns of the results."""
        return [*CaseKey._fields, "model", "repetition", "failure", *self.figure_columns, *scores.COLUMNS]

    @property
    def shown(self) -> list[str]:
        """The columns to summarise and plot."""
        return list(dict.fromkeys([*self.metrics, *self.figure_columns]))


def read_study(values: Any, build: Build, folder: Path, table: str | None = None) -> Study:
    """Return the study that a YAML mapping describes.

    Args:
        values: The mapping.
        build: Makes each model, and so checks its options.
        folder: What the paths of tables are relative to.
        table: The path to use in every table case, in place of its own.
    """
    keys = Keys(values, _KEYS)
    figures = keys.get("figures", entries(_figure), ())
    return Study(
        keys.require("models", entries(partial(read_entrant, build=build))),
        tuple(chain(*keys.require("cases", entries(partial(read_cases, folder=folder, table=table))))),
        keys.get("repetitions", whole(1), 10),
        Method(keys.get("seed", whole(0), 0), keys.get("interval", probability, 0.9), figures),
        keys.get("metrics", listed(_metric), ("rmse", "picp")),
        keys.get("out", name, None),
    )


def read_entrant(value: Any, build: Build) -> Entrant:
    given = {"name": value} if isinstance(value, str) else mapping(value)
    keys, options = Keys(given, given), {key: given[key] for key in given if key not in ("name", "label")}
    kind = keys.require("name", text)
    return Entrant(
        keys.get("label", text, kind), kind, build(kind, options).options, {"name": kind} | options
    )


def _figure(value: Any) -> SummaryFigure:
    keys = Keys({"name": value} if isinstance(value, str) else value, ("name", "level"))
    return SummaryFigure(keys.require("name", text), keys.get("level", whole(0), None))


def _metric(value: Any) -> str:
    if value not in scores.COLUMNS:
        raise OptionError(f"{unknown('metric', value, scores.METRICS)} Or cicp_5 to picp_95, in steps of 5.")
    return str(value)


def _check_distinct(values: Iterable[Hashable], complaint: str) -> None:
    value, uses = Counter(values).most_common(1)[0]
    if uses > 1:
        raise OptionError(complaint.format(repr(value) if isinstance(value, str) else value))
