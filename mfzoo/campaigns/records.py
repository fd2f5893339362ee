"""What a campaign knows of its problem and of each run."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal, NamedTuple

Values = dict[str, Any]  # by name: numbers, and the labels of categorical inputs


class Signature(NamedTuple):
    """What one simulator is called, takes and returns."""

    name: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.name}({', '.join(self.inputs)}) -> {', '.join(self.outputs)}"


class Schema(NamedTuple):
    """The problem that a journal belongs to: levels from the lowest up, or codes from the first on."""

    kind: Literal["levels", "codes"]
    simulators: tuple[Signature, ...]

    def __str__(self) -> str:
        return f"the {self.kind} {'; '.join(map(str, self.simulators))}"


class Outcome(NamedTuple):
    """How a run ended: with its outputs, or with the cause of its failure."""

    outputs: Values | None
    failure: str | None = None
    seconds: float | None = None


@dataclass(frozen=True)
class RunRecord:
    """One call of a simulator: planned, under way or finished.

    Attributes:
        level: The index of the level, or of the code.
        inputs: By name.
        origin: What chose the inputs. A run from the user's table is in no journal and costs nothing.
        cost: What the budget is charged.
        then: The inputs of the codes that are to follow this run. Real outputs replace any guess at them.
        after: The number of the run whose outputs are among these inputs.
        number: Counted from 1, in the order of starting.
        outcome: `None` until the run has ended.
    """

    level: int
    inputs: Values
    origin: Literal["design", "suggestion", "table"]
    cost: float = 0.0
    then: tuple[Values, ...] = ()
    after: int | None = None
    number: int = 0
    outcome: Outcome | None = None

    @property
    def pending(self) -> bool:
        return self.outcome is None

    @property
    def outputs(self) -> Values:
        """By name; empty unless the run succeeded."""
        return (self.outcome and self.outcome.outputs) or {}

    @property
    def failure(self) -> str | None:
        return self.outcome.failure if self.outcome else None


def at_level(runs: Iterable[RunRecord], level: int) -> list[RunRecord]:
    return [run for run in runs if run.level == level]


def succeeded(runs: Iterable[RunRecord]) -> list[RunRecord]:
    return [run for run in runs if run.outputs]


def ordered(values: Values, names: Sequence[str]) -> list[Any]:
    return [values[name] for name in names]


def total(costs: Iterable[float]) -> Fraction:
    """Add costs as the decimals that they were written as, so that three runs at 0.1 fit in 0.3."""
    return sum((Fraction(str(cost)) for cost in costs), Fraction())
