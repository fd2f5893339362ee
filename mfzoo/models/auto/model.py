"""The options of `auto`, and the levels that they choose. The equations are in `__init__.py`."""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import torch
from torch import Tensor

from mfzoo.data.levels import Runs
from mfzoo.data.scaling import StandardRuns
from mfzoo.data.times import as_lists
from mfzoo.errors import MfzooWarning
from mfzoo.gp.named_kernels import built_for
from mfzoo.gp.sparse.kernel import smooth_and_rough
from mfzoo.gp.sparse.level import SparsePrior
from mfzoo.inference.estimators import Estimator
from mfzoo.models.auto import findings, outliers
from mfzoo.models.auto.estimator import EnsembleEstimator
from mfzoo.models.auto.level import LinkedLevel
from mfzoo.models.auto.log_advice import log_advice
from mfzoo.models.auto.screening import local_outliers
from mfzoo.models.families.recursive import RecursiveModel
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
        self.__dict__["times"] = as_lists(self.times)
        super().__post_init__()

    def baseline(self) -> dict[str, Any]:
        return {"model": self.name}

    def scale(self, runs: list[Runs]) -> TrainingSet:
        """Scale the runs as they are with the median in place of each gross outlier."""
        data, imputed = super().scale(runs), []
        for level, made in enumerate(runs):
            y = data.layout.flatten_outputs(made.y)
            y = torch.where(self._gross_outliers(data, level), y.median(-1, keepdim=True).values, y)
            imputed.append(made._replace(y=data.layout.restore(y).reshape(made.y.shape)))
        return replace(super().scale(imputed), levels=runs)

    def check_data(self) -> None:
        super().check_data()
        if not self.names.levels:  # a table's reader has said so already
            for message in findings.on_order(self.data):
                warnings.warn(message, MfzooWarning, stacklevel=5)

    def runs(self, level: int) -> StandardRuns:
        runs = super().runs(level)
        return runs._replace(y=runs.y.masked_fill(self._masked(level, runs), 0.0))

    def exact_level(self, level: int) -> LinkedLevel:
        runs = self.runs(level)
        return LinkedLevel(runs, self.new_trend(runs, level), list(self.parts), self._masked(level, runs))

    def sparse_prior(self, level: int) -> SparsePrior:
        """Return one prior in place of the mixture, in which the runs choose the smoothness and the link."""
        runs = self.runs(level)
        kernel = built_for(self.device, lambda: smooth_and_rough(self.data.width, level))
        trend, robust = self.new_trend(runs, level), self.robust and runs.noise is None
        find = partial(_with_local_outliers, self._masked(level, runs)) if robust else None
        return SparsePrior(kernel, trend, trend.constant(runs.x) if level else None, level, outliers=find)

    def estimator_of(self, stage: int) -> Estimator:
        unit_rho = self.data.outputs[max(stage - 1, 0)].scale / self.data.outputs[stage].scale
        return EnsembleEstimator(
            "average", self.restarts, self.samples, robust=self.robust, unit_rho=unit_rho
        )

    def describe(self) -> Summary:
        summary, ranks = super().describe(), [self.runs(level).rank for level in self.modelled_levels]
        if "advice" not in (kept := vars(self.parts)):  # it costs a fit, and must go when the parts do
            kept["advice"] = log_advice(self)
        found = findings.of(findings.Fitted(list(self.parts), ranks, self.data, summary.names))
        return replace(summary, findings=found + kept["advice"])

    def _masked(self, level: int, runs: StandardRuns) -> Tensor:
        """Return a level's gross outliers in the order of its sorted runs."""
        return self._gross_outliers(self.data, level).take_along_dim(runs.rank.argsort(-1), -1)

    def _gross_outliers(self, data: TrainingSet, level: int) -> Tensor:
        robust = self.robust and data.given_noise(level, self.noise) is None
        return outliers.gross(data.layout.flatten_outputs(data.levels[level].y)) & robust


def _with_local_outliers(masked: Tensor, x: Tensor, y: Tensor) -> Tensor:
    return masked | local_outliers(x, y)
