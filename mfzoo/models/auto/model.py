"""The options of `auto`, and the levels that they choose. The equations are in `__init__.py`."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.categories import labels_by_column
from mfzoo.data.coverage import between_neighbours
from mfzoo.data.levels import Runs
from mfzoo.data.model_file import section
from mfzoo.data.scaling import StandardRuns
from mfzoo.data.times import as_lists
from mfzoo.errors import MfzooWarning
from mfzoo.gp.named_kernels import built_for
from mfzoo.gp.sparse.kernel import smooth_and_rough
from mfzoo.gp.sparse.level import SparsePrior
from mfzoo.inference.estimators import Estimator, Metrics
from mfzoo.models.auto import findings
from mfzoo.models.auto.corroboration import Corroboration
from mfzoo.models.auto.estimator import EnsembleEstimator
from mfzoo.models.auto.gross import sentinels
from mfzoo.models.auto.level import LinkedLevel
from mfzoo.models.auto.log_advice import log_advice
from mfzoo.models.auto.screening import local_outliers
from mfzoo.models.auto.set_aside import SetAside
from mfzoo.models.families.docstrings import with_all_options
from mfzoo.models.families.recursive import RecursiveModel
from mfzoo.surrogate.expected_error import REGION_POINTS
from mfzoo.surrogate.summary import EXPECTED_RMSE, Summary
from mfzoo.surrogate.training_set import TrainingSet

_TRIAL_POINTS = 64
_OWN_SHARE = 0.25  # of the top level's squared leave-one-out error, which has a run less among very few


@with_all_options
@dataclass(kw_only=True, eq=False)
class Auto(RecursiveModel):
    """The default model: at each level, a weighted mixture of kriging, AR(1) and nonlinear links.

        fₗ(x) = δ(x) + Σⱼ [ρⱼ(x) fⱼ(x) + γⱼ(x) fⱼ(x)²] + g(x, f₀(x), ..., fₗ₋₁(x)) + trend

    The sum is over the levels below, and δ and g are GPs. Each member of the mixture holds some of these
    terms at zero. Members are weighed by their evidence and their leave-one-out density. The manual's page
    "How the models work" lists the members, and the rules for weights and outliers.

    Args:
        robust: discount a few runs that the others contradict, at levels whose noise is learned.
        times: marks the outputs as curves, and so turns the model into time-series.
        restarts: how many starts the search polishes for each member; 2 by default.
        samples: how many sets of hyperparameters to average over. By default 32 up to 25 runs, and fewer for
            more. A lowest level of more than 48 runs and 20 for each input, under another, then takes each
            member at its posterior mode.

    References:
        M. C. Kennedy, A. O'Hagan. *Predicting the output from a complex computer code when fast
        approximations are available*. Biometrika 87, 2000.
        K. Cutajar, M. Pullin, A. Damianou, N. D. Lawrence, J. González. *Deep Gaussian processes for
        multi-fidelity modeling*. arXiv, 2019.

    Example:
        >>> model = mfzoo.fit(levels, Auto(robust=False))
    """

    name = "auto"
    takes_gradients = True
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
        return super().baseline() | {"model": self.name}

    def scale(self, runs: list[Runs]) -> TrainingSet:
        """Scale the runs as they are with the median in place of each gross outlier."""
        data = super().scale(runs)
        self._set_aside = [
            SetAside.of(data, level, self._is_robust(data, level), self.logged_outputs)
            for level in range(len(runs))
        ]
        imputed = [each.imputed(data, level) for level, each in enumerate(self._set_aside)]
        return replace(super().scale(imputed), levels=runs)

    def own_state(self) -> dict[str, Tensor]:
        return {
            f"set_aside.{level}.{name}": value
            for level, each in enumerate(self._set_aside)
            for name, value in each._asdict().items()
        }

    def load_state_dict(self, state_dict: Mapping[str, Tensor], *args: Any, **kwargs: Any) -> None:
        data, self._set_aside = TrainingSet.restore(dict(state_dict)), []
        with torch.inference_mode(False):
            for level in range(len(data.levels)):
                stored = section(dict(state_dict), f"set_aside.{level}")
                robust = self._is_robust(data, level)
                each = SetAside(**stored) if stored else SetAside.as_in_version_1(data, level, robust)
                self._set_aside.append(SetAside(each.gross.clone(), each.held.clone()))
        super().load_state_dict(state_dict, *args, **kwargs)

    def check_data(self) -> None:
        super().check_data()
        if not self.names.levels:  # a table's reader has said so already
            for message in findings.on_order(self.data):
                warnings.warn(message, MfzooWarning, stacklevel=5)
        for level, runs in enumerate(self.data.levels if self.robust else ()):
            y = self.data.layout.flatten_outputs(runs.y)
            if not self._is_robust(self.data, level) and len(found := y[sentinels(y)]):
                label = self._level_label(level)
                message = (
                    f"Level {label} has the value {found[0]:g}, which looks like the mark of a failed run. "
                    "Its noise is given, so the fit keeps it. Leave that run out if it is no result."
                )
                warnings.warn(message, MfzooWarning, stacklevel=5)

    def runs(self, level: int) -> StandardRuns:
        runs = super().runs(level)
        return runs._replace(y=runs.y.masked_fill(self._masked(level, runs), 0.0))

    def exact_level(self, level: int) -> LinkedLevel:
        runs = self.runs(level)
        return LinkedLevel(
            runs,
            self.new_trend(runs, level),
            list(self.parts),
            self._masked(level, runs),
            self._set_aside[level].held,
        )

    def sparse_prior(self, level: int) -> SparsePrior:
        """Return one prior in place of the mixture, in which the runs choose the smoothness and the link."""
        runs = self.runs(level)
        kernel = built_for(self.device, lambda: smooth_and_rough(self.data.width, level))
        trend, robust = self.new_trend(runs, level), self.robust and runs.noise is None
        find = partial(_with_local_outliers, self._masked(level, runs)) if robust else None
        rho = trend.constant(runs.x) if level else None
        return SparsePrior(kernel, trend, rho, level, outliers=find, held=self._set_aside[level].held)

    def estimator_of(self, stage: int) -> Estimator:
        data, runs = self.data, super().runs(stage)
        certain = sentinels(data.layout.flatten_outputs(data.levels[stage].y), self.logged_outputs)
        return EnsembleEstimator(
            "average",
            self.restarts,
            self.samples,
            robust=self.robust,
            unit_rho=data.outputs[max(stage - 1, 0)].scale / data.outputs[stage].scale,
            region=data.standard_inputs(self.spanning_points(_TRIAL_POINTS)),
            corroboration=Corroboration(data, stage),
            doubted=runs.y.where(self._masked(stage, runs) & ~_sorted(certain, runs), 0.0),
        )

    def fit_part(self, part: Any, stage: int, rng: np.random.Generator) -> Metrics:
        metrics = super().fit_part(part, stage, rng)
        if part.outliers.any():
            for message in findings.on_outliers(self._fitted([*self.parts, part]), stage):
                warnings.warn(self._named(message), MfzooWarning, stacklevel=6)
        return metrics

    def least_squared_error(self) -> Tensor | None:
        """Left-out runs show the error near a sharp feature, which stationary kernels understate."""
        if any(part.approximate for part in self.parts):
            return None
        *lower, own = (part.left_out_excess() for part in self.parts)
        slopes = (self.top.of_runs(slope).square().mean((0, -1)) for slope in self.top.points.below.slopes)
        carried = sum((slope * excess for slope, excess in zip(slopes, lower, strict=True)), 0 * own)
        least = carried.maximum(_OWN_SHARE * own) * self.data.outputs[-1].scale[:, 0].square()
        layout = self.data.layout
        return least.view((*layout.batch, layout.outputs) if layout.output_axis else layout.batch)

    def counted_runs(self) -> Tensor | bool:
        return ~self.top.outliers if self.top.approximate else self.top.inliers | self.top.copies

    def describe(self) -> Summary:
        summary = super().describe()
        if "advice" not in (kept := vars(self.parts)):  # it costs a fit, and must go when the parts do
            kept["advice"] = log_advice(self)
        expected = summary.levels[self.num_levels - 1][EXPECTED_RMSE].reshape(-1)
        fitted = self._fitted(list(self.parts))
        if fitted.leads is not None and any(part.outliers.any() for part in self.parts):
            expected = np.array(
                [self._error_away_from_outliers(output) for output in range(self.num_outputs)]
            )
        beyond = float(
            self.outside_runs(self.spanning_points(REGION_POINTS), self.num_levels - 1).double().mean()
        )
        found = findings.of(fitted, expected, beyond)
        found += [*self._on_the_box(fitted), *kept["advice"]]
        weights = list(findings.on_weights(fitted))
        return replace(
            summary, findings=found, notes=summary.notes + weights, method=summary.method + weights
        )

    def _on_the_box(self, fitted: findings.Fitted) -> list[str]:
        if fitted.leads is None or labels_by_column(self.names):
            return []
        box = self.spanning_points(REGION_POINTS)
        runs, standard_box = (self.data.standard_inputs(x)[0] for x in (self.known_inputs(), box))
        if (between := between_neighbours(runs, standard_box)) is None:
            return []
        errors = (
            self.expected_rmse(x).reshape(-1).tolist()
            for x in (None, self.data.inputs.restore(between[None])[0])
        )
        return list(findings.on_the_box(fitted, *errors))

    def _error_away_from_outliers(self, output: int) -> float:
        """The doubt near an outlier is the same with cheap runs and without, and would hide their effect."""
        x = self.spanning_points(REGION_POINTS)
        standard, near = self.data.standard_inputs(x)[output], torch.zeros_like(x[:, 0], dtype=torch.bool)
        for part in (part for part in self.parts if not part.approximate):
            near |= part.outliers[output, torch.cdist(standard, part.x[output]).argmin(-1)]
        return float(self.expected_rmse(x[~near | near.all()]).reshape(-1)[output])

    def _named(self, message: str) -> str:
        """A lone output may be one of several, or a logarithm, in a model that stands around this one."""
        return f"{self.names.outputs[0]}: {message}" if len(self.names.outputs) == 1 else message

    def _fitted(self, levels: list[Any]) -> findings.Fitted:
        ranks = [self.runs(level).rank for level in range(len(levels))]
        return findings.Fitted(levels, ranks, self.data, self.names, self.run_numbers)

    def _masked(self, level: int, runs: StandardRuns) -> Tensor:
        """Return a level's gross outliers in the order of its sorted runs."""
        return _sorted(self._set_aside[level].gross, runs)

    def _is_robust(self, data: TrainingSet, level: int) -> bool:
        return self.robust and data.given_noise(level, self.noise) is None


def _sorted(values: Tensor, runs: StandardRuns) -> Tensor:
    return values.take_along_dim(runs.rank.argsort(-1), -1)


def _with_local_outliers(masked: Tensor, x: Tensor, y: Tensor) -> Tensor:
    return masked | local_outliers(x, y)
