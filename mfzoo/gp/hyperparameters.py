"""A fitted level's hyperparameters in the user's units. Each has the leading shape `(S, N)`."""

from collections.abc import Sequence

import torch
from gpytorch.kernels import Kernel, ScaleKernel
from torch import Tensor

from mfzoo.data.scaling import Affine
from mfzoo.gp.basis import Basis
from mfzoo.inference.linalg import matvec
from mfzoo.kernels.features import FeatureKernel


def describe_kernel(kernel: Kernel, inputs: Affine, unit: Tensor, role: str = "signal") -> dict[str, Tensor]:
    """Describe a kernel on the inputs.

    Args:
        kernel: with or without an output scale.
        inputs: their scaling.
        unit: `(N, 1)` standard deviation, in the user's units, of a standardised one.
        role: what the kernel stands for.
    """
    if isinstance(kernel, ScaleKernel):
        std = {f"{role} std": kernel.outputscale.sqrt() * unit[:, 0]}
        return std | describe_kernel(kernel.base_kernel, inputs, unit, role)
    found = {}
    for name, raw, constraint in kernel.named_parameters_and_constraints():
        value = (raw if constraint is None else constraint.transform(raw)).reshape(*raw.shape[:2], -1)
        if name == "raw_lengthscale" and kernel.active_dims is None:
            found[f"{role} length scale by input"] = value * inputs.scale[:, 0]
        else:
            found[f"{role} {name.replace('raw_', '')} (standardised)"] = value.squeeze(-1)
    return found


def describe_noise(noise: Tensor, jitter: Tensor, unit: Tensor) -> dict[str, Tensor]:
    """Describe the `(S, N)` variance of a new run, and any `(S, N, 1)` jitter that the runs needed."""
    found = {"noise std": noise.sqrt() * unit[:, 0]}
    if jitter.any():
        found["added jitter, as a std"] = (jitter.amax(0, keepdim=True).sqrt() * unit)[..., 0]
    return found


def describe_trend(trend: Basis, coefficients: Tensor, inputs: Affine, outputs: Affine) -> dict[str, Tensor]:
    """Describe the trend by its value at the centre of the inputs, and its slopes across their ranges."""
    steps = torch.full_like(inputs.scale[:, 0], 0.5).diag_embed()
    values = matvec(trend(torch.cat([steps[:, :1] * 0, steps, -steps], -2)), coefficients)
    found = {"trend at the centre": outputs.restore(values)[..., 0]}
    if trend.size > 1:
        ahead, behind = values[..., 1:].chunk(2, -1)
        found["trend slope by input"] = (ahead - behind) * outputs.scale / inputs.scale[:, 0]
    return found


def describe_rho(trend: dict[str, Tensor], rho: Tensor, outputs: Affine, below: Affine) -> dict[str, Tensor]:
    """Describe ρ, given at a level's runs, and turn the trend into the c of y = ρ y_below + c."""
    rho = rho * outputs.scale / below.scale
    found = {"rho": rho[..., 0]}
    if (rho != rho[..., :1]).any():
        found = {"rho": rho.mean(-1), "rho range": torch.stack([rho.amin(-1), rho.amax(-1)], -1)}
    constant = trend["trend at the centre"] - found["rho"] * below.shift[:, 0]
    return found | trend | {"trend at the centre": constant}


def describe_feature(kernel: FeatureKernel, inputs: Affine, outputs: Sequence[Affine]) -> dict[str, Tensor]:
    """Describe a kernel over (input, features), given the scaling of all levels up to its own."""
    *lower, own = (level.scale for level in outputs)
    name = "length scale by level" if kernel.features == len(lower) else "length scale in the level below"
    found = describe_kernel(kernel.input_kernel, inputs, own)
    found[name] = kernel.feature_kernel.lengthscale.squeeze(-2) * torch.cat(lower[-kernel.features :], -1)
    if kernel.discrepancy is not None:
        found |= describe_kernel(kernel.discrepancy, inputs, own, "discrepancy")
    return found
