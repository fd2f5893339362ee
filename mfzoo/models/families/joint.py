"""Models that put all levels in one likelihood."""

from abc import abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from mfzoo.gp.joint import JointLevels, JointPrior
from mfzoo.gp.level import Hyperparameters
from mfzoo.gp.posterior import Posterior
from mfzoo.models.families.gaussian_process import GaussianProcessModel


@dataclass(kw_only=True, eq=False)
class JointModel(GaussianProcessModel):
    """A model in which every level is predicted from the runs of all."""

    @abstractmethod
    def joint_prior(self) -> JointPrior:
        """Build the kernel over (input, level), with the priors of its own parameters."""

    def exact_sizes(self) -> list[int]:
        return [sum(runs.size for runs in self.data.levels)]

    def stage_names(self) -> list[str]:
        return ["all levels"]

    def new_part(self, stage: int) -> JointLevels:
        levels = [self.runs(level) for level in range(self.num_levels)]
        trends = [self.new_trend(runs, level) for level, runs in enumerate(levels)]
        with torch.device("cpu"):  # whatever torch's default is
            prior = self.joint_prior()
        prior.kernel.to(self.device, torch.float64)
        return JointLevels(levels, prior, trends)

    def level_posterior(self, x: Tensor, level: int) -> Posterior:
        return self.top.posterior_at(self.data.as_seen_by(level, x), level)

    def hyperparameters(self, level: int) -> Hyperparameters:
        return self.top.describe(self.data.inputs, self.data.outputs[: level + 1])
