"""The arguments of `suggest`, checked."""

import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from mfzoo.data.aim import Aim
from mfzoo.data.categories import numbered
from mfzoo.data.checks import checked, is_number, positive, within
from mfzoo.data.dataset import Names
from mfzoo.data.levels import as_query, as_tensor
from mfzoo.errors import DataError, MfzooWarning, OptionError
from mfzoo.surrogate.conditioning import MomentModel
from mfzoo.wording import number


class Run(NamedTuple):
    """A run to make, as `suggest` returns it.

    Attributes:
        x: its `(d,)` inputs in the user's units. With a categorical input, this is an array of objects that
            holds its label, or a tensor with its position.
        level: its level, or its code in a chain, counted from 0.

    Example:
        >>> (run,) = mfzoo.suggest(model, pending=[Run([0.5], level=1)])
        >>> x, level = run
    """

    x: Any
    level: int


class Funds(NamedTuple):
    """What the pending runs and all later ones may cost, if known; each level's cost; and the least."""

    total: float | None
    costs: list[float]
    least: float

    def left_after(self, runs: Iterable[Run]) -> float | None:
        """Return what is left, and a little more, so that rounding refuses no run that just fits."""
        if self.total is None:
            return None
        return self.total * (1 + 1e-9) - sum(self.costs[run.level] for run in runs)

    def is_spent_by(self, runs: Iterable[Run]) -> bool:
        return (left := self.left_after(runs)) is not None and left < self.least


def as_costs(costs: Any, model: MomentModel) -> Tensor:
    """Return the cost of each level. Those of levels that the model does not predict may be left out."""
    count, modelled = model.modelled_levels.stop, len(model.modelled_levels)
    values = as_tensor([1.0] * count if costs is None else costs, "costs").detach().to(model.device)
    if values.shape not in ((count,), (modelled,)) or (values <= 0).any():
        raise OptionError(
            f"costs must be {count} positive number(s), one for each level from the lowest up; "
            f"got {values.tolist()}."
        )
    if (values.diff() < 0).any() and not getattr(model, "is_chain", False):
        message = (
            f"The costs fall from one level to the next: {', '.join(map(number, values.tolist()))}. "
            "They go lowest fidelity first, and an accurate run usually costs most. Check their order."
        )
        warnings.warn(message, MfzooWarning, stacklevel=2)
    return torch.cat([values.new_ones(count - len(values)), values])


def as_funds(budget: Any, costs: Tensor, levels: list[int]) -> Funds:
    total = None
    if budget is not None:
        total = 0.0 if _is_spent(budget, costs) else checked("budget", positive, budget)
    return Funds(total, costs.tolist(), float(costs[levels].min()))


def _is_spent(budget: Any, costs: Tensor) -> bool:
    """A loop that subtracts each cost may end a rounding error below zero."""
    return is_number(budget) and abs(budget) <= 1e-9 * float(costs.min())


def as_allowed(levels: Iterable[int] | None, known: range) -> list[int]:
    """Return the levels that may be suggested, in rising order."""
    if levels is None:
        return list(known)
    if not isinstance(levels, Iterable):
        raise OptionError(f"levels must be a list, such as [0, 1], not {levels!r}.")
    allowed = sorted({_level(level, known.stop, "levels") for level in levels} & set(known))
    if not allowed:
        raise OptionError(f"levels must hold one that the model predicts: {', '.join(map(str, known))}.")
    return allowed


def as_rows(values: Any, width: int, names: Names, device: torch.device, what: str) -> Tensor:
    """Return one or more points as `(n, width)`."""
    with within(what):
        rows = as_query(values, (width,), names, device).detach()
    if rows.ndim != 2 or len(rows) == 0:
        raise DataError(f"{what} must be one or more rows of {width} input(s); got {tuple(rows.shape)}.")
    return rows


def as_pairs(runs: Iterable[Any] | None, count: int, model: Any, what: str) -> list[Run]:
    """Return runs with flat tensors on the model's device as their inputs, and their levels among `count`."""
    try:
        pairs = [(x, level) for x, level in (() if runs is None else runs)]
    except (TypeError, ValueError):
        raise DataError(f"{what} must be a list of runs from suggest, or of (x, level) pairs.") from None
    return [Run(_inputs(x, model, f"A run in {what}"), _level(level, count, what)) for x, level in pairs]


def as_level_runs(given: Iterable[Any] | None, model: MomentModel, what: str) -> list[Run]:
    """Return `(x, level)` pairs, checked, without those at levels that the model ignores."""
    runs = as_pairs(given, model.modelled_levels.stop, model, what)
    for x, _ in runs:
        if len(x) != model.num_inputs:
            raise DataError(f"A run in {what} has {len(x)} input(s), but the model {model.num_inputs}.")
    return [run for run in runs if run.level in model.modelled_levels]


def model_and_aim(model: MomentModel, aim: Aim) -> tuple[MomentModel, Aim]:
    """Return both without any transform of the outputs: the optima are the same, and no tail is heavy."""
    plain = model.untransformed()
    return plain, aim if plain is model else aim.in_logarithms()


def _inputs(x: Any, model: Any, what: str) -> Tensor:
    is_row = model.names.categories and not isinstance(x, Tensor)
    values = as_tensor(numbered([x], model.names, what) if is_row else x, what)
    return values.detach().flatten().to(model.device)


def _level(level: Any, count: int, what: str) -> int:
    if getattr(level, "ndim", 0) or level not in range(-count, count):
        raise OptionError(f"{what} names level {level!r}, but the levels are 0 to {count - 1}.")
    return int(level) % count
