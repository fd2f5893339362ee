"""`mfzoo.suggest`."""

from collections.abc import Callable, Iterable
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from mfzoo.acquisition.batch import Planner
from mfzoo.acquisition.history import History
from mfzoo.acquisition.imse import CostAwareIMSE
from mfzoo.acquisition.optimum import Optimum
from mfzoo.acquisition.region import Box
from mfzoo.acquisition.request import Run, as_allowed, as_costs, as_points, as_rows, check_whole
from mfzoo.acquisition.search import Criterion, Search
from mfzoo.acquisition.weighting import integration_points, point_count
from mfzoo.errors import DataError, OptionError, unknown
from mfzoo.models.conditioned import MomentModel

Goal = Literal["explore", "minimize", "maximize"]
_SIGNS = {"minimize": -1, "maximize": 1}


@torch.inference_mode(False)
@torch.no_grad()
def suggest(
    model: MomentModel,
    bounds: Any = None,
    *,
    costs: Any = None,
    q: int = 1,
    goal: Goal = "explore",
    pending: Iterable[Any] = (),
    avoid: Iterable[Any] = (),
    levels: Iterable[int] | None = None,
    candidates: Any = None,
    distribution: Any = None,
    seed: int = 0,
) -> list[Run]:
    """Return the runs to make next, the most useful first. Each has inputs `.x` and a `.level`.

    A finished or pending run is not suggested again, unless its level is known to be noisy.

    Args:
        model: fitted, and not a batch.
        bounds: `(2, d)` lower and upper bounds; equal ones hold an input constant. By default the range of the
            runs and candidates. If this is a tensor, so is each `.x`.
        costs: of one run at each level, lowest first; by default equal.
        q: how many runs.
        goal: `explore` lowers the top level's mean variance most for the cost. `minimize` and `maximize` learn
            most about its best value for the cost.
        pending: runs under way, from an earlier call or as `(x, level)` pairs.
        avoid: runs that failed, in the same form. Nothing close to one is suggested at its level.
        levels: those that may be run; by default all that the model predicts.
        candidates: `(k, d)` inputs to choose among, instead of any within the bounds.
        distribution: of the inputs, to weight the mean variance: `(n, d)` samples, a SciPy or torch
            distribution, or a list with one for each input. By default uniform within the bounds.
        seed: the same seed gives the same runs.
    """
    _check_options(q, goal, distribution, seed)
    history = History(model)
    prices, allowed = as_costs(costs, model), as_allowed(levels, model.modelled_levels)
    under_way, failed = as_points(pending, model, "pending"), as_points(avoid, model, "avoid")
    # A loop that keeps one seed still gets new points at each step, so that its runs do not settle on them.
    rng = np.random.default_rng([seed, *(len(history.inputs(level)) for level in model.modelled_levels)])
    box, choices = _region(history, bounds, candidates)
    count = point_count(model.num_inputs, q + len(under_way))
    source = distribution if goal == "explore" else choices
    points = integration_points(source, box, history.fitted.names.inputs, count, rng)
    likely = None if distribution is None else points
    search = Search(box, rng, choices, getattr(history.fitted, "differentiable", True), likely)
    if goal == "explore":
        criterion = _given_pending(CostAwareIMSE(model, points, prices))
    else:
        criterion = Optimum(history, search, points, prices, _SIGNS[goal]).criterion
    runs = Planner(history, search, criterion, allowed, points, failed).batch(q, under_way)
    device = _device_of_result(history, bounds, candidates)
    return [Run(as_given(run[:-1], device), int(run[-1])) for run in runs]


def as_given(x: Tensor, device: torch.device | None) -> Any:
    """Return a copy on the device, or in NumPy if there is none."""
    return x.cpu().numpy().copy() if device is None else x.to(device, copy=True)


def _check_options(q: int, goal: str, distribution: Any, seed: int) -> None:
    check_whole(q, "q", 1)
    check_whole(seed, "seed", 0)
    if goal not in (goals := ("explore", *_SIGNS)):
        raise OptionError(unknown("goal", goal, goals))
    if distribution is not None and goal != "explore":
        raise OptionError(f"A distribution weights the goal explore, and means nothing to {goal}. Drop it.")


def _region(history: History, bounds: Any, candidates: Any) -> tuple[Box, Tensor | None]:
    """Return the bounds, and the candidates within them."""
    model = history.fitted
    columns = (model.num_inputs, model.names.inputs, model.device)
    choices = None if candidates is None else as_rows(candidates, *columns, "candidates")
    if bounds is None:
        known = [runs.x for runs in model.data.levels] + ([] if choices is None else [choices])
        return Box.around(torch.cat(known)), choices
    box = Box.checked(bounds, *columns)
    if choices is not None and len(choices := choices[box.holds(choices)]) == 0:
        raise DataError("No candidate lies within the bounds. Widen them, or leave them out.")
    return box, choices


def _given_pending(acquisition: CostAwareIMSE) -> Callable[[Tensor], Criterion]:
    def criterion(pending: Tensor) -> Criterion:
        acquisition.set_X_pending(pending)
        return acquisition

    return criterion


def _device_of_result(history: History, bounds: Any, candidates: Any) -> torch.device | None:
    given = candidates if bounds is None else bounds
    if given is None:
        return history.fitted.device if history.fitted.given_tensors else None
    return given.device if isinstance(given, Tensor) else None
