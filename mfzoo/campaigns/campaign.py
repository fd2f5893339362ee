"""A campaign, as the user describes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

from mfzoo.campaigns.domain import Domain, check_integer, ranges_or_labels
from mfzoo.campaigns.records import Schema, Signature, total
from mfzoo.campaigns.simulator import Simulator
from mfzoo.data.aim import CHAIN_CRITERIA, Aim, Constraints, GoalArgument, checked_aim
from mfzoo.data.checks import checked, distinct, expect, keywords, positive, whole, within
from mfzoo.data.dataset import FIDELITY
from mfzoo.errors import OptionError, unknown


@dataclass(kw_only=True)
class Campaign:
    """What to run, and when to stop. Give it `levels` of fidelity, or the `codes` of a chain.

    Args:
        bounds: Each input's `(low, high)` by name, or the one value to hold it at, or a list of labels.
        budget: The most that all runs may cost, the starting design and failed runs included.
        levels: Simulators of the same outputs, lowest fidelity first.
        outputs: The names of those outputs.
        codes: Simulators that each take the outputs of the one before, and name their own inputs and outputs.
        table: Runs that you already have, which are free: a file or a DataFrame with a `fidelity` column, or
            a list with one, or `None`, for each level or code.
        target: Stop once the expected RMSE is at most this fraction of each output's standard deviation.
        goal: As in `mfzoo.suggest`.
        constraints: The `(lower, upper)` limits of outputs, by name.
        distribution: Of the inputs, for `explore` and `boundary`, as in `mfzoo.suggest`.
        integer: The inputs that take whole values only.
        candidates: A file or a DataFrame with the only inputs that can be run.
        criterion: For a chain: `best` runs one code at a time, and `chained` runs them all in turn.
        model: A name from the zoo or a model instance, as in `mfzoo.fit`.
        workers: How many runs may be under way at once.
        seed: Of the starting design, the fits and the suggestions.

    Raises:
        OptionError: if a setting is malformed, or contradicts another.

    Example:
        >>> coarse = Simulator("coarse", lambda x: x, cost=1, start=4)
        >>> fine = Simulator("fine", lambda x: x + x**2, cost=5, start=3)
        >>> campaign = Campaign(bounds={"x": (0, 1)}, outputs=["y"], levels=[coarse, fine], budget=20)
    """

    bounds: Mapping[str, Any]
    budget: float
    levels: Sequence[Simulator] = ()
    outputs: Sequence[str] = ()
    codes: Sequence[Simulator] = ()
    table: Any = None
    target: float | None = None
    goal: GoalArgument = "explore"
    criterion: Literal["best", "chained"] | None = None
    model: Any = None
    workers: int = 1
    seed: int = 0
    constraints: Constraints | None = None
    distribution: Any = None
    integer: Sequence[str] = ()
    candidates: Any = None

    def __post_init__(self) -> None:
        self.bounds = checked("bounds", ranges_or_labels, self.bounds)
        self.integer = checked("integer", keywords, self.integer)
        check_integer(self.integer, self.bounds)
        self.outputs = checked("outputs", keywords, self.outputs)
        self.budget = checked("budget", positive, self.budget)
        self.target = None if self.target is None else checked("target", positive, self.target)
        self.workers = checked("workers", whole(1), self.workers)
        self.seed = checked("seed", whole(0), self.seed)
        _check_simulators(self)
        (_check_chain if self.codes else _check_levels)(self)
        _check_goal(self)
        _check_budget(self)


def simulators_of(campaign: Campaign) -> Sequence[Simulator]:
    return campaign.levels or campaign.codes


def schema_of(campaign: Campaign) -> Schema:
    if campaign.levels:
        columns = tuple(campaign.bounds), tuple(campaign.outputs)
        return Schema("levels", tuple(Signature(level.name, *columns) for level in campaign.levels))
    passed = [(), *(code.outputs for code in campaign.codes)]
    pairs = zip(campaign.codes, passed, strict=False)
    return Schema("codes", tuple(Signature(c.name, (*p, *c.inputs), tuple(c.outputs)) for c, p in pairs))


def bounds_of(campaign: Campaign) -> dict[str, Any]:
    """Return the bounds in the order of the model's columns."""
    names = [name for code in campaign.codes for name in code.inputs] or list(campaign.bounds)
    return {name: campaign.bounds[name] for name in names}


def aim_of(campaign: Campaign) -> Aim:
    return checked_aim(campaign.goal, campaign.constraints, schema_of(campaign).simulators[-1].outputs)


def _check_simulators(campaign: Campaign) -> None:
    if bool(campaign.levels) == bool(campaign.codes):
        raise OptionError("Give either `levels` of fidelity or the `codes` of a chain.")
    simulators = simulators_of(campaign)
    listed = isinstance(simulators, Sequence) and all(isinstance(each, Simulator) for each in simulators)
    with within("codes" if campaign.codes else "levels"):
        expect(listed, "a list of simulators", simulators)
    distinct((each.name for each in simulators), "simulator")


def _check_levels(campaign: Campaign) -> None:
    if not campaign.outputs:
        raise OptionError("Name what the simulators return in `outputs`.")
    distinct([*campaign.bounds, *campaign.outputs], "input and output")
    if FIDELITY in (*campaign.bounds, *campaign.outputs):
        raise OptionError(f"The table of runs keeps {FIDELITY!r} for each run's level. Choose another name.")
    if any(level.inputs or level.outputs for level in campaign.levels):
        raise OptionError("All levels share `bounds` and `outputs`. Only `codes` name their own.")
    if campaign.criterion is not None:
        raise OptionError("`criterion` applies to the `codes` of a chain. Leave it out.")


def _check_chain(campaign: Campaign) -> None:
    codes = campaign.codes
    if len(codes) < 2 or campaign.outputs or not codes[0].inputs or not all(code.outputs for code in codes):
        raise OptionError(
            "A chain has two or more `codes`. Each names its own `outputs`, in place of the campaign's, and "
            "the first, at least, names its `inputs`."
        )
    distinct((name for code in codes for name in (*code.inputs, *code.outputs)), "input and output")
    if campaign.candidates is not None or Domain(campaign.bounds).labels:
        raise OptionError("A chain's inputs are ranges of numbers. Leave out its labels and `candidates`.")
    _check_bounded([name for code in codes for name in code.inputs], campaign.bounds)
    if any(later.start > earlier.start for earlier, later in pairwise(codes)):
        raise OptionError("A code starts on the outputs of the one before, so its `start` cannot be larger.")
    if campaign.criterion not in (None, *CHAIN_CRITERIA):
        raise OptionError(unknown("criterion", campaign.criterion, CHAIN_CRITERIA))


def _check_bounded(inputs: list[str], bounds: Mapping[str, Any]) -> None:
    for name in sorted(set(inputs) - set(bounds)):
        raise OptionError(f"The input {name!r} has no range. Add it to `bounds`.")
    for name in sorted(set(bounds) - set(inputs)):
        raise OptionError(f"No code takes {name!r}. Add it to one's `inputs`, or take it out of `bounds`.")


def _check_goal(campaign: Campaign) -> None:
    if aim_of(campaign).signs and campaign.distribution is not None:
        raise OptionError(
            "`distribution` weights the goals explore and boundary. Leave it out of an optimisation."
        )


def _check_budget(campaign: Campaign) -> None:
    cost = sum(each.start * total([each.cost]) for each in simulators_of(campaign))
    if cost > total([campaign.budget]):
        raise OptionError(
            f"The starting design costs {float(cost):g}, and the budget is {campaign.budget:g}. "
            "Raise `budget`, or lower `start`."
        )
