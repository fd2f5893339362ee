"""`residual-shared`: the multi-fidelity GP of Liu, Ong, Cai and Wang."""

from dataclasses import dataclass

from torch import Tensor

from mfzoo.gp.hyperparameters import kernel_figures
from mfzoo.inference import priors
from mfzoo.inference.priors import Prior
from mfzoo.kernels import MultitaskKernel, ResidualSharedKernel
from mfzoo.models.families.joint import JointModel
from mfzoo.models.multitask import MULTITASK_PRIORS, multitask_figures
from mfzoo.surrogate.options import base_kernel


@dataclass(kw_only=True, eq=False)
class ResidualShared(JointModel):
    """Each level is a global trend, plus ρ times a shared residual, plus 1 − ρ times a residual of its own.

    The shared residual and the top level's own have the same variance, so that ρ̄² is the shared share of the
    top level's residual. That loses no covariance that the paper's model can express.

    Args:
        rank: of the global trend's matrix between levels; full by default.
    """

    name = "residual-shared"

    rank: int | None = None

    def structure(self) -> ResidualSharedKernel:
        trend = MultitaskKernel(self.new_kernel(), self.num_levels, self.rank)
        shared, top = (base_kernel(self.kernel, self.data.width) for _ in range(2))
        return ResidualSharedKernel(
            trend, shared, [*(self.new_kernel() for _ in range(self.num_levels - 1)), top]
        )

    def structure_priors(self) -> dict[str, Prior]:
        trend = {f"trend.{name}": prior for name, prior in MULTITASK_PRIORS.items()}
        own = {f"own.{level}.raw_outputscale": priors.RATIO for level in range(self.num_levels - 1)}
        return trend | own | {"logit_rho": priors.around(0.0, 4.0), "log_residual_scale": priors.RESIDUAL}

    def structure_figures(self, kernel: ResidualSharedKernel, level: int) -> dict[str, Tensor]:
        inputs, unit = self.data.inputs, self.data.outputs[level].scale
        figures = multitask_figures(kernel.trend, level, inputs, unit, "global trend")
        scale = (kernel.log_residual_scale / 2).exp()
        residuals = {
            "shared residual": (kernel.shared, kernel.rho),
            "own residual": (kernel.own[level], 1 - kernel.rho),
        }
        for role, (residual, weight) in residuals.items():
            part = {f"{role} std": unit[:, 0]} | kernel_figures(residual, inputs, unit, role)
            figures |= part | {f"{role} std": part[f"{role} std"] * scale * weight}
        if level == self.num_levels - 1:
            figures |= {"rho": kernel.rho, "shared share of the residual": kernel.shared_share}
        return figures
