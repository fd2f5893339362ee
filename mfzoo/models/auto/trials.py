"""How each member of a level does at the runs, and what it would do away from them."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.gp.exact import ALL, ExactPosterior
from mfzoo.gp.level import posteriors_at
from mfzoo.inference.linalg import diagonal, matvec
from mfzoo.inference.loss import chunk_entries
from mfzoo.inference.space import Space
from mfzoo.models.auto.level import LinkedLevel

_WORST_RUN = -30.0  # the least log density that one run counts for


class Trials(NamedTuple):
    """Each part starts with `(S, M, N)`: a few samples of each member, for each problem.

    In the rehearsal, a member is given the values of the most telling lower level at this level's design,
    scaled to this level's outputs, and must recover the rest of that level.

    Args:
        errors: `n` of leave-one-out.
        variances: `n` of those errors.
        means: `Q` predictions over the region.
        mean_variance: of those predictions.
        reliance: how strongly they follow the lower levels, where one is as strongly as the runs do.
        missed: the rehearsal's mean squared error over the region.
        noticed: its mean squared error in leave-one-out.
    """

    errors: Tensor
    variances: Tensor
    means: Tensor
    mean_variance: Tensor
    reliance: Tensor
    missed: Tensor
    noticed: Tensor

    def log_densities(self, blur: Tensor) -> Tensor:
        """Return the `(..., M, N)` log density of the left-out runs, with these variances added."""
        added = blur[..., None, :, :, None]
        variances = self.variances + added
        each = -(self.errors.square() / variances + (2 * torch.pi * variances).log()) / 2
        mixed = each.logsumexp(-4) - math.log(len(self.errors))
        return mixed.nan_to_num(_WORST_RUN).clamp_min(_WORST_RUN).sum(-1)


def try_members(level: LinkedLevel, space: Space, values: Tensor, region: Tensor) -> Trials:
    """Condition the level at `(M, S, N, P)` hyperparameters, and predict at `(N, Q, d)` points."""
    lower, found = posteriors_at(level.lower, region), []
    entries = level.observed.numel() * max(level.num_observations, region.shape[-2])
    for some in values.transpose(0, 1).flatten(0, 1).split(max(1, chunk_entries(values.device) // entries)):
        space.freeze(some)
        level.condition()
        posterior = level.posterior_of(level.points_at(region, lower))
        alpha, precision = level.solution.precision()
        own = posterior.means, posterior.variances.mean(-1)
        found.append(
            (*level.left_out_errors(alpha, precision), *own, *_rehearse(level, posterior, precision))
        )
    return Trials(*(torch.cat(part).unflatten(0, (-1, len(values))) for part in zip(*found, strict=True)))


def _rehearse(level: LinkedLevel, posterior: ExactPosterior, precision: Tensor) -> tuple[Tensor, ...]:
    if not level.lower:
        return (torch.zeros_like(level.weights),) * 3
    slope, best = level.regression_slopes().abs().max(-1, keepdim=True)
    column = (level.x.shape[-1] + best).unsqueeze(-1)
    at_runs, truth = (
        slope * z.take_along_dim(column, -1)[..., 0]
        for z in (level.points.selected(ALL).of_inputs(), posterior.points.x)
    )
    missed = (matvec(posterior.run_weights(), at_runs) - truth).square().mean(-1)
    noticed = level.left_out_errors(matvec(precision, at_runs), precision)[0]
    noticed = noticed.where(level.inliers & (level.of_runs(diagonal(precision)) > 0), 0.0)
    slopes = torch.stack(posterior.points.below.slopes).square().mean(-1).sqrt().sum(0)
    reliance = (slopes / slope[:, 0].clamp_min(1e-9)).clamp_max(1)
    return reliance, missed.minimum(truth.var(-1)), noticed.square().sum(-1) / level.inliers.sum(-1)
