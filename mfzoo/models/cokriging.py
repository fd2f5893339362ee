"""`cokriging`: the joint autoregressive model of Kennedy and O'Hagan, which is Liu's CoGP.

    f₀(x) = δ₀(x),    fₗ(x) = ρₗ fₗ₋₁(x) + δₗ(x),    with independent GPs δₗ

Each level also has a trend and a noise. `CokrigingKernel`, in `kernels/joint.py`, is the covariance that
follows, and `gp/joint.py` puts all runs in one GP with it. This file gives the priors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from mfzoo.data.scaling import Affine
from mfzoo.gp.hyperparameters import describe_kernel
from mfzoo.gp.joint import JointPrior
from mfzoo.gp.level import Hyperparameters
from mfzoo.gp.named_kernels import built_for
from mfzoo.inference import priors
from mfzoo.kernels import CokrigingKernel
from mfzoo.models.families.joint import JointModel


@dataclass(kw_only=True, eq=False)
class Cokriging(JointModel):
    """Each level is ρ times the one below plus a discrepancy, with all levels in one likelihood."""

    name = "cokriging"

    def joint_prior(self) -> JointPrior:
        levels = range(self.num_levels)
        kernel = built_for(self.device, lambda: CokrigingKernel([self.new_kernel() for _ in levels]))
        discrepancies = {f"kernels.{level}.raw_outputscale": priors.DISCREPANCY for level in levels[1:]}
        return JointPrior(kernel, {"rho": priors.RHO} | discrepancies, _describe)


def _describe(kernel: CokrigingKernel, inputs: Affine, outputs: Sequence[Affine]) -> Hyperparameters:
    level, unit = len(outputs) - 1, outputs[-1].scale
    if level == 0:
        return describe_kernel(kernel.kernels[0], inputs, unit)
    rho = kernel.rho[..., level - 1] * (unit / outputs[-2].scale)[:, 0]
    return {"rho": rho} | describe_kernel(kernel.kernels[level], inputs, unit, "discrepancy")
