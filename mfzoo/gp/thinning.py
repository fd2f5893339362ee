"""Two samples of a well-determined level's hyperparameters, in place of all.

The level above sees only the mean and the covariance of the one below. Where that has many runs its samples
nearly agree, and the best pair gives those moments about as well as the whole set does the true posterior's:
to a tenth or two of a standard deviation. Every prediction then costs a fraction.
"""

import numpy as np
import torch

from mfzoo.gp.exact import ExactLevel
from mfzoo.inference.search import sobol

_FEW_RUNS, _RUNS_AN_INPUT = 48, 20
_POINTS = 128


def is_well_determined(runs: int, inputs: int) -> bool:
    """Whether a level has so many runs that its hyperparameters add little to its variance."""
    return runs > _FEW_RUNS and runs >= _RUNS_AN_INPUT * inputs


@torch.no_grad()
def keep_two_samples(level: ExactLevel) -> None:
    """Leave a fitted lowest level with the pair whose mixture is nearest to the whole one."""
    if (count := len(level.weights)) <= 2:
        return
    problems, _, inputs = level.x.shape
    x = sobol(_POINTS, inputs, np.random.default_rng(0), level.x.device) - 0.5
    whole = level.posterior(x.expand(problems, -1, -1))
    pairs = torch.triu_indices(count, count, 1, device=x.device)
    means, variances = whole.means[pairs], whole.variances[pairs]
    mean, variance = means.mean(0), variances.mean(0) + means.var(0, correction=0)
    distances = (mean - whole.mean).square() / whole.variance + (variance / whole.variance).log().square() / 4
    best = pairs[:, distances.mean(-1).nan_to_num(torch.inf).argmin(0)]
    each = torch.arange(problems, device=x.device)
    kept = {name: values.detach()[best, each] for name, values in level.named_parameters()}
    level.restore(level.state() | kept)
