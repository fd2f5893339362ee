"""What the runner knows of a study: a kind reads its YAML into a `Study`, and supplies a `StudyKind`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar

from pandas import DataFrame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]


class CaseKey(NamedTuple):
    """The text by which a case is known in the results."""

    case: str
    sizes: str
    noise: str
    top_bounds: str
    nested: str
    maximin: str


FIT_COLUMNS = (*CaseKey._fields, "model", "repetition")  # those that tell one fit from another


class StudyCase(Protocol):
    @property
    def key(self) -> CaseKey: ...

    @property
    def definition(self) -> dict[str, Any]:
        """What the results depend on besides the key, in JSON's types."""


class StudyModel(Protocol):
    @property
    def label(self) -> str: ...

    @property
    def definition(self) -> dict[str, Any]:
        """What the results depend on besides the label, in JSON's types."""


ModelT = TypeVar("ModelT", bound=StudyModel)
CaseT = TypeVar("CaseT", bound=StudyCase)


class SummaryEntry(NamedTuple):
    """A hyperparameter to take from each fit's summary, at a level or else at the top."""

    name: str
    level: int | None = None

    @property
    def column(self) -> str:
        return self.name if self.level is None else f"{self.name}, level {self.level}"


class Method(NamedTuple):
    """What all the fits of a study share."""

    seed: int
    interval: float
    hyperparameters: tuple[SummaryEntry, ...]

    @property
    def columns(self) -> list[str]:
        return [each.column for each in self.hyperparameters]


@dataclass(frozen=True)
class Study(Generic[ModelT, CaseT]):
    """Models × cases × repetitions. Each fit is scored on all `metrics`; those `shown` are summarised."""

    models: tuple[ModelT, ...]
    cases: tuple[CaseT, ...]
    repetitions: int
    method: Method
    metrics: tuple[str, ...]
    shown: tuple[str, ...]
    out: str | None

    @property
    def columns(self) -> list[str]:
        """The columns of the results."""
        return [*FIT_COLUMNS, "failure", *self.method.columns, *self.metrics]

    def swept(self, label: str | None = None) -> list[str]:
        """Return the settings, sizes aside, that differ between the cases of this label, or of any one."""
        keys = [case.key for case in self.cases if label in (None, case.key.case)]
        labels = {key.case for key in keys}
        return [
            setting
            for setting in CaseKey._fields[2:]
            if len({(key.case, getattr(key, setting)) for key in keys}) > len(labels)
        ]

    def title(self, key: CaseKey) -> str:
        """Return a case's label, with the settings that tell it from its namesakes, sizes aside."""
        return "; ".join(
            [key.case, *(f"{each} {getattr(key, each) or 'none'}" for each in self.swept(key.case))]
        )


@dataclass(frozen=True)
class TaskOutput:
    """A row for each fit of a task, and the text of any other files, by their paths in the study's folder."""

    rows: list[Row]
    files: Mapping[Path, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Task(ABC, Generic[ModelT, CaseT]):
    """The unit of work: one model on some cases, at some repetitions. It and its output can be pickled."""

    model: ModelT
    cases: tuple[CaseT, ...]
    repetitions: tuple[int, ...]
    method: Method

    @abstractmethod
    def perform(self) -> TaskOutput:
        """Fit and score, and write nothing. A fit that fails has a row too, with the reason in `failure`."""

    def blank_rows(self, failure: str = "") -> list[Row]:
        """Return a row for each fit, with no numbers yet."""
        return [
            case.key._asdict() | {"model": self.model.label, "repetition": repetition, "failure": failure}
            for case in self.cases
            for repetition in self.repetitions
        ]


class StudyKind(NamedTuple):
    """What the kinds of study differ in, once read.

    Attributes:
        tasks: Cuts the whole study into tasks.
        summary: Reduces the rows to the table of `summary.csv` and the text of `summary.md`.
        plots: Yields each plot with its name, given the rows and the folder that holds the tasks' files.
        stale: Patterns of the plots to delete unless they are drawn again.
    """

    tasks: Callable[[Study], Iterable[Task]]
    summary: Callable[[Study, DataFrame], tuple[DataFrame, str]]
    plots: Callable[[Study, DataFrame, Path], Iterable[tuple[str, "Figure"]]]
    stale: tuple[str, ...] = ()
