"""What a campaign ends with."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from mfzoo.campaigns.campaign import Campaign, simulators_of
from mfzoo.campaigns.records import RunRecord, Values, at_level, succeeded

if TYPE_CHECKING:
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
        best: Under the goals minimize and maximize, the inputs and output of the best top-level run
            within the bounds.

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

    def __repr__(self) -> str:
        lines = [f"{_REASONS[self.reason]} Spent: {self.spent:.10g}.", *self._counts]
        lines.append(f"Expected error: {self.error:.3g} of the standard deviation.")
        if self.best is not None:
            lines.append(f"Best run: {listed(self.best)}.")
        return "\n".join([*lines, "", str(self.model.summary())])


def counts(runs: Sequence[RunRecord], names: Sequence[str]) -> Iterator[str]:
    """Yield a line on the runs of each level or code."""
    for level, name in enumerate(names):
        own = at_level(runs, level)
        given, failed = sum(run.origin == "table" for run in own), sum(bool(run.failure) for run in own)
        parts = {"succeeded": len(own) - given - failed, "failed": failed, "from the table": given}
        yield f"  {name}: " + ", ".join(f"{count} {what}" for what, count in parts.items() if count)


def best_run(runs: Sequence[RunRecord], campaign: Campaign) -> Values | None:
    """Return the inputs and output of the top-level run within the bounds that best meets the goal."""
    top = at_level(succeeded(runs), len(simulators_of(campaign)) - 1)
    allowed = [run for run in top if _is_within(run.inputs, campaign.bounds)]  # a table's may not be
    if campaign.goal == "explore" or not allowed:
        return None
    best = (min if campaign.goal == "minimize" else max)(allowed, key=lambda run: list(run.outputs.values()))
    return best.inputs | best.outputs


def _is_within(inputs: Values, bounds: Mapping[str, Any]) -> bool:
    return all(low <= inputs.get(name, low) <= high for name, (low, high) in bounds.items())


def listed(values: Values) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())
