"""Runs that the others contradict, such as a solver that did not converge or a mistyped value.

A sharp feature of the function also leaves a large residual. But it comes with lesser residuals of all
sizes, whereas an outlier is both large and far beyond the worst of the rest. And a feature shows at the
neighbouring runs, or at another level.
"""

import torch
from torch import Tensor

from mfzoo.data.reductions import median
from mfzoo.inference.linalg import diagonal
from mfzoo.models.auto.corroboration import Corroboration
from mfzoo.models.auto.gross import MOST_SHARE
from mfzoo.models.auto.level import LinkedLevel

_FAR = 4.5  # times the median of the leave-one-out scores, or for a proof their standard deviation
_RESOLVED = 0.5  # runs whose leave-one-out RMSE is above this share of their std contradict nothing
_SMALLEST = 0.3  # in standard deviations of the level
# An outlier's error over the worst of the others, and that times its own size. A fit that includes it hides
# it in part, so less is asked of a suspect.
_SUSPECT, _PROVEN = (1.3, 3.0), (3.0, 12.0)
_ECHO = 0.1  # of a run's error, that a neighbour's must be to bear it out
_NEIGHBOURS = 1.5  # times as far away as the nearest run


def suspects(level: LinkedLevel) -> Tensor:
    """Return the `(N, n)` variances that would discount suspect runs. Those of the others are zero.

    The worst run is taken out before the next is judged, since it spoils the prediction of its neighbours.
    """
    alpha, precision = (level.of_runs(part.mean(0)) for part in level.solution.precision())
    precision = level.of_runs(precision.mT)  # of the values, given any gradients
    taken, problems = torch.zeros_like(alpha), torch.arange(len(alpha), device=alpha.device)
    for _ in range(int(MOST_SHARE * alpha.shape[-1])):
        inliers = level.inliers & (taken == 0)
        precisions = diagonal(precision).where(inliers & (diagonal(precision) > 0), torch.nan)
        errors, scores = alpha / precisions, alpha.abs() / precisions.sqrt()
        far = scores > _FAR * median(scores, -1, keepdim=True)
        large = errors.abs() > _SMALLEST * inlier_std(level.y, inliers)
        score, worst = scores.where(far & large, 0.0).max(-1)
        found = (score > 0).unsqueeze(-1)
        if not found.any():
            break
        error, row = errors[problems, worst, None].where(found, 0.0), precision[problems, worst]
        taken[problems, worst] += error[:, 0]
        gain = (row / precisions[problems, worst, None]).where(found, 0.0)
        alpha, precision = alpha - error * row, precision - gain.unsqueeze(-1) * row.unsqueeze(-2)
    errors = taken.where(taken != 0, (alpha / diagonal(precision)).nan_to_num(0.0))
    return 4 * taken.square() * _stand_out(errors, level.y, level.inliers & (taken == 0), *_SUSPECT)


def proven(level: LinkedLevel) -> Tensor:
    """Tell which discounted runs stand out from a fit without them, and not for being far from the rest."""
    means, variances = level.leave_one_out(noise=True)
    errors, expected = level.y - means.mean(0), (variances.mean(0) + means.var(0, correction=0)).sqrt()
    inliers = level.inliers
    resolved = inlier_std(errors, inliers) < _RESOLVED * inlier_std(level.y, inliers)
    return resolved & (errors.abs() > _FAR * expected) & _stand_out(errors, level.y, inliers, *_PROVEN)


def supported(level: LinkedLevel, corroboration: Corroboration) -> Tensor:
    """Tell which discounted runs a neighbour or another level bears out."""
    errors, found = level.y - level.leave_one_out(noise=True)[0].mean(0), torch.zeros_like(level.inliers)
    scaling = corroboration.data.outputs[level.depth]
    for problem, row in level.discount.nonzero().tolist():
        value, error = scaling.restore(level.y)[problem, row], (errors * scaling.scale)[problem, row]
        shown = corroboration.shows(problem, level.x[problem, row], value, error)
        found[problem, row] = shown or _echoed(level, errors[problem], problem, row)
    return found


def _echoed(level: LinkedLevel, errors: Tensor, problem: int, row: int) -> bool:
    """Tell whether a neighbour is unusually hard to predict too, or is a suspect that errs the same way.

    A repeat of the run is such a neighbour, unless most runs have one, as in a table that was pasted twice.
    """
    copies, inliers = level.copies[problem], level.inliers[problem]
    absent = level.gross_outliers[problem] | (copies & (copies.sum() > inliers.sum() / 2))
    distances = torch.linalg.vector_norm(level.x[problem] - level.x[problem, row], dim=-1)
    distances = distances.masked_fill(absent, torch.inf)
    distances[row] = torch.inf
    large = errors.abs() > max(_ECHO * errors[row].abs(), _FAR * errors[inliers].abs().median())
    alike = inliers | (errors * errors[row] > 0)
    return bool((large & alike & (distances <= _NEIGHBOURS * distances.min())).any())


def _stand_out(errors: Tensor, y: Tensor, inliers: Tensor, least_gap: float, least_product: float) -> Tensor:
    gaps = errors.abs() / errors.abs().where(inliers, 0.0).amax(-1, keepdim=True)
    return (gaps > least_gap) & (gaps * errors.abs() > least_product * inlier_std(y, inliers))


def inlier_std(y: Tensor, inliers: Tensor) -> Tensor:
    """Return the `(N, 1)` standard deviation of the inliers."""
    kept = y.where(inliers, torch.nan)
    return (kept - kept.nanmean(-1, keepdim=True)).square().nanmean(-1, keepdim=True).sqrt()
