"""`auto`: at each level, a weighted mixture of the ways in which it may follow from those below."""

import warnings
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.levels import Runs
from mfzoo.data.scaling import StandardRuns
from mfzoo.errors import MfzooWarning
from mfzoo.gp.hyperparameters import noise_figures
from mfzoo.models.auto import findings, outliers
from mfzoo.models.auto.level import LinkedLevel
from mfzoo.models.auto.log_advice import log_advice
from mfzoo.models.auto.members import MemberSpace, members
from mfzoo.models.auto.screening import gross_outliers
from mfzoo.models.auto.weighing import Mixture, weigh
from mfzoo.models.families.recursive import RecursiveModel
from mfzoo.models.time_series import grids
from mfzoo.surrogate.summary import Summary
from mfzoo.surrogate.training_set import TrainingSet


@dataclass(kw_only=True, eq=False)
class Auto(RecursiveModel):
    """Kriging, AR(1) and the feature models, smooth and rough, weighed by the runs at each level.

    Args:
        robust: discount a few runs that the others contradict, at levels whose noise is learned.
        times: marks the outputs as curves, and so turns the model into time-series.
    """

    name = "auto"
    working_matrices = 48

    # The runs choose the kernel and the average is the method, so neither is an option here.
    kernel: ClassVar[str] = "gaussian"  # type: ignore[misc]
    estimator: ClassVar[str] = "average"  # type: ignore[assignment, misc]
    robust: bool = True
    times: list[Any] | None = None

    def __post_init__(self) -> None:
        self.__dict__["times"] = grids.as_lists(self.times)
        super().__post_init__()

    def prepare(self, levels: Any, seed: int = 0) -> Self:
        super().prepare(levels, seed)
        with torch.inference_mode(False):
            tame = TrainingSet.scale(list(map(self._tamed, self.modelled_levels)), 0, self.names)
        self._data = replace(tame, levels=self.data.levels)
        if not self.names.levels:  # a table's reader has said so already
            for doubt in findings.on_order(self.data):
                warnings.warn(doubt, MfzooWarning, stacklevel=4)
        return self

    def runs(self, level: int) -> StandardRuns:
        runs = super().runs(level)
        return runs._replace(y=runs.y.masked_fill(self._wild(level, runs), 0.0))

    def plain_level(self, level: int) -> LinkedLevel:
        runs, wild = self.runs(level), self._wild(level, super().runs(level))
        return LinkedLevel(runs, self.new_trend(runs, level), list(self.parts)[:level], wild)

    upper_level = plain_level

    def fit_part(self, part: Any, stage: int, rng: np.random.Generator) -> dict[str, Tensor]:
        doubted = self.robust and bool(part.noise.learned)
        if self.is_large(stage):
            if doubted:
                part.discount(self._wild(stage, super().runs(stage)) | gross_outliers(part.x, part.y))
            return super().fit_part(part, stage, rng)
        below, own = self.data.outputs[max(stage - 1, 0)], self.data.outputs[stage]
        space = MemberSpace(part, below.scale / own.scale)
        mixture = weigh(part, space, self.effort, rng)
        _adopt(part, space, mixture)
        if doubted and (discount := outliers.suspects(part)).any():
            part.discount = discount
            without = weigh(part, space, self.effort, rng)
            _adopt(part, space, without)
            part.discount = discount * outliers.proven(part)
            _adopt(part, space, without.where(part.discount.any(-1), mixture))
        return {
            "largest_weight": part.shares.amax(0),
            "discounted_runs": part.outliers.double().sum(-1),
        }

    def plain_figures(self, part: Any, level: int) -> dict[str, Tensor]:
        inputs, unit = self.data.inputs, self.data.outputs[level].scale
        figures = {"length scale by input": part.covar_module.shortest_lengthscales() * inputs.scale[:, 0]}
        if level:
            slope = part.site.below.slopes[-1].mean(-1).round(decimals=9)
            figures["rho"] = slope * (unit / self.data.outputs[level - 1].scale).T
        return figures | noise_figures(part, unit)

    def upper_figures(self, level: int) -> dict[str, Tensor]:
        part, unit = self.parts[level], self.data.outputs[level].scale
        shares = zip(members(level), part.shares.round(decimals=3).unsqueeze(1), strict=True)
        figures = self.plain_figures(part, level) | {f"weight of {one.name}": share for one, share in shares}
        if part.y.shape[-1] < findings.FEWEST_TO_LEAVE_OUT:
            return figures
        errors = (part.errors.T * unit).unsqueeze(0)
        return figures | {
            "leave-one-out RMSE alone": errors[..., 0],
            "leave-one-out RMSE with help, by level": errors[..., 1:-1],
        }

    def summary(self) -> Summary:
        """Return what was learned, in the user's units, with what it means in plain words."""
        summary = super().summary()
        if "advice" not in (kept := vars(self.parts)):  # it costs a fit, and must go when the parts do
            kept["advice"] = log_advice(self)
        return replace(summary, findings=findings.of(self, summary.names) + kept["advice"])

    def _wild(self, level: int, runs: StandardRuns) -> Tensor:
        """Return `_wild_values` in the order of the level's sorted runs."""
        return self._wild_values(level).take_along_dim(runs.rank.argsort(-1), -1)

    def _wild_values(self, level: int) -> Tensor:
        doubted = self.robust and self.data.given_noise(level, self.noise) is None
        return outliers.wild(self.data.layout.flatten_outputs(self.data.levels[level].y)) & doubted

    def _tamed(self, level: int) -> Runs:
        """Return a level's runs with the median in place of each wild value."""
        runs, y = self.data.levels[level], self.data.layout.flatten_outputs(self.data.levels[level].y)
        tame = torch.where(self._wild_values(level), y.median(-1, keepdim=True).values, y)
        return runs._replace(y=self.data.layout.restore(tame).reshape(runs.y.shape))


def _adopt(level: LinkedLevel, space: MemberSpace, mixture: Mixture) -> None:
    space.freeze(mixture.values)
    level.condition()
    level.shares = mixture.shares
    level.errors = mixture.residuals.where(level.sound, torch.nan).square().nanmean(-1).sqrt()
