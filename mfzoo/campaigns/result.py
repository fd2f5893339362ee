"""What a campaign ends with."""

import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from mfzoo.campaigns.campaign import Campaign, aim_of, schema_of
from mfzoo.campaigns.domain import Domain
from mfzoo.campaigns.records import RunRecord, Values, at_level, ordered, succeeded
from mfzoo.wording import percent

if TYPE_CHECKING:
    from mfzoo.acquisition import Recommendation
    from mfzoo.models import Surrogate

Reason = Literal["budget", "target", "exhausted"]

_REASONS = {
    "budget": "The budget allows no further run.",
    "target": "The target error is met.",
    "exhausted": "No run is left to make: every point is finished or next to a failed one.",
}


@dataclass(frozen=True, repr=False)
class Result:
    """A finished campaign. Printing it gives a summary.

    Attributes:
        model: Fitted to every run that succeeded, the table's included.
        reason: Why it ended: the `budget` is spent, the `target` is met, or the points are `exhausted`.
        spent: The cost of all its runs.
        error: The expected RMSE as a fraction of the standard deviation, for the worst output.
        best: With one objective, the inputs and outputs of the best feasible top-level run within the bounds.
        front: With any number, those of the feasible top-level runs that no other dominates.
        designs: What `mfzoo.recommend` finds with the final model. They have not always been run.

    Example:
        >>> result = run_campaign(campaign, "out")
        >>> converged = result.reason == "target"
    """

    model: "Surrogate"
    reason: Reason
    spent: float
    error: float
    best: Values | None
    _counts: tuple[str, ...]
    front: Sequence[Values] = ()
    designs: Sequence["Recommendation"] = ()

    def __repr__(self) -> str:
        lines = [f"{_REASONS[self.reason]} Spent: {self.spent:.10g}.", *self._counts]
        error = (
            "unknown, as an output has never varied"
            if math.isnan(self.error)
            else f"{self.error:.3g} of the standard deviation"
        )
        lines.append(f"Expected error: {error}.")
        if self.best is not None:
            lines.append(f"Best run: {listed(self.best)}.")
        elif self.front:
            lines += ["Runs on the Pareto front:", *(f"  {listed(run)}" for run in self.front)]
        elif self.designs:
            lines.append("No run of the top level is feasible.")
        if len(self.designs) == 1:
            lines += self._recommended(self.designs[0])
        return "\n".join([*lines, "", str(self.model.summary())])

    def _recommended(self, design: "Recommendation") -> list[str]:
        names, prediction = self.model.names, design.prediction
        lines = [f"Recommended design: {listed(dict(zip(names.inputs, design.x.tolist(), strict=True)))}."]
        columns = map(np.ravel, (prediction.mean, *prediction.interval(0.9)))
        for name, mean, lower, upper in zip(names.outputs, *columns, strict=True):
            lines.append(f"  {name} = {mean:.6g}, with 90% between {lower:.6g} and {upper:.6g}")
        if design.feasible < 1:
            lines.append(f"  probability of being feasible: {percent(design.feasible)}")
        return lines


def counts(runs: Sequence[RunRecord], names: Sequence[str]) -> Iterator[str]:
    """Yield a line on the runs of each level or code."""
    for level, name in enumerate(names):
        own = at_level(runs, level)
        given, failed = sum(run.origin == "table" for run in own), sum(bool(run.failure) for run in own)
        parts = {"succeeded": len(own) - given - failed, "failed": failed, "from the table": given}
        yield f"  {name}: " + ", ".join(f"{count} {what}" for what, count in parts.items() if count)


def best_runs(runs: Sequence[RunRecord], campaign: Campaign) -> list[Values]:
    """Return the inputs and outputs of the feasible top-level runs that no other beats in every objective."""
    aim, domain, schema = aim_of(campaign), Domain(campaign.bounds, campaign.integer), schema_of(campaign)
    if not aim.signs:
        return []
    scored = []
    for run in at_level(succeeded(runs), len(schema.simulators) - 1):
        outputs = ordered(run.outputs, schema.simulators[-1].outputs)
        if domain.contains(run.inputs) and aim.is_met_by(outputs):  # a table's run may lie outside
            scored.append(([sign * outputs[index] for index, sign in aim.signs.items()], run))
    front: list[tuple[list[float], RunRecord]] = []
    for values, run in sorted(scored, key=lambda pair: pair[0], reverse=True):
        if not any(all(map(operator.ge, better, values)) for better, _ in front):
            front.append((values, run))
    return [domain.typed(run.inputs) | run.outputs for _, run in front]


def listed(values: Values) -> str:
    return ", ".join(
        f"{name} = {value:{'' if isinstance(value, str) else '.6g'}}" for name, value in values.items()
    )
