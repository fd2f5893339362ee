"""`auto`: at each level, a weighted mixture of the ways in which it may follow from those below."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from mfzoo.errors import MfzooWarning
from mfzoo.models.curves import grids
from mfzoo.models.ensemble import findings, outliers
from mfzoo.models.ensemble.members import MemberSpace, members
from mfzoo.models.ensemble.weighing import Mixture, weigh
from mfzoo.models.levels.describe import noise_figures
from mfzoo.models.levels.linked import LinkedLevel
from mfzoo.models.log_advice import log_advice
from mfzoo.models.recursive import RecursiveModel
from mfzoo.models.summary import Summary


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
        self.__dict__.pop("_log_advice", None)
        if not self.names.levels:  # a table's reader has said so already
            for doubt in findings.on_order(self.data):
                warnings.warn(doubt, MfzooWarning, stacklevel=4)
        return self

    def plain_level(self, level: int) -> LinkedLevel:
        runs = self.runs(level)
        return LinkedLevel(runs, self.new_trend(runs, level), list(self.parts)[:level])

    upper_level = plain_level

    def fit_part(self, part: Any, stage: int, rng: np.random.Generator) -> dict[str, Tensor]:
        if self.is_large(stage):
            return super().fit_part(part, stage, rng)
        below, own = self.data.outputs[max(stage - 1, 0)], self.data.outputs[stage]
        space = MemberSpace(part, below.scale / own.scale)
        mixture = weigh(part, space, self.effort, rng)
        _adopt(part, space, mixture)
        doubted = self.robust and part.noise.learned and part.y.shape[-1] >= outliers.FEWEST_RUNS
        if doubted and (discount := outliers.suspects(part)).any():
            part.discount = discount
            without = weigh(part, space, self.effort, rng)
            _adopt(part, space, without)
            part.discount = discount * outliers.proven(part)
            _adopt(part, space, without.where(part.discount.any(-1), mixture))
        return {
            "largest_weight": part.shares.amax(0),
            "discounted_runs": (part.discount > 0).double().sum(-1),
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
        errors = (part.errors.T * unit).unsqueeze(0)
        return figures | {
            "leave-one-out RMSE alone": errors[..., 0],
            "leave-one-out RMSE with help, by level": errors[..., 1:],
        }

    def summary(self) -> Summary:
        """Return what was learned, in the user's units, with what it means in plain words."""
        summary = super().summary()
        return replace(summary, findings=findings.of(self, summary.names) + self._log_advice)

    @cached_property
    def _log_advice(self) -> list[str]:
        return log_advice(self)


def _adopt(level: LinkedLevel, space: MemberSpace, mixture: Mixture) -> None:
    space.freeze(mixture.values)
    level.condition()
    sound = level.discount == 0
    level.shares = mixture.shares
    level.errors = mixture.residuals.where(sound, torch.nan).square().nanmean(-1).sqrt()
