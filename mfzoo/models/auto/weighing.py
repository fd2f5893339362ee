"""Fit all members of a level as one batch, weigh them, and draw the level's samples from their mixture."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfzoo.inference import objectives
from mfzoo.inference.estimators import Estimator, mode_tolerance
from mfzoo.inference.loss import Loss, Selection, chunk_entries
from mfzoo.inference.sampling import resample, sample
from mfzoo.inference.search import polish, screen, search
from mfzoo.models.auto.level import LinkedLevel
from mfzoo.models.auto.members import members
from mfzoo.models.auto.priors import MemberSpace
from mfzoo.surrogate.prediction import Prediction

# The evidence depends on the priors' reach, and leave-one-out on a few runs is noisy and flatters a flexible
# member. Their geometric mean did better than either.
_EVIDENCE_SHARE = 0.5
_WORST_RUN = -30.0  # the least log density that one run counts for
_SCORED_SAMPLES = 16
_MANY_RUNS, _SUBSET_RUNS = 256, 128  # above the first, the members race on a subset and one goes on
_RESTARTS = 2  # of each member


class Mixture(NamedTuple):
    """What weighing found for `N` problems. The problems are the second axis of each part.

    Args:
        values: `(S, N, P)` equally weighted hyperparameters.
        shares: `(M, N)` weights of the members.
        residuals: `(k + 2, N, n)` leave-one-out errors with no lower level, with each alone, and with all.
    """

    values: Tensor
    shares: Tensor
    residuals: Tensor

    def where(self, chosen: Tensor, other: "Mixture") -> "Mixture":
        """Return this mixture for the `(N,)` chosen problems, and the other for the rest."""
        pairs = zip(self, other, strict=True)
        return Mixture(*(a.where(chosen.view(-1, *[1] * (a.ndim - 2)), b) for a, b in pairs))


def weigh(level: LinkedLevel, space: MemberSpace, estimator: Estimator, rng: np.random.Generator) -> Mixture:
    """Return the mixture. The level is left at whatever was last tried."""
    (problems, runs), listed = level.y.shape, members(level.depth)

    def criterion(selection: Selection) -> Tensor:
        assert selection.problems is not None
        regression = level.regression(Selection(selection.problems % problems, selection.runs))
        return objectives.restricted_likelihood(regression)

    loss = Loss(criterion, space, (len(listed) * problems, runs), level.y.device, with_prior=True)
    if runs > _MANY_RUNS:
        return _weigh_many(level, space, loss, estimator, rng)
    count = estimator.samples_for(runs, runs)
    points, evidence = _posterior(loss, estimator, count, rng)
    values = space.values_and_slopes(points)[0].unflatten(1, (-1, problems)).transpose(0, 1)  # (M, S, N, P)
    residuals, density = _left_out(level, space, values[:, :: -(-count // _SCORED_SAMPLES)])
    scores = torch.lerp(density, evidence.view(-1, problems), _EVIDENCE_SHARE).clamp_min(-1e300)
    shares = scores.softmax(0)
    chosen = resample(shares.T.repeat_interleave(count, -1) / count, count).T.unsqueeze(-1)
    return Mixture(
        values.flatten(0, 1).take_along_dim(chosen, 0), shares, _by_level(level, scores, residuals)
    )


def _weigh_many(
    level: LinkedLevel, space: MemberSpace, loss: Loss, estimator: Estimator, rng: np.random.Generator
) -> Mixture:
    """Go on with the member that is best on a subset. So many runs would leave the others no weight."""
    problems, runs = level.y.shape
    subset = replace(
        loss, groups=[torch.from_numpy(np.sort(rng.permutation(runs)[:_SUBSET_RUNS])).to(loss.device)]
    )
    modes = polish(subset, screen(subset, estimator.restarts or _RESTARTS, rng), mode_tolerance(_SUBSET_RUNS))
    scores, index = -modes.value[0].view(-1, problems), torch.arange(problems, device=loss.device)
    values = space.values_and_slopes(modes.point[0])[0].unflatten(0, (-1, 1, problems))
    # With no level below, there is no use for these errors, and each member's would cost a factorisation.
    residuals = _left_out(level, space, values)[0] if level.depth else level.y.expand(len(scores), -1, -1)
    best = space.of(scores.argmax(0) * problems + index)
    final = replace(loss, space=best, shape=(problems, runs))
    points, _ = _posterior(final, estimator, estimator.samples_for(runs, runs), rng)
    shares = torch.zeros_like(scores).index_put_((scores.argmax(0), index), scores.new_ones(()))
    return Mixture(best.values_and_slopes(points)[0], shares, _by_level(level, scores, residuals))


def _posterior(
    loss: Loss, estimator: Estimator, count: int, rng: np.random.Generator
) -> tuple[Tensor, Tensor]:
    """Return `count` samples of each problem's coordinates, and its log evidence."""
    modes = search(loss, estimator.restarts or _RESTARTS, mode_tolerance(loss.size), [loss.size], rng)
    if count == 1:
        return modes.point[:1], -modes.value[0]
    tries = min(max(12, 2 * len(loss.space) // 3), 24)  # for each sample; fewer count as the dimension grows
    draws = sample(loss, modes, count, count * tries, rng)
    return draws.points, draws.log_evidence


def _left_out(level: LinkedLevel, space: MemberSpace, values: Tensor) -> tuple[Tensor, Tensor]:
    """Return each member's `(M, N, n)` leave-one-out errors, and their `(M, N)` log density."""
    found, entries = [], level.y.numel() * level.y.shape[-1]
    for some in values.transpose(0, 1).flatten(0, 1).split(max(1, chunk_entries(values.device) // entries)):
        space.freeze(some)
        level.condition()
        found.append(torch.stack(level.solution.leave_one_out()))
    errors, variances = torch.cat(found, 1).unflatten(1, (-1, len(values)))
    left_out = Prediction(errors.new_full((), 1 / len(errors)), errors, variances)
    return left_out.mean, left_out.log_prob(0.0).nan_to_num(_WORST_RUN).clamp_min(_WORST_RUN).sum(-1)


def _by_level(level: LinkedLevel, scores: Tensor, residuals: Tensor) -> Tensor:
    """Mix the errors of the members that use no lower level, of those that use just one, and of all."""
    every, listed = range(level.depth), members(level.depth)
    groups = [set(), *({lower} for lower in every), set(every)]
    barred = scores.new_tensor([[not set(member.uses) <= group for member in listed] for group in groups])
    weights = scores.masked_fill(barred.bool().unsqueeze(-1), -torch.inf).softmax(1)
    return (weights.unsqueeze(-1) * residuals).sum(1)
