"""Models that are fitted level by level, from the lowest up."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from mfzoo.models.gaussian_process import GaussianProcessModel
from mfzoo.models.levels.belief import Belief
from mfzoo.models.levels.exact import ExactLevel


@dataclass(kw_only=True, eq=False)
class RecursiveModel(GaussianProcessModel):
    """A model in which each level is predicted from the runs at and below it."""

    @abstractmethod
    def upper_level(self, level: int) -> ExactLevel:
        """Build a level on top of the fitted ones below."""

    @abstractmethod
    def upper_figures(self, level: int) -> dict[str, Tensor]: ...

    def level(self, index: int) -> Any:
        """Return the fitted GP of a level."""
        return self.parts[index]

    def stage_names(self) -> list[str]:
        return [f"level {level}" for level in range(self.num_levels)]

    def new_part(self, stage: int) -> ExactLevel:
        return self.upper_level(stage) if stage else self.plain_level(0)

    def belief(self, x: Tensor, level: int) -> Belief:
        return self.level(level).at(x)

    def figures(self, level: int) -> dict[str, Tensor]:
        return self.upper_figures(level) if level else self.plain_figures(self.level(0), 0)
