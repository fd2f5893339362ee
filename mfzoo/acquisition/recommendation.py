"""`mfzoo.recommend`."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfzoo.acquisition.batch import stacked
from mfzoo.acquisition.goals import BY_KIND
from mfzoo.acquisition.goals.improvement import Improvement
from mfzoo.acquisition.history import check_single, fitted_of
from mfzoo.acquisition.outputs import CONFIDENCE, NO_CHANCE
from mfzoo.acquisition.request import as_costs, as_level_runs, model_and_aim
from mfzoo.acquisition.search import Search
from mfzoo.acquisition.success import Success
from mfzoo.acquisition.suggestions import in_users_form, region_of
from mfzoo.data.aim import Constraints, GoalArgument, checked_aim
from mfzoo.data.checks import checked_seed
from mfzoo.errors import MfzooWarning, OptionError
from mfzoo.surrogate.conditioning import MomentModel
from mfzoo.surrogate.prediction import Prediction
from mfzoo.wording import percent

_USUALLY = 0.8  # the probability of success below which a design comes with a warning


class Recommendation(NamedTuple):
    """A recommended design.

    Attributes:
        x: its `(d,)` inputs, in the form of a `Run`'s.
        prediction: of the top level there: one number, or `(m,)` for several outputs.
        feasible: the probability that it meets every constraint, and that a run there succeeds.

    Example:
        >>> (design,) = mfzoo.recommend(model, goal="minimize")
        >>> lower, upper = design.prediction.interval(0.9)
    """

    x: Any
    prediction: Prediction
    feasible: float


@torch.inference_mode(False)
@torch.no_grad()
def recommend(
    model: MomentModel,
    bounds: Any = None,
    *,
    goal: GoalArgument = "minimize",
    constraints: Constraints | None = None,
    avoid: Iterable[Any] = (),
    candidates: Any = None,
    integer: Iterable[int | str] | None = None,
    seed: int = 0,
) -> list[Recommendation]:
    """Return the best design by the model's prediction, or for several objectives the Pareto front.

    Only designs that meet the constraints with a probability of 95% or more compete. If there is none, the
    result is the design most likely to be feasible, with a warning. A recommended design has not always been
    run: read its interval, and confirm it with an accurate run.

    Args:
        model: fitted, and not a batch.
        bounds: `(2, d)` lower and upper bounds, or by name, as in `suggest`. By default the range of the
            runs.
        goal: `minimize`, `maximize`, or one of those for each objective, by its output's name or index.
        constraints: the `(lower, upper)` limits of outputs, by name or index. `None` leaves a side open.
        avoid: runs that failed, as `(x, level)` pairs. They lower the probability of success nearby.
        candidates: `(k, d)` inputs to choose among, instead of any within the bounds.
        integer: the names or indices of the inputs that take whole values only.
        seed: the same seed gives the same designs.

    Returns:
        One design, or up to 20 along the front, from the best in the first objective to the worst.

    Raises:
        OptionError: if the goal has no objective, or names an output that the model lacks.

    Example:
        >>> model = mfzoo.fit(mfzoo.problems.get("forrester").draw([12, 5]))
        >>> (design,) = mfzoo.recommend(model, [[0], [1]], goal="minimize")
        >>> x, prediction, feasible = design
    """
    check_single(model)
    aim = checked_aim(goal, constraints, model.output_names)
    if not aim.signs:
        raise OptionError(f"The goal {goal} has no best design. Name an output to minimize or maximize.")
    plain, aim = model_and_aim(model, aim)
    fitted, rng = fitted_of(plain), np.random.default_rng(checked_seed(seed))
    box, choices = region_of(fitted, bounds, candidates, integer)
    if (avoid := list(avoid or ())) and fitted.is_chain:
        raise OptionError(
            "No region of failures is learned for a chain. Leave out avoid, and narrow the bounds."
        )
    success = Success(plain, stacked(as_level_runs(avoid, plain, "avoid"), box.low))
    search = Search(box, rng, choices, fitted.differentiable)
    chooser = BY_KIND[aim.kind](plain, aim, search, as_costs(None, plain), success)
    assert isinstance(chooser, Improvement)
    x = chooser.designs()
    met, succeeds = chooser.chance(x), chooser.succeeds(x)
    feasible = (met * succeeds).tolist()
    for message in _cautions(float(met.max()), float(succeeds.min())):
        warnings.warn(message, MfzooWarning, stacklevel=4)  # past the two decorators
    given = [in_users_form(row, fitted, bounds, candidates) for row in x]
    prediction = model.predict(torch.stack(given) if isinstance(given[0], Tensor) else np.stack(given))
    return [Recommendation(row, prediction[index], feasible[index]) for index, row in enumerate(given)]


def _cautions(met: float, succeeds: float) -> Iterator[str]:
    """Take the probabilities of meeting the constraints, and of a run that succeeds."""
    if met < CONFIDENCE:
        choice = (
            "is predicted to come nearest" if met < NO_CHANCE else f"is the likeliest to, at {percent(met)}"
        )
        yield (
            f"No design meets the constraints with a probability of {percent(CONFIDENCE)}. This one "
            f"{choice}. Make more runs, or loosen a limit."
        )
    if succeeds < _USUALLY:
        yield f"Runs near a recommended design have failed. Its chance of success is {percent(succeeds)}."
