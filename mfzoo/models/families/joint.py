"""Models that put all levels in one likelihood."""

from abc import abstractmethod
from dataclasses import dataclass

from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.gp.hyperparameters import noise_figures, trend_figures
from mfzoo.gp.joint import StackedLevels
from mfzoo.gp.posterior import Belief
from mfzoo.inference.priors import Prior
from mfzoo.models.families.gaussian_process import GaussianProcessModel
from mfzoo.surrogate.options import on_cpu


@dataclass(kw_only=True, eq=False)
class JointModel(GaussianProcessModel):
    """A model in which every level is predicted from the runs of all."""

    @abstractmethod
    def structure(self) -> Kernel:
        """Build the kernel over (input, level)."""

    @abstractmethod
    def structure_priors(self) -> dict[str, Prior]:
        """Return the priors of that kernel's own parameters, by name."""

    @abstractmethod
    def structure_figures(self, kernel: Kernel, level: int) -> dict[str, Tensor]: ...

    @property
    def can_approximate(self) -> bool:
        return False

    def exact_sizes(self) -> list[int]:
        return [sum(super().exact_sizes())]

    def stage_names(self) -> list[str]:
        return ["all levels"]

    def new_part(self, stage: int) -> StackedLevels:
        levels = [self.runs(level) for level in range(self.num_levels)]
        trends = [self.new_trend(runs, level) for level, runs in enumerate(levels)]
        return StackedLevels(levels, on_cpu(self.structure).to(self.device), trends, self.structure_priors())

    def belief(self, x: Tensor, level: int) -> Belief:
        return self.parts[0].belief_at(x, level)

    def figures(self, level: int) -> dict[str, Tensor]:
        part, inputs, outputs = self.parts[0], self.data.inputs, self.data.outputs[level]
        return (
            trend_figures(part.trends[level], part.level_coefficients(level), inputs, outputs)
            | self.structure_figures(part.covar_module, level)
            | {"correlation by level": part.level_correlation()[..., level, :]}
            | noise_figures(part, outputs.scale, level)
        )
