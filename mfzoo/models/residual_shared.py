"""`residual-shared`: the multi-fidelity GP of Liu, Ong, Cai and Wang.

    fₜ(x) = aₜ u_T(x) + ρ u_R(x) + (1 − ρ) uₜ(x)                                        (34)
    cov(fₜ(x), fₛ(x')) = A[t, s] k_T(x, x') + ρ² k_R(x, x') + [t = s] (1 − ρ)² kₜ(x, x')    (36), (37)
    ρ̄² = ρ² / (ρ² + (1 − ρ)²)                                                           (33)

`ResidualSharedKernel`, in `kernels/joint.py`, holds all three, with u_T as its `trend`, u_R as `shared` and
the uₜ as `own`. `gp/joint.py` puts all runs in one GP with it. This file gives the priors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from mfzoo.data.scaling import Affine
from mfzoo.gp.hyperparameters import describe_kernel
from mfzoo.gp.joint import JointPrior
from mfzoo.gp.level import Hyperparameters
from mfzoo.gp.named_kernels import base_kernel, built_for
from mfzoo.inference import priors
from mfzoo.kernels import MultitaskKernel, ResidualSharedKernel
from mfzoo.models.families.joint import JointModel
from mfzoo.models.multitask import MULTITASK_PRIORS, describe_multitask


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

    def joint_prior(self) -> JointPrior:
        trend = {f"trend.{name}": prior for name, prior in MULTITASK_PRIORS.items()}
        own = {f"own.{level}.raw_outputscale": priors.RATIO for level in range(self.num_levels - 1)}
        shared = {"logit_rho": priors.around(0.0, 4.0), "log_residual_scale": priors.RESIDUAL}
        return JointPrior(built_for(self.device, self._kernel), trend | own | shared, _describe)

    def _kernel(self) -> ResidualSharedKernel:
        trend = MultitaskKernel(self.new_kernel(), self.num_levels, self.rank)
        shared, top = (base_kernel(self.kernel, self.data.width) for _ in range(2))
        return ResidualSharedKernel(
            trend, shared, [*(self.new_kernel() for _ in range(self.num_levels - 1)), top]
        )


def _describe(kernel: ResidualSharedKernel, inputs: Affine, outputs: Sequence[Affine]) -> Hyperparameters:
    level, unit = len(outputs) - 1, outputs[-1].scale
    found = describe_multitask(kernel.trend, inputs, outputs, "global trend")
    scale = (kernel.log_residual_scale / 2).exp()
    residuals = {
        "shared residual": (kernel.shared, kernel.rho),
        "own residual": (kernel.own[level], 1 - kernel.rho),
    }
    for role, (residual, weight) in residuals.items():
        part = {f"{role} std": unit[:, 0]} | describe_kernel(residual, inputs, unit, role)
        found |= part | {f"{role} std": part[f"{role} std"] * scale * weight}
    if level == kernel.levels - 1:
        found |= {"rho": kernel.rho, "shared share of the residual": kernel.shared_share}
    return found
