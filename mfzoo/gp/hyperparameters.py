"""A fitted level's hyperparameters in the user's units. Each figure has the leading shape `(S, N)`."""

from collections.abc import Sequence

import torch
from gpytorch.kernels import Kernel, ScaleKernel
from torch import Tensor

from mfzoo.data.scaling import Affine
from mfzoo.gp.basis import Basis
from mfzoo.gp.exact import ExactLevel
from mfzoo.inference.linalg import matvec
from mfzoo.kernels.features import FeatureKernel


def kernel_figures(kernel: Kernel, inputs: Affine, unit: Tensor, role: str = "signal") -> dict[str, Tensor]:
    """Describe a kernel on the inputs.

    Args:
        kernel: with or without an output scale.
        inputs: their scaling.
        unit: `(N, 1)` standard deviation, in the user's units, of a standardised one.
        role: what the kernel stands for.
    """
    if isinstance(kernel, ScaleKernel):
        std = {f"{role} std": kernel.outputscale.sqrt() * unit[:, 0]}
        return std | kernel_figures(kernel.base_kernel, inputs, unit, role)
    figures = {}
    for name, raw, constraint in kernel.named_parameters_and_constraints():
        value = (raw if constraint is None else constraint.transform(raw)).reshape(*raw.shape[:2], -1)
        if name == "raw_lengthscale" and kernel.active_dims is None:
            figures[f"{role} length scale by input"] = value * inputs.scale[:, 0]
        else:
            figures[f"{role} {name.replace('raw_', '')} (standardised)"] = value.squeeze(-1)
    return figures


def noise_figures(level: ExactLevel, unit: Tensor, index: int = 0) -> dict[str, Tensor]:
    figures = {"noise std": level.noise.at_new_run(index).sqrt() * unit[:, 0]}
    if level.jitter.any():
        figures["added jitter, as a std"] = (level.jitter.amax(0, keepdim=True).sqrt() * unit)[..., 0]
    return figures


def trend_figures(trend: Basis, coefficients: Tensor, inputs: Affine, outputs: Affine) -> dict[str, Tensor]:
    """Describe the trend by its value at the centre of the inputs, and its slopes across their ranges."""
    steps = torch.full_like(inputs.scale[:, 0], 0.5).diag_embed()
    values = matvec(trend(torch.cat([steps[:, :1] * 0, steps, -steps], -2)), coefficients)
    figures = {"trend at the centre": outputs.restore(values)[..., 0]}
    if trend.size > 1:
        ahead, behind = values[..., 1:].chunk(2, -1)
        figures["trend slope by input"] = (ahead - behind) * outputs.scale / inputs.scale[:, 0]
    return figures


def with_rho(trend: dict[str, Tensor], rho: Tensor, outputs: Affine, below: Affine) -> dict[str, Tensor]:
    """Describe ρ, given at a level's runs, and turn the trend into the c of y = ρ y_below + c."""
    rho = rho * outputs.scale / below.scale
    figures = {"rho": rho[..., 0]}
    if (rho != rho[..., :1]).any():
        figures = {"rho": rho.mean(-1), "rho range": torch.stack([rho.amin(-1), rho.amax(-1)], -1)}
    constant = trend["trend at the centre"] - figures["rho"] * below.shift[:, 0]
    return figures | trend | {"trend at the centre": constant}


def feature_figures(kernel: FeatureKernel, inputs: Affine, outputs: Sequence[Affine]) -> dict[str, Tensor]:
    """Describe a kernel over (input, features), given the scaling of all levels up to its own."""
    *lower, own = (level.scale for level in outputs)
    name = "length scale by level" if kernel.features == len(lower) else "length scale in the level below"
    figures = kernel_figures(kernel.input_kernel, inputs, own)
    figures[name] = kernel.feature_kernel.lengthscale.squeeze(-2) * torch.cat(lower[-kernel.features :], -1)
    if kernel.discrepancy is not None:
        figures |= kernel_figures(kernel.discrepancy, inputs, own, "discrepancy")
    return figures
