"""What a model of curves learned. Each figure has the leading shape `(B,)`."""

from itertools import takewhile

import torch
from torch import Tensor

from mfzoo.data.dataset import Names
from mfzoo.data.scaling import Affine
from mfzoo.models.curves.remainders import Remainders, mean_q2
from mfzoo.models.levels.describe import kernel_figures

_Z95 = 1.6448536269514722
_LAWS = {
    "svd": "The basis is the principal axes of the low-fidelity curves.",
    "cross-validation": "Predictions average over the bases of {} subsets of the low-fidelity curves.",
    "uniform": "Predictions average over {} random bases, which ignore the curves.",
}


def figures(remainders: Remainders, level: int, inputs: Affine) -> dict[str, Tensor]:
    curves, expansion = remainders.bases.curves[level], remainders.expansions[level]
    top, count = level == remainders.levels[-1], remainders.count_at(level)
    kept = remainders.coefficients.runs[level].y @ expansion.shapes / expansion.draws
    left, whole = (part.square().sum((-2, -1)) for part in (curves.centred - kept, curves.centred))
    found = {
        "runs": torch.full_like(left, curves.size),
        "steps": torch.full_like(left, len(curves.grid)),
        "coefficients": count.to(left.dtype),
        "remainder's share of the variance": (left / whole).nan_to_num(0.0),
    }
    if remainders.method != "none":
        kernel = remainders.kriging[level].covar_module.base_kernel
        found |= {
            name: each.median(0).values
            for name, each in kernel_figures(kernel, inputs, left, "remainder").items()
        }
    found["noise std"] = expansion.noise.mean((-2, -1)).sqrt()
    return found | (_loo_figures(remainders) if top and curves.size > 1 else {})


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
    shared = takewhile(lambda letters: len(set(letters)) == 1, zip(*names.outputs, strict=False))
    return "".join(letters[0] for letters in shared).rstrip("0123456789_-.=@[( ") or "y"


def _loo_figures(remainders: Remainders) -> dict[str, Tensor]:
    curves, (mean, variance) = remainders.bases.curves[-1], remainders.left_out(True)
    errors = (curves.shift + curves.centred).take_along_dim(curves.rank.unsqueeze(-1), -2) - mean
    return {
        "leave-one-out RMSE": errors.square().mean((-2, -1)).sqrt(),
        "leave-one-out Q²": mean_q2(errors, curves.centred),
        "leave-one-out 90% coverage": (errors.abs() <= _Z95 * variance.sqrt())
        .to(errors.dtype)
        .mean((-2, -1)),
    }
