"""What a model of curves learned. Each figure has the leading shape `(B,)`."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from mfzoo.data.dataset import Names
from mfzoo.data.scaling import Affine
from mfzoo.gp.hyperparameters import kernel_figures
from mfzoo.models.time_series.remainders import Remainders, mean_q2
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.summarising import labels_of, notes_of
from mfzoo.surrogate.summary import Summary
from mfzoo.tables.curves import common_start
from mfzoo.wording import counted

_LAWS = {
    "svd": "The basis is the principal axes of the low-fidelity curves.",
    "cross-validation": "Predictions average over the bases of {} subsets of the low-fidelity curves.",
    "uniform": "Predictions average over {} random bases, which ignore the curves.",
}


def summary(model: Surrogate) -> Summary:
    batch = tuple(model.batch_shape)

    def arrays(level: int) -> dict[str, Any]:
        found = model.figures(level).items()
        return {name: values.cpu().numpy().reshape(batch + values.shape[1:]) for name, values in found}

    levels = {level: arrays(level) for level in model.modelled_levels}
    title = f"{model.name} on curves of {counted(model.num_outputs, 'step')}"
    names = replace(labels_of(model), outputs=(curve_name(model.names),))
    return Summary(title, levels, notes_of(model), names, batch, False)


def figures(remainders: Remainders, level: int, inputs: Affine) -> dict[str, Tensor]:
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
            name: each.median(0).values
            for name, each in kernel_figures(kernel, inputs, left, "remainder").items()
        }
    return found | {"noise std": expansion.noise.mean((-2, -1)).sqrt()}


def loo_figures(law: Prediction, y: Tensor, centred: Tensor) -> dict[str, Tensor]:
    """Return how well the law of each of `(B, n, T)` curves, given the others, predicts it.

    `centred` holds the same curves, in any order, less their mean.
    """
    errors, inside = y - law.mean, (law.cdf(y) - 0.5).abs() <= 0.45
    return {
        "leave-one-out RMSE": errors.square().mean((-2, -1)).sqrt(),
        "leave-one-out Q²": mean_q2(errors, centred),
        "leave-one-out 90% coverage": inside.to(y.dtype).mean((-2, -1)),
    }


def notes(remainders: Remainders, law: str) -> list[str]:
    bases, scalar = remainders.bases, remainders.coefficients.model
    if scalar is None:
        return ["There are no coefficients: each level is kriged from its own curves alone."]
    found = [
        _LAWS[law].format(bases.draws),
        f"The coefficients follow {scalar.name}. {' '.join(scalar.notes())}",
    ]
    if remainders.scores.numel():
        found.append(f"Their number is the one from 0 to {bases.size} with the best leave-one-out Q².")
    if remainders.method == "none":
        found.append("The remainder is held at its mean, and intervals ignore it.")
    return found


def curve_name(names: Names) -> str:
    """Return what a curve is called: a long table's column of values, or `logp` for `logp_00`, `logp_01`."""
    if names.curve or len(names.outputs) == 1:
        return (names.curve or names.outputs)[-1]
    return common_start(names.outputs).rstrip("0123456789_-.=@[( ") or "y"
