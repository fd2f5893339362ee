"""`kriging`: one GP on the top level."""

from dataclasses import dataclass

from torch import Tensor

from mfzoo.gp.exact import ExactLevel
from mfzoo.gp.posterior import Belief
from mfzoo.gp.sparse.level import LargeLevel
from mfzoo.models.families.gaussian_process import GaussianProcessModel


@dataclass(kw_only=True, eq=False)
class Kriging(GaussianProcessModel):
    """Universal kriging. Given several levels it uses the top one, and predicts no other."""

    name = "kriging"

    def lowest_level(self, count: int) -> int:
        return count - 1

    def stage_names(self) -> list[str]:
        return [f"level {self.num_levels - 1}"]

    def new_part(self, stage: int) -> ExactLevel | LargeLevel:
        top = self.num_levels - 1
        if not self.is_large(top):
            return self.plain_level(top)
        runs = self.runs(top)
        return LargeLevel(runs, self.plain_form(runs, top))

    def belief(self, x: Tensor, level: int) -> Belief:
        return self.parts[0].at(x)

    def figures(self, level: int) -> dict[str, Tensor]:
        return (self.large_figures if self.is_large(level) else self.plain_figures)(self.parts[0], level)
