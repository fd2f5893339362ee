"""What a model of curves learned. Each value has the leading shape `(B,)`."""

import torch
from torch import Tensor

from mfzoo.data.reductions import median
from mfzoo.data.scaling import Affine
from mfzoo.gp.hyperparameters import describe_kernel
from mfzoo.models.time_series.remainders import Remainders, mean_q2
from mfzoo.surrogate.prediction import Prediction

_BASES = {
    "svd": "The basis is the principal axes of the low-fidelity curves.",
    "cross-validation": "Predictions average over the bases of {} subsets of the low-fidelity curves.",
    "uniform": "Predictions average over {} random bases, which ignore the curves.",
}


def level(remainders: Remainders, level: int, inputs: Affine) -> dict[str, Tensor]:
    curves, expansion = remainders.bases.curves[level], remainders.expansions[level]
    kept = remainders.coefficients.runs[level].y @ expansion.shapes / expansion.draws
    left, whole = (part.square().sum((-2, -1)) for part in (curves.centred - kept, curves.centred))
    found = {
        "runs": torch.full_like(left, curves.size),
        "steps": torch.full_like(left, len(curves.grid)),
        "coefficients": remainders.count_at(level).to(left.dtype),
        "remainder's share of the variance": (left / whole).nan_to_num(0.0),
    }
    if remainders.method != "none":
        kernel = remainders.kriging[level].covar_module.base_kernel
        found |= {
            name: median(each, 0) for name, each in describe_kernel(kernel, inputs, left, "remainder").items()
        }
    return found | {"noise std": expansion.noise.mean((-2, -1)).sqrt()}


def loo_metrics(prediction: Prediction, y: Tensor, centred: Tensor) -> dict[str, Tensor]:
    """Return how well the distribution of each curve, given the others, predicts it.

    `centred` holds the same curves as `(B, n, T)`, in any order, less their mean.
    """
    errors, inside = (
        each.reshape_as(centred) for each in (y - prediction.mean, (prediction.cdf(y) - 0.5).abs() <= 0.45)
    )
    return {
        "leave-one-out RMSE": errors.square().mean((-2, -1)).sqrt(),
        "leave-one-out Q²": mean_q2(errors, centred),
        "leave-one-out 90% coverage": inside.to(y.dtype).mean((-2, -1)),
    }


def notes(remainders: Remainders, basis: str) -> list[str]:
    bases, scalar = remainders.bases, remainders.coefficients.model
    if scalar is None:
        return ["There are no coefficients: each level is kriged from its own curves alone."]
    found = [
        _BASES[basis].format(bases.draws),
        f"The coefficients follow {scalar.name}.",
        *scalar.notes(),
    ]
    if remainders.scores.numel():
        found.append(f"Their number is the one from 0 to {bases.size} with the best leave-one-out Q².")
    return found


def cautions(remainders: Remainders) -> list[str]:
    if (scalar := remainders.coefficients.model) is None:
        return []
    if remainders.method != "none":
        return scalar.cautions()
    return [*scalar.cautions(), "The remainder is held at its mean, and intervals ignore it."]
