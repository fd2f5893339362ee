"""The probability that a design breaks its limits, and how far the model's own uncertainty leaves that open.

The estimate is the mean, over draws of the inputs, of the posterior probability of a breach. Its uncertainty
needs joint samples of the posterior, since the model errs in the same direction at nearby inputs. Those are
taken at a few hundred draws, chosen by importance sampling among the ones whose verdict is open.
"""

import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.acquisition.bounds import as_box
from mfzoo.acquisition.history import check_single
from mfzoo.acquisition.outputs import probability_within
from mfzoo.acquisition.weighting import integration_points
from mfzoo.data.aim import Constraints, checked_limits
from mfzoo.data.checks import check_probability, checked_count, checked_seed
from mfzoo.errors import MfzooWarning, OptionError
from mfzoo.evaluation.metrics import Array, as_numpy
from mfzoo.inference.sampling import resample
from mfzoo.models import Surrogate
from mfzoo.wording import percent

_FIRST_DRAWS, _MOST_DRAWS = 2**13, 2**18
_ENOUGH_FAILURES = 150  # among the draws, which leaves a Monte Carlo error of 8% at most
_JOINT_POINTS, _SAMPLES = 512, 2000
_MOSTLY_OUTSIDE = 0.5


@dataclass(frozen=True)
class FailureProbability:
    """What `failure_probability` found.

    Attributes:
        estimate: the posterior mean of the probability.
        draws: how many draws of the inputs it rests on.
        samples: of the probability, which vary with the model's uncertainty and with the Monte Carlo error.

    Example:
        >>> risk = failure_probability(model, {0: (None, 2.5)}, samples_of_the_inputs)
        >>> lower, upper = risk.interval(0.9)
    """

    estimate: float
    draws: int
    samples: Array = field(repr=False)

    def interval(self, probability: float = 0.9) -> tuple[float, float]:
        """Return the central interval of the probability of failure.

        Args:
            probability: that the interval holds the true one, between 0 and 1.

        Returns:
            Its lower and upper ends.

        Raises:
            OptionError: if the probability is not between 0 and 1.

        Example:
            >>> lower, upper = failure_probability(model, {0: (None, 2.5)}, samples_of_the_inputs).interval()
        """
        check_probability(probability)
        lower, upper = np.quantile(self.samples, [(1 - probability) / 2, (1 + probability) / 2])
        return float(lower), float(upper)


@torch.no_grad()
def failure_probability(
    model: Surrogate, constraints: Constraints, distribution: Any, *, draws: int | None = None, seed: int = 0
) -> FailureProbability:
    """Return the probability that the top level breaks any of the constraints, when the inputs are uncertain.

    Args:
        model: fitted, and not a batch.
        constraints: the `(lower, upper)` limits within which each output is safe, as in `suggest`.
        distribution: of the inputs, in any form that `suggest` takes. `None` is uniform over the runs'
            ranges.
        draws: of the inputs. By default enough to see 150 failures, from 8,192 to 262,144.
        seed: the same seed gives the same result.

    Returns:
        The `estimate`, with an `interval` for the model's uncertainty and the Monte Carlo error.

    Raises:
        OptionError: if there is no constraint, or one names an output that the model lacks.

    Example:
        >>> risk = failure_probability(model, {0: (None, 2.5)}, samples_of_the_inputs)
        >>> risk.estimate, risk.interval(0.9)
    """
    check_single(model)
    if not isinstance(model, Surrogate):
        raise OptionError("A failure probability needs a fitted model, and not a conditioned one. Refit it.")
    if not (limits := checked_limits(constraints, model.output_names)):
        raise OptionError("Give the constraints whose breach is a failure, as in {'stress': (None, 250)}.")
    rng, box = np.random.default_rng(checked_seed(seed)), as_box(None, model.known_inputs(), model.names)
    most = _MOST_DRAWS if draws is None else checked_count("draws", draws)
    x = integration_points(distribution, box, model.names, most, rng)
    ends = x.new_tensor([limits.get(output, (-math.inf, math.inf)) for output in range(model.num_outputs)]).T
    chances = _chances(model, x[: draws or _FIRST_DRAWS], limits)
    while len(chances) < len(x) and chances.sum() < _ENOUGH_FAILURES:
        chances = torch.cat([chances, _chances(model, x[len(chances) : 2 * len(chances)], limits)])
    x = x[: len(chances)]
    _warn_of_extrapolation(model, x, chances)
    failures = _sampled_failures(model, x, chances, ends, seed)
    # The chances take the outputs as independent, which the times of a curve are not.
    estimate = float(chances.mean()) if model.curve_times() is None else float(failures.mean()) / len(x)
    return FailureProbability(estimate, len(x), rng.beta(failures + 0.5, len(x) - failures + 0.5))


def _chances(model: Surrogate, x: Tensor, limits: dict[int, tuple[float, float]]) -> Tensor:
    """Return the posterior probability of a breach at each of `(n, d)` inputs."""
    return torch.cat([1 - probability_within(model.predict(band), limits) for band in model.bands(x)])


def _sampled_failures(model: Surrogate, x: Tensor, chances: Tensor, ends: Tensor, seed: int) -> Array:
    """Return how many of the draws fail, under each sample of the posterior."""
    weights = chances.minimum(1 - chances).clamp_min(0) + torch.finfo(x.dtype).tiny
    weights = weights / weights.sum()
    rows, repeats = resample(weights[None], _JOINT_POINTS)[0].unique(return_counts=True)
    paths = model.sample(x[rows], _SAMPLES, seed=seed).reshape(_SAMPLES, len(rows), -1)
    fails = ((paths < ends[0]) | (paths > ends[1])).any(-1).to(x.dtype)
    likely = (chances > 0.5).to(x.dtype)
    stands_for = repeats / (_JOINT_POINTS * weights[rows])
    return as_numpy((likely.sum() + (fails - likely[rows]) @ stands_for).clamp(0, len(x)))


def _warn_of_extrapolation(model: Surrogate, x: Tensor, chances: Tensor) -> None:
    if chances.sum() < 1:
        return
    rows = resample((chances / chances.sum())[None], _JOINT_POINTS)[0]
    if (share := float(model.predict(x[rows]).outside.double().mean())) > _MOSTLY_OUTSIDE:
        message = (
            f"{percent(share)} of the failures lie outside the region that the accurate runs cover, where "
            "the model extrapolates. Make runs there with suggest(goal='boundary')."
        )
        warnings.warn(message, MfzooWarning, stacklevel=4)  # past the decorator
