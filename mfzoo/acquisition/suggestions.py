"""`mfzoo.suggest`."""

from collections.abc import Callable, Iterable
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor

from mfzoo.acquisition.batch import Planner
from mfzoo.acquisition.bounds import as_box, known_inputs, with_integers
from mfzoo.acquisition.chain_batch import ChainPlanner, by_code, chosen_codes
from mfzoo.acquisition.history import History, check_single
from mfzoo.acquisition.i_optimal import ChainVariance
from mfzoo.acquisition.imse import CostAwareIMSE
from mfzoo.acquisition.optimum import Optimum
from mfzoo.acquisition.region import Box
from mfzoo.acquisition.request import Run, as_allowed, as_costs, as_points, as_rows
from mfzoo.acquisition.search import Criterion, Search
from mfzoo.acquisition.weighting import integration_points, point_count
from mfzoo.data.categories import labelled
from mfzoo.data.checks import checked_count, checked_seed
from mfzoo.data.dataset import Names
from mfzoo.data.levels import device_of
from mfzoo.errors import DataError, OptionError, unknown
from mfzoo.models import NestedCodes, Surrogate
from mfzoo.surrogate.conditioning import MomentModel
from mfzoo.surrogate.transforms.logarithm import Logarithm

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
    criterion: Literal["best", "chained"] | None = None,
    pending: Iterable[Any] = (),
    avoid: Iterable[Any] = (),
    levels: Iterable[int] | None = None,
    candidates: Any = None,
    distribution: Any = None,
    integer: Iterable[int | str] | None = None,
    seed: int = 0,
) -> list[Run]:
    """Return the runs to make next, the most useful first. Each has inputs `.x` and a `.level`.

    A finished or pending run is not suggested again, unless its level is known to be noisy.

    For a chain, a level is a code, and a run's `.x` are that code's inputs: the previous one's outputs, then
    its own. Bounds, candidates and the distribution are those of the chain's inputs, as in `predict`.

    Args:
        model: fitted, and not a batch.
        bounds: `(2, d)` lower and upper bounds; equal ones hold an input constant. Or by name, as in
            `{"mach": (0.2, 0.8), "material": ["steel", "brass"]}`. By default the range of the runs and
            candidates, and every category. If this is a tensor, so is each `.x`.
        costs: of one run at each level, lowest first; by default equal.
        q: how many runs.
        goal: `explore` lowers the top level's mean variance most for the cost. `minimize` and `maximize`
            learn most about its best value for the cost.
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
    """
    _check_options(q, goal, distribution, seed)
    if isinstance(model, NestedCodes):
        check_single(model)
        codes, prices = chosen_codes(model, goal, criterion, levels), as_costs(costs, model)
        waiting, lost = by_code(pending, model, "pending"), by_code(avoid, model, "avoid")
        search, points = _chain_search(
            model, bounds, candidates, integer, distribution, q + sum(map(len, waiting)), seed
        )
        found = ChainPlanner(ChainVariance(model, points), search, prices, codes, lost).batch(q, waiting)
        device = _device_of_result(model, bounds, candidates)
        return [Run(_as_given(x, Names(), device), code) for x, code in found]
    if criterion is not None:
        raise OptionError("criterion applies to a chain from mfzoo.fit_nested. Leave it out.")
    if isinstance(model, Logarithm):  # it has the same optima, and no heavy tail to draw every run
        model = model.inner
    if goal == "explore" and isinstance(model, Surrogate):
        model = model.for_design()
    history = History(model)
    prices, allowed = as_costs(costs, model), as_allowed(levels, model.modelled_levels)
    names = history.fitted.names
    under_way, failed = as_points(pending, model, names, "pending"), as_points(avoid, model, names, "avoid")
    # A loop that keeps one seed still gets new points at each step, so that its runs do not settle on them.
    rng = np.random.default_rng([seed, *(len(history.inputs(level)) for level in model.modelled_levels)])
    box, choices = _region(history.fitted, bounds, candidates, integer)
    count = point_count(history.fitted.data.width, q + len(under_way))
    source = distribution if goal == "explore" else choices
    points = integration_points(source, box, names, count, rng)
    likely = None if distribution is None else points
    search = Search(box, rng, choices, getattr(history.fitted, "differentiable", True), likely)
    if goal == "explore":
        value = _given_pending(CostAwareIMSE(model, points, prices))
    else:
        value = Optimum(history, search, points, prices, _SIGNS[goal]).criterion
    runs = Planner(history, search, value, allowed, points, failed).batch(q, under_way)
    device = _device_of_result(history.fitted, bounds, candidates)
    return [Run(_as_given(run[:-1], names, device), int(run[-1])) for run in runs]


def _as_given(x: Tensor, names: Names, device: torch.device | None) -> Any:
    """Return a copy on the device, or in NumPy if there is none."""
    return labelled(x, names) if device is None else x.to(device, copy=True)


def _check_options(q: int, goal: str, distribution: Any, seed: int) -> None:
    checked_count("q", q)
    checked_seed(seed)
    if goal not in (goals := ("explore", *_SIGNS)):
        raise OptionError(unknown("goal", goal, goals))
    if distribution is not None and goal != "explore":
        raise OptionError(f"A distribution weights the goal explore, and means nothing to {goal}. Drop it.")


def _chain_search(
    chain: NestedCodes, bounds: Any, candidates: Any, integer: Any, distribution: Any, runs: int, seed: int
) -> tuple[Search, Tensor]:
    """Return how to look for a chain's runs, and the points to integrate over."""
    rng = np.random.default_rng([seed, *(made.size for made in chain.data.levels)])
    box, choices = _region(chain, bounds, candidates, integer)
    points = integration_points(distribution, box, chain.names, point_count(chain.num_inputs, runs), rng)
    return Search(box, rng, choices, likely=None if distribution is None else points), points


def _region(model: Any, bounds: Any, candidates: Any, integer: Any) -> tuple[Box, Tensor | None]:
    """Return the bounds, and the candidates within them."""
    known, choices = [known_inputs(model)], None
    if candidates is not None:
        choices = as_rows(candidates, model.num_inputs, model.names, model.device, "candidates")
        known.append(choices)
    box = with_integers(as_box(bounds, torch.cat(known), model.names), integer, model.names)
    if choices is not None and len(choices := choices[box.holds(choices)]) == 0:
        rule = " with whole values for the integer inputs" * bool(box.integer)
        raise DataError(f"No candidate lies within the bounds{rule}. Widen them, or leave them out.")
    return box, choices


def _given_pending(acquisition: CostAwareIMSE) -> Callable[[Tensor], Criterion]:
    def criterion(pending: Tensor) -> Criterion:
        acquisition.set_X_pending(pending)
        return acquisition

    return criterion


def _device_of_result(model: Any, bounds: Any, candidates: Any) -> torch.device | None:
    given = candidates if bounds is None else bounds
    if given is None:
        return model.device if model.given_tensors else None
    return device_of(given)
