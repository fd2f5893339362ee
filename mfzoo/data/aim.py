"""A goal and its constraints, checked against the outputs' names. It needs no torch, for the CLI's sake."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from mfzoo.data.checks import index_of, is_number, within
from mfzoo.errors import OptionError, unknown
from mfzoo.wording import listed

SIGNS = {"minimize": -1, "maximize": 1}  # by which an objective is multiplied, to be maximised
CHAIN_CRITERIA = ("best", "chained")
GOALS = ("explore", *SIGNS, "boundary")

GoalArgument = str | Mapping[Any, str]
Constraints = Mapping[Any, Sequence[float | None]]


class Aim(NamedTuple):
    """What the runs are for.

    Args:
        kind: `optimum` has one objective, and `front` several.
        signs: of each objective, by its output's index.
        limits: the lower and the upper of each constrained output, likewise. An open side is infinite.
    """

    kind: Literal["explore", "optimum", "front", "boundary"]
    signs: Mapping[int, int] = {}
    limits: Mapping[int, tuple[float, float]] = {}

    def is_met_by(self, outputs: Sequence[float]) -> bool:
        """Whether a run's outputs are within all limits."""
        return all(low <= outputs[index] <= high for index, (low, high) in self.limits.items())

    def in_logarithms(self) -> "Aim":
        """Return the same aim for the logarithms of positive outputs."""
        if any(high <= 0 for _, high in self.limits.values()):
            raise OptionError(
                "With transform='log' every output is positive, so no upper limit can be 0 or less."
            )
        logs = {
            at: (math.log(low) if low > 0 else -math.inf, math.log(high))
            for at, (low, high) in self.limits.items()
        }
        return self._replace(limits=logs)


def checked_aim(goal: Any, constraints: Any, outputs: Sequence[str]) -> Aim:
    """Return the aim that the arguments of `suggest` describe, for outputs of these names."""
    limits = checked_limits(constraints, outputs)
    if isinstance(goal, Mapping):
        signs = _signs(goal, outputs)
        return Aim("front" if len(signs) > 1 else "optimum", signs, limits)
    if not isinstance(goal, str) or goal not in GOALS:
        raise OptionError(unknown("goal", goal, GOALS))
    if goal in SIGNS:
        return Aim("optimum", {_only_objective(goal, limits, outputs): SIGNS[goal]}, limits)
    if goal == "boundary" and not limits:
        raise OptionError("The goal boundary learns where constraints are just met. Give at least one.")
    return Aim("boundary" if goal == "boundary" else "explore", {}, limits)


def checked_limits(constraints: Any, outputs: Sequence[str]) -> dict[int, tuple[float, float]]:
    """Return each constrained output's limits, by its index."""
    if constraints is None:
        return {}
    if not isinstance(constraints, Mapping):
        example = f"{{{outputs[-1]!r}: (0.5, None)}}"
        raise OptionError(
            f"constraints must give (lower, upper) by output, as in {example}; got {constraints!r}."
        )
    by_index = _by_index(constraints, outputs, "constraints")
    return {index: _limits(ends, outputs[index]) for index, ends in by_index.items()}


def _by_index(given: Mapping[Any, Any], outputs: Sequence[str], what: str) -> dict[int, Any]:
    with within(what):
        indices = [index_of("output", output, outputs) for output in given]
    for index in (index for index in indices if indices.count(index) > 1):
        raise OptionError(f"{what} names the output {outputs[index]!r} twice. Give it once.")
    return dict(zip(indices, given.values(), strict=True))


def _signs(goal: Mapping[Any, Any], outputs: Sequence[str]) -> dict[int, int]:
    if not goal:
        raise OptionError(f"The goal names no output. Give one, as in {{{outputs[0]!r}: 'minimize'}}.")
    directions = _by_index(goal, outputs, "goal")
    for index, direction in directions.items():
        if not isinstance(direction, str) or direction not in SIGNS:
            raise OptionError(f"goal, {outputs[index]}: {unknown('direction', direction, SIGNS)}")
    return {index: SIGNS[direction] for index, direction in directions.items()}


def _only_objective(goal: str, limits: Mapping[int, Any], outputs: Sequence[str]) -> int:
    """Return the only output, or else the only one without a constraint."""
    free = [index for index in range(len(outputs)) if index not in limits or len(outputs) == 1]
    if len(free) != 1:
        name = outputs[free[0] if free else 0]
        raise OptionError(
            f"There are {len(outputs)} outputs, {listed(outputs)}, and the goal does not say which to "
            f"{goal}. Name it, as in goal={{{name!r}: {goal!r}}} or --{goal} {name}."
        )
    return free[0]


def _limits(ends: Any, name: str) -> tuple[float, float]:
    pair = ends.tolist() if hasattr(ends, "tolist") else ends
    if not (isinstance(pair, list | tuple) and len(pair) == 2 and all(map(_is_limit, pair))):
        raise OptionError(
            f"The constraint on {name!r} must be (lower, upper), with None for an open side; got {ends!r}."
        )
    low = -math.inf if pair[0] is None else float(pair[0])
    high = math.inf if pair[1] is None else float(pair[1])
    if (low, high) == (-math.inf, math.inf):
        raise OptionError(f"The constraint on {name!r} is open on both sides. Give a limit, or leave it out.")
    if low >= high:
        raise OptionError(
            f"The constraint on {name!r} leaves no room between {low:g} and {high:g}. Give the lower limit "
            "first, and for an equality a tolerance on each side."
        )
    return low, high


def _is_limit(value: Any) -> bool:
    return value is None or is_number(value) or (isinstance(value, float) and math.isinf(value))
