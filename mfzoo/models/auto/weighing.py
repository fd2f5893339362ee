"""Fit all members of a level as one batch, weigh them, and draw the level's samples from their mixture."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfzoo.inference import objectives
from mfzoo.inference.estimators import Estimator, mode_tolerance
from mfzoo.inference.loss import Loss, Selection
from mfzoo.inference.sampling import resample, sample
from mfzoo.inference.search import polish, screen
from mfzoo.models.auto.level import LinkedLevel
from mfzoo.models.auto.members import members
from mfzoo.models.auto.priors import MemberSpace
from mfzoo.models.auto.trials import Trials, try_members
from mfzoo.models.auto.weights import hidden_error, log_weights, variety_of

_TRIED_SAMPLES = 8
_MANY_RUNS, _SUBSET_RUNS = 256, 128  # above the first, the members race on a subset and one goes on
_RESTARTS = 2  # of each member
_COARSE_TOLERANCE = 0.05  # in log density, for a mode that is used as it is


class Mixture(NamedTuple):
    """What weighing found for `N` problems. The problems are the second axis of each part.

    Args:
        values: `(S, N, P)` equally weighted hyperparameters.
        shares: `(M, N)` weights of the members.
        residuals: `(k + 2, N, n)` leave-one-out errors with no lower level, with each alone, and with all.
        means: `(k + 2, N, Q)` predictions over the region, likewise.
        hidden: `(1, N, 1)` mean square of the error that the runs cannot check.
    """

    values: Tensor
    shares: Tensor
    residuals: Tensor
    means: Tensor
    hidden: Tensor

    def where(self, chosen: Tensor, other: "Mixture") -> "Mixture":
        """Return this mixture for the `(N,)` chosen problems, and the other for the rest."""
        pairs = zip(self, other, strict=True)
        return Mixture(*(a.where(chosen.view(-1, *[1] * (a.ndim - 2)), b) for a, b in pairs))


class Weighing(NamedTuple):
    """The fit of one level's members. It leaves the level at whatever was last tried.

    Args:
        level: whose members they are.
        space: their priors.
        estimator: gives the numbers of restarts and of samples.
        region: `(N, Q, d)` points at which they are compared.
        at_modes: take each at its posterior mode, and not at samples about it.
    """

    level: LinkedLevel
    space: MemberSpace
    estimator: Estimator
    region: Tensor
    at_modes: bool

    def mixture(self, rng: np.random.Generator) -> Mixture:
        (problems, runs), listed = self.level.observed.shape, members(self.level.depth)

        def criterion(selection: Selection) -> Tensor:
            assert selection.problems is not None
            regression = self.level.regression(Selection(selection.problems % problems, selection.runs))
            return objectives.restricted_likelihood(regression)

        loss = Loss(
            criterion, self.space, (len(listed) * problems, runs), self.region.device, with_prior=True
        )
        if runs > _MANY_RUNS:
            return self._of_the_best(loss, rng)
        points, evidence = self._posterior(loss, rng)
        values = self.space.values_and_slopes(points)[0].unflatten(1, (-1, problems)).transpose(0, 1)
        drawn, count = len(points), self.estimator.samples_for(runs, runs)
        trials = try_members(self.level, self.space, values[:, :: -(-drawn // _TRIED_SAMPLES)], self.region)
        variety = variety_of(self.level.x)
        scores = log_weights(trials, evidence.view(-1, problems), listed, variety)
        shares = scores.softmax(0)
        chosen = resample(shares.T.repeat_interleave(drawn, -1) / drawn, count).T.unsqueeze(-1)
        values = values.flatten(0, 1).take_along_dim(chosen, 0)
        return Mixture(
            values, shares, *self._by_level(scores, trials), hidden_error(trials, listed, variety)[None]
        )

    def _of_the_best(self, loss: Loss, rng: np.random.Generator) -> Mixture:
        """Fit the members to a subset, and go on with the best by leave-one-out RMSE over all the runs.

        So many runs would leave the others no weight. The likelihood is a poor guide here: where a field is
        mostly flat, it prefers a member that is exact there and misses the features.
        """
        level, space, (problems, runs) = self.level, self.space, self.level.observed.shape
        rows = torch.from_numpy(np.sort(rng.permutation(runs)[:_SUBSET_RUNS])).to(loss.device)
        subset, restarts = replace(loss, groups=[rows]), self.estimator.restarts or _RESTARTS
        modes = polish(subset, screen(subset, restarts, rng), mode_tolerance(_SUBSET_RUNS))
        values = space.values_and_slopes(modes.point[0])[0].unflatten(0, (-1, 1, problems))
        trials = try_members(level, space, values, self.region)
        index = torch.arange(problems, device=loss.device)
        squares = trials.errors[0].square().where(level.inliers, 0.0).sum(-1).nan_to_num(torch.inf)
        scores = -level.y.shape[-1] / 2 * squares.clamp(1e-300, 1e300).log()
        best = space.of(scores.argmax(0) * problems + index)
        points, _ = self._posterior(replace(loss, space=best, shape=(problems, runs)), rng)
        shares = torch.zeros_like(scores).index_put_((scores.argmax(0), index), scores.new_ones(()))
        compared = self._by_level(scores, trials)
        return Mixture(best.values_and_slopes(points)[0], shares, *compared, scores.new_zeros(1, problems, 1))

    def _posterior(self, loss: Loss, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """Return samples of each problem's coordinates, and its log evidence."""
        tolerance = max(mode_tolerance(loss.size), _COARSE_TOLERANCE if self.at_modes else 0)
        modes = self.estimator.start.search(
            loss, self.estimator.restarts or _RESTARTS, tolerance, [loss.size], rng
        )
        if self.at_modes or (count := self.estimator.samples_for(loss.size, loss.size)) == 1:
            return modes.point[:1], -modes.value[0]
        # For each sample. Fewer of them count as the dimension grows.
        tries = min(max(12, 2 * len(loss.space) // 3), 24)
        draws = sample(loss, modes, count, count * tries, rng, self.estimator.start.suits(loss))
        return draws.points, draws.log_evidence

    def _by_level(self, scores: Tensor, trials: Trials) -> tuple[Tensor, Tensor]:
        """Mix the errors and the means of the members that use no lower level, just one, and any."""
        every, listed = range(self.level.depth), members(self.level.depth)
        groups = [set(), *({lower} for lower in every), set(every)]
        barred = scores.new_tensor([[not set(member.uses) <= group for member in listed] for group in groups])
        weights = scores.masked_fill(barred.bool().unsqueeze(-1), -torch.inf).softmax(1).unsqueeze(-1)
        return (weights * trials.errors.mean(0)).sum(1), (weights * trials.means.mean(0)).sum(1)
