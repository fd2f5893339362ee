"""Models that are fitted level by level, from the lowest up."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from mfzoo.data.scaling import StandardRuns
from mfzoo.gp.exact import ExactLevel
from mfzoo.gp.posterior import Belief
from mfzoo.gp.sparse.kernel import open_kernel
from mfzoo.gp.sparse.level import Form, LargeLevel
from mfzoo.models.families.gaussian_process import GaussianProcessModel
from mfzoo.surrogate.options import on_cpu


@dataclass(kw_only=True, eq=False)
class RecursiveModel(GaussianProcessModel):
    """A model in which each level is predicted from the runs at and below it."""

    @abstractmethod
    def upper_level(self, level: int) -> ExactLevel:
        """Build a level on top of the fitted ones below."""

    @abstractmethod
    def upper_figures(self, level: int) -> dict[str, Tensor]: ...

    def large_form(self, runs: StandardRuns, level: int) -> Form:
        """Return what a large level is made of. By default its runs choose the smoothness and the link."""
        kernel = on_cpu(lambda: open_kernel(self.data.width, level)).to(self.device)
        trend = self.new_trend(runs, level)
        return Form(kernel, trend, trend.constant(runs.x), features=level) if level else Form(kernel, trend)

    def level(self, index: int) -> Any:
        """Return the fitted GP of a level."""
        return self.parts[index]

    def stage_names(self) -> list[str]:
        return [f"level {level}" for level in range(self.num_levels)]

    def new_part(self, stage: int) -> Any:
        if self.is_large(stage):
            runs = self.runs(stage)
            return LargeLevel(runs, self.large_form(runs, stage), list(self.parts)[:stage])
        return self.upper_level(stage) if stage else self.plain_level(0)

    def belief(self, x: Tensor, level: int) -> Belief:
        return self.level(level).at(x)

    def figures(self, level: int) -> dict[str, Tensor]:
        if self.is_large(level):
            return self.large_figures(self.level(level), level)
        return self.upper_figures(level) if level else self.plain_figures(self.level(0), 0)
