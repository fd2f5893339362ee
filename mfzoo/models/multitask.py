"""`multitask`: the symmetric multi-task GP (Liu's MTGP)."""

from dataclasses import dataclass

from torch import Tensor

from mfzoo.data.scaling import Affine
from mfzoo.gp.hyperparameters import kernel_figures
from mfzoo.inference import priors
from mfzoo.inference.priors import Prior
from mfzoo.kernels import MultitaskKernel
from mfzoo.models.families.joint import JointModel

MULTITASK_PRIORS = {"loadings": priors.RHO, "log_pivots": priors.PIVOT}


@dataclass(kw_only=True, eq=False)
class Multitask(JointModel):
    """One kernel on the inputs for all levels, times a learned matrix between the levels.

    Args:
        rank: of that matrix; full by default.
    """

    name = "multitask"

    rank: int | None = None

    def structure(self) -> MultitaskKernel:
        return MultitaskKernel(self.new_kernel(), self.num_levels, self.rank)

    def structure_priors(self) -> dict[str, Prior]:
        return MULTITASK_PRIORS

    def structure_figures(self, kernel: MultitaskKernel, level: int) -> dict[str, Tensor]:
        return multitask_figures(kernel, level, self.data.inputs, self.data.outputs[level].scale, "signal")


def multitask_figures(
    kernel: MultitaskKernel, level: int, inputs: Affine, unit: Tensor, role: str
) -> dict[str, Tensor]:
    figures = kernel_figures(kernel.kernel, inputs, unit, role)
    figures[f"{role} std"] = figures[f"{role} std"] * kernel.level_covariance[..., level, level].sqrt()
    return figures
