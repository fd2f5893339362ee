"""`deep-gp`: the multi-fidelity deep GP of Cutajar et al."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from torch import Tensor

from mfzoo.gp.exact import ExactLevel
from mfzoo.inference.estimators import estimate
from mfzoo.kernels import DeepGPKernel
from mfzoo.models.deep_gp.variational import VariationalStack
from mfzoo.models.families.features import FeatureModel


@dataclass(kw_only=True, eq=False)
class DeepGP(FeatureModel):
    """As nargp, with a linear term in the level below.

    Args:
        estimator: as for kriging, level by level; or variational, which goes on from each level's posterior
            mode to fit all levels together, so that accurate runs also inform the levels below.
        steps: of Adam on the variational bound.
    """

    name = "deep-gp"

    estimator: Literal["average", "ml", "reml", "loo", "variational"] = "average"  # type: ignore[assignment]
    steps: int = 200

    @property
    def can_approximate(self) -> bool:
        return self.estimator != "variational"

    def structure(self, level: int) -> DeepGPKernel:
        return DeepGPKernel(self.new_kernel(), self.feature_kernel(1), self.discrepancy_kernel())

    def stage_names(self) -> list[str]:
        return super().stage_names() + ["all levels together"] * (self.estimator == "variational")

    def level(self, index: int) -> ExactLevel:
        together = self.finished > self.num_levels
        return self.parts[-1].levels[index] if together else super().level(index)

    def new_part(self, stage: int) -> Any:
        return (
            VariationalStack(list(self.parts)[:stage])
            if stage == self.num_levels
            else super().new_part(stage)
        )

    def fit_part(self, part: Any, stage: int, rng: np.random.Generator) -> dict[str, Tensor]:
        return part.fit(self.steps, rng) if stage == self.num_levels else super().fit_part(part, stage, rng)

    def estimate(self, part: ExactLevel, stage: int, rng: np.random.Generator) -> dict[str, Tensor]:
        if self.estimator == "variational":
            return estimate(part, "average", self.effort._replace(samples=1), rng)
        return super().estimate(part, stage, rng)

    def upper_figures(self, level: int) -> dict[str, Tensor]:
        kernel, (below, outputs) = self.level(level).covar_module, self.data.outputs[level - 1 : level + 1]
        slope = (kernel.linear_variance * kernel.input_kernel.outputscale).sqrt()
        return super().upper_figures(level) | {
            "linear term's slope std": slope * (outputs.scale / below.scale).T
        }
