"""The weights of a level's members, by how they do at the runs and by what they would do away from them.

A member's score is the mean of its log evidence and its leave-one-out log density. But runs that lie in a
regular pattern can be fitted exactly by a member that is wrong between them, such as a plane through the
corners. So a member's lead over another counts only as far as it shows in leave-one-out at a coarser
resolution: that of the error which the runs would not reveal.
"""

import torch
from torch import Tensor

from mfzoo.models.auto.members import Member
from mfzoo.models.auto.trials import Trials

# The evidence depends on the priors' reach, and leave-one-out on a few runs is noisy and flatters a flexible
# member. Their geometric mean did better than either.
_EVIDENCE_SHARE = 0.5
_TRUST = 0.5  # the share of the rehearsal's squared error that a member which ignores the cheap runs is given
_TEMPERATURE = 2.0  # at the lowest level, where a blend does better than the likeliest member
_BLIND = 1.5  # times the rehearsal's leave-one-out RMSE, beyond which its RMSE over the region is unchecked
_DISTINCT = 1e-6  # of an input's range
_MOST_HIDDEN = 0.2  # the discrepancy's share of that unchecked part


def log_weights(trials: Trials, evidence: Tensor, members: list[Member], variety: Tensor) -> Tensor:
    """Return the members' `(M, N)` log weights, up to a constant, given their log evidence."""
    scores = torch.lerp(trials.log_densities(torch.zeros_like(evidence)), evidence, _EVIDENCE_SHARE)
    scores, means = scores.clamp_min(-1e300), trials.means.mean(0)
    if not any(member.uses for member in members):
        disagreements = (means[:, None] - means).square().mean(-1)
        return -_lags(trials, scores, disagreements).amax(1) / _TEMPERATURE
    # A rival that leans less on the cheap runs than a member would miss that much of what only they show.
    reliance, missed = trials.reliance.mean(0), _TRUST * _rehearsal(trials, members)[0]
    neglect = (reliance[:, None] - reliance).clamp_min(0)
    lags = (_lags(trials, scores, neglect.square() * missed) * (1 - neglect * (1 - variety))).amax(1)
    # Of members that the runs cannot tell apart, those with the least error to expect count most.
    variances = trials.mean_variance.mean(0) + trials.means.var(0, correction=0).mean(-1)
    return reliance - lags - (variances + (1 - reliance).square() * missed + 1e-12).log()


def hidden_error(trials: Trials, members: list[Member], variety: Tensor) -> Tensor:
    """Return the `(N, 1)` mean square of the discrepancy that may hide between the runs.

    Where the rehearsal fails by far more than its leave-one-out shows, the design is blind to part of such a
    function. The discrepancy has the same share of that part as it has of the part that the runs do show.
    """
    missed, noticed = _rehearsal(trials, members)
    errors, linked = trials.errors.mean(0).square().mean(-1), _linked(trials, members)
    with_link, alone = (errors.where(chosen, torch.inf).amin(0) for chosen in (linked, ~linked))
    share = (with_link / alone).nan_to_num(0.0).clamp_max(_MOST_HIDDEN**2)
    return (share * (missed - _BLIND**2 * variety * noticed).clamp_min(0)).nan_to_num(0.0).unsqueeze(-1)


def variety_of(x: Tensor) -> Tensor:
    """Return the share of `(N, n, d)` runs, beyond those that fix a plane, that test a function's shape.

    A sum of functions of one input each has a degree of freedom for each distinct value of an input. Further
    runs on those values test only whether it is such a sum. So this is one for a Latin hypercube, and zero
    for the corners of a box.
    """
    steps = (x.sort(-2).values.diff(dim=-2) > _DISTINCT).sum(-2)
    spare = x.shape[-2] - 1 - (steps > 0).sum(-1)
    return ((steps - 1).clamp_min(0).sum(-1) / spare.clamp_min(1).to(x.dtype)).clamp_max(1)


def _lags(trials: Trials, scores: Tensor, blur: Tensor) -> Tensor:
    """Return how far each member lags behind each rival. That and `blur` are `(M, M, N)`."""
    rivals, own = trials.log_densities(blur), trials.log_densities(blur.transpose(0, 1)).transpose(0, 1)
    return torch.minimum(scores - scores[:, None], (rivals - own).clamp_min(0))


def _rehearsal(trials: Trials, members: list[Member]) -> tuple[Tensor, Tensor]:
    """Return the `(N,)` errors, `missed` and `noticed`, of the best member that uses no lower level."""
    missed, best = trials.missed.mean(0).masked_fill(_linked(trials, members), torch.inf).min(0)
    return missed, trials.noticed.mean(0).take_along_dim(best[None], 0)[0]


def _linked(trials: Trials, members: list[Member]) -> Tensor:
    return torch.tensor([[bool(member.uses)] for member in members], device=trials.errors.device)
