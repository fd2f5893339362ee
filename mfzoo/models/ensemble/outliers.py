"""Runs that the others contradict, such as a solver that did not converge or a mistyped value."""

import torch
from torch import Tensor

from mfzoo.inference.linalg import diagonal
from mfzoo.models.levels.linked import LinkedLevel

FEWEST_RUNS, _MOST_SHARE = 10, 0.1
_FAR = 4.0  # in robust standard deviations of the leave-one-out scores
_GROSS = 0.5  # in standard deviations of the level
_GAIN = 0.7  # the others' leave-one-out error must fall to this share of what it was
_NORMAL_MEDIAN = 0.6745  # of the absolute value


def suspects(level: LinkedLevel) -> Tensor:
    """Return the `(N, n)` variances that would discount suspect runs. Those of the others are zero.

    The worst run is taken out before the next is judged, since it spoils the prediction of its neighbours.
    """
    alpha, precision = (part[len(part) // 2] for part in level.solution.precision())
    discount, problems = torch.zeros_like(alpha), torch.arange(len(alpha), device=alpha.device)
    for _ in range(int(_MOST_SHARE * alpha.shape[-1])):
        sharpness = diagonal(precision).where((discount == 0) & (diagonal(precision) > 0), torch.nan)
        errors, scores = alpha / sharpness, alpha.abs() / sharpness.sqrt()
        far = scores * _NORMAL_MEDIAN > _FAR * scores.nanmedian(-1, keepdim=True).values
        score, worst = scores.where(far & (errors.abs() > _GROSS), 0.0).max(-1)
        found = (score > 0).unsqueeze(-1)
        if not found.any():
            break
        error, row = errors[problems, worst, None].where(found, 0.0), precision[problems, worst]
        discount[problems, worst] += 4 * error[:, 0].square()
        gain = (row / sharpness[problems, worst, None]).where(found, 0.0)
        alpha, precision = alpha - error * row, precision - gain.unsqueeze(-1) * row.unsqueeze(-2)
    return discount


def pays(before: Tensor, after: Tensor, discount: Tensor) -> Tensor:
    """Tell, from `(N, n)` leave-one-out errors, where the others are predicted far better without suspects.

    A true peak that only one run has seen does the rest of the domain little harm, and so it stays.
    """
    was, now = (errors.where(discount == 0, 0.0).norm(dim=-1) for errors in (before, after))
    return (discount > 0).any(-1) & (now < _GAIN * was)
