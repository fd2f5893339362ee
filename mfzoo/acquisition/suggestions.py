"""`mfzoo.suggest`."""

from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from mfzoo.acquisition.batch import LevelPlanner, greedy_batch
from mfzoo.acquisition.bounds import as_box, with_integers
from mfzoo.acquisition.chain_batch import ChainPlanner
from mfzoo.acquisition.region import Box
from mfzoo.acquisition.request import SIGNS, Run, as_rows
from mfzoo.acquisition.search import Search
from mfzoo.acquisition.weighting import integration_points, point_count
from mfzoo.data.categories import labelled
from mfzoo.data.checks import checked_count, checked_seed
from mfzoo.data.levels import device_of
from mfzoo.errors import DataError, OptionError, unknown
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.conditioning import MomentModel

Goal = Literal["explore", "minimize", "maximize"]


@torch.inference_mode(False)
@torch.no_grad()
def suggest(
    model: MomentModel,
    bounds: Any = None,
    *,
    costs: Any = None,
    q: int = 1,
    goal: Goal = "explore",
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
            `minimize` and `maximize` are Bayesian optimisation: they learn most about its best value for the
            cost, by max-value entropy search.
        criterion: for a chain. `best`, the default, runs whichever code teaches most for its cost. `chained`
            runs them all: it gives `q` times a run of each code in turn, at the predicted outputs.
        pending: runs under way, from an earlier call or as `(x, level)` pairs.
        avoid: runs that failed, in the same form. Nothing close to one is suggested at its level.
        levels: those that may be run; by default all that the model predicts.
        candidates: `(k, d)` inputs to choose among, instead of any within the bounds.
        distribution: of the inputs, to weight the mean variance: `(n, d)` samples, a SciPy or torch
            distribution, or a list with one for each input. By default uniform within the bounds.
        integer: the names or indices of the inputs that take whole values only.
        seed: the same seed gives the same runs.

    Returns:
        The runs, the most useful first. Each has inputs `.x` and a `.level`. If there is no room for `q`,
        there are fewer, and a warning.

    Example:
        >>> model = mfzoo.fit(mfzoo.problems.get("forrester").draw([12, 5]))
        >>> runs = mfzoo.suggest(model, [[0], [1]], costs=[1, 10], q=3)
        >>> x, level = runs[0]
    """
    _check_options(q, goal, distribution, seed)
    kind = ChainPlanner if isinstance(model, Surrogate) and model.is_chain else LevelPlanner
    planner = kind(model, goal, criterion, costs, levels)
    under_way, failed = planner.as_runs(pending, "pending"), planner.as_runs(avoid, "avoid")
    fitted = planner.fitted
    # A loop that keeps one seed still gets new points at each step, so that its runs do not settle on them.
    rng = np.random.default_rng([seed, *planner.sizes])
    box, choices = _region(fitted, bounds, candidates, integer)
    count = point_count(fitted.data.width, q + len(under_way))
    points = integration_points(distribution if goal == "explore" else choices, box, fitted.names, count, rng)
    search = Search(box, rng, choices, fitted.differentiable, None if distribution is None else points)
    runs = greedy_batch(planner.step(search, points, failed), q, under_way)
    device = _device_of_result(fitted, bounds, candidates)
    return [
        Run(labelled(x, fitted.names) if device is None else x.to(device, copy=True), level)
        for x, level in runs
    ]


def _check_options(q: int, goal: str, distribution: Any, seed: int) -> None:
    checked_count("q", q)
    checked_seed(seed)
    if goal not in (goals := ("explore", *SIGNS)):
        raise OptionError(unknown("goal", goal, goals))
    if distribution is not None and goal != "explore":
        raise OptionError(f"A distribution weights the goal explore, and means nothing to {goal}. Drop it.")


def _region(model: Any, bounds: Any, candidates: Any, integer: Any) -> tuple[Box, Tensor | None]:
    """Return the bounds, and the candidates within them."""
    known, choices = [model.known_inputs()], None
    if candidates is not None:
        choices = as_rows(candidates, model.num_inputs, model.names, model.device, "candidates")
        known.append(choices)
    box = with_integers(as_box(bounds, torch.cat(known), model.names), integer, model.names)
    if choices is not None and len(choices := choices[box.contains(choices)]) == 0:
        rule = " with whole values for the integer inputs" * bool(box.integer)
        raise DataError(f"No candidate lies within the bounds{rule}. Widen them, or leave them out.")
    return box, choices


def _device_of_result(model: Any, bounds: Any, candidates: Any) -> torch.device | None:
    """Return where the suggested inputs go as tensors, or `None` if they are to be NumPy arrays."""
    given = candidates if bounds is None else bounds
    if given is None:
        return model.device if model.given_tensors else None
    return device_of(given)
