"""`mfzoo.suggest`."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from mfzoo.acquisition.batch import LevelPlanner, greedy_batch
from mfzoo.acquisition.bounds import as_box, with_integers
from mfzoo.acquisition.chain_batch import ChainPlanner
from mfzoo.acquisition.history import check_single
from mfzoo.acquisition.region import Box
from mfzoo.acquisition.request import Run, as_funds, as_rows
from mfzoo.acquisition.search import Search
from mfzoo.data.aim import Constraints, GoalArgument, checked_aim
from mfzoo.data.categories import labelled
from mfzoo.data.checks import checked_count, checked_seed
from mfzoo.data.levels import device_of
from mfzoo.errors import DataError, OptionError
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.conditioning import MomentModel


@torch.inference_mode(False)
@torch.no_grad()
def suggest(
    model: MomentModel,
    bounds: Any = None,
    *,
    costs: Any = None,
    q: int = 1,
    goal: GoalArgument = "explore",
    constraints: Constraints | None = None,
    budget: float | None = None,
    criterion: Literal["best", "chained"] | None = None,
    pending: Iterable[Any] = (),
    avoid: Iterable[Any] = (),
    levels: Iterable[int] | None = None,
    candidates: Any = None,
    distribution: Any = None,
    integer: Iterable[int | str] | None = None,
    seed: int = 0,
) -> list[Run]:
    """Return the runs to make next, by active learning or by Bayesian optimisation.

    A batch is greedy: each run is the best one for the kriging believer, which is the model as if the pending
    runs and those chosen so far had come out as predicted. A finished or pending run is not suggested again,
    unless its level is known to be noisy.

    For a chain, a level is a code, and a run's `.x` are that code's inputs: the previous one's outputs, then
    its own. Bounds, candidates and the distribution are those of the chain's inputs, as in `predict`.

    Args:
        model: fitted, and not a batch.
        bounds: `(2, d)` lower and upper bounds; equal ones hold an input constant. Or by name, as in
            `{"mach": (0.2, 0.8), "material": ["steel", "brass"]}`. By default the range of the runs and
            candidates, and every category. If this is a tensor, so is each `.x`.
        costs: of one run at each level, lowest first; by default equal.
        q: how many runs.
        goal: `explore` is active learning: it lowers the top level's mean variance most for the cost.
            `minimize` and `maximize` are Bayesian optimisation, by expected improvement. With several
            outputs, name the objective, as in `{"drag": "minimize"}`, or several for their Pareto front.
            `boundary` learns where the constraints are just met.
        constraints: the `(lower, upper)` limits of outputs, by name or index, as in `{"lift": (0.5, None)}`.
        budget: what the pending runs and all later ones may still cost. No run is suggested beyond it. An
            optimisation keeps enough for a last accurate run, and makes that at the recommended design.
        criterion: for a chain. `best`, the default, runs whichever code teaches most for its cost. `chained`
            runs them all: it gives `q` times a run of each code in turn, at the predicted outputs.
        pending: runs under way, from an earlier call or as `(x, level)` pairs.
        avoid: runs that failed, in the same form. Nothing close to one is suggested at its level, and
            a region where runs fail is learned from them.
        levels: those that may be run; by default all that the model predicts.
        candidates: `(k, d)` inputs to choose among, instead of any within the bounds.
        distribution: of the inputs, for `explore` and `boundary`: `(n, d)` samples, a SciPy or torch
            distribution, or a list with one for each input. By default uniform within the bounds.
        integer: the names or indices of the inputs that take whole values only.
        seed: the same seed gives the same runs.

    Returns:
        The runs, the most useful first. Each has inputs `.x` and a `.level`. If there is no room for `q`,
        there are fewer, and a warning. If the budget ends, there are fewer or none.

    Raises:
        DataError: if the bounds, runs or candidates do not suit the model, or no run is left to suggest.
        OptionError: if the goal, the costs or the levels do not, or the model is a batch.

    Example:
        >>> model = mfzoo.fit(mfzoo.problems.get("forrester").draw([12, 5]))
        >>> runs = mfzoo.suggest(model, [[0], [1]], costs=[1, 10], q=3)
        >>> x, level = runs[0]
    """
    check_single(model)
    aim = checked_aim(goal, constraints, model.output_names)
    checked_count("q", q)
    if distribution is not None and aim.signs:
        raise OptionError(
            "A distribution weights the goal explore or boundary, and means nothing to an optimum. Drop it."
        )
    kind = ChainPlanner if isinstance(model, Surrogate) and model.is_chain else LevelPlanner
    planner = kind(model, aim, criterion, costs, levels)
    under_way, failed = planner.as_runs(pending, "pending"), planner.as_runs(avoid, "avoid")
    funds, fitted = as_funds(budget, planner.costs, planner.levels), planner.fitted
    # A loop that keeps one seed still gets new points at each step, so that its runs do not settle on them.
    rng = np.random.default_rng([checked_seed(seed), *planner.sizes])
    box, choices = region_of(fitted, bounds, candidates, integer)
    search = Search(box, rng, choices, fitted.differentiable)
    step = planner.step(search, distribution, q + len(under_way), failed, funds)
    runs = greedy_batch(step, q, under_way, funds)
    return [Run(in_users_form(x, fitted, bounds, candidates), level) for x, level in runs]


def region_of(model: Any, bounds: Any, candidates: Any, integer: Any) -> tuple[Box, Tensor | None]:
    """Return the bounds, and the candidates within them."""
    known, choices = [model.known_inputs()], None
    if candidates is not None:
        choices = as_rows(candidates, model.num_inputs, model.names, model.device, "candidates")
        known.append(choices)
    box = with_integers(as_box(bounds, torch.cat(known), model.names), integer, model.names)
    if choices is not None and len(choices := choices[box.contains(choices)]) == 0:
        rule = " with whole values for the integer inputs" if box.integer else ""
        raise DataError(f"No candidate lies within the bounds{rule}. Widen them, or leave them out.")
    return box, choices


def in_users_form(x: Tensor, model: Any, bounds: Any, candidates: Any) -> Any:
    """Return inputs as a tensor if the region, or else the runs, were given so, and otherwise as an array."""
    given = candidates if bounds is None else bounds
    device = (model.device if model.given_tensors else None) if given is None else device_of(given)
    return labelled(x, model.names) if device is None else x.to(device, copy=True)
