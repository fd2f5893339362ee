"""`cokriging`: the joint autoregressive model of Kennedy and O'Hagan (Liu's CoGP)."""

from dataclasses import dataclass

from torch import Tensor

from mfzoo.gp.hyperparameters import kernel_figures
from mfzoo.inference import priors
from mfzoo.inference.priors import Prior
from mfzoo.kernels import CokrigingKernel
from mfzoo.models.families.joint import JointModel


@dataclass(kw_only=True, eq=False)
class Cokriging(JointModel):
    """Each level is ρ times the one below plus a discrepancy, with all levels in one likelihood."""

    name = "cokriging"

    def structure(self) -> CokrigingKernel:
        return CokrigingKernel([self.new_kernel() for _ in range(self.num_levels)])

    def structure_priors(self) -> dict[str, Prior]:
        upper = range(1, self.num_levels)
        return {"rho": priors.RHO} | {
            f"kernels.{level}.raw_outputscale": priors.DISCREPANCY for level in upper
        }

    def structure_figures(self, kernel: CokrigingKernel, level: int) -> dict[str, Tensor]:
        inputs, unit = self.data.inputs, self.data.outputs[level].scale
        if level == 0:
            return kernel_figures(kernel.kernels[0], inputs, unit)
        rho = kernel.rho[..., level - 1] * (unit / self.data.outputs[level - 1].scale)[:, 0]
        return {"rho": rho} | kernel_figures(kernel.kernels[level], inputs, unit, "discrepancy")
