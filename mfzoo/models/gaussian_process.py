"""The options and steps common to the models that are made of exact GPs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import StandardRuns
from mfzoo.errors import DataError
from mfzoo.inference.estimators import Effort, estimate
from mfzoo.kernels.dense import scaled
from mfzoo.models.base import Surrogate
from mfzoo.models.levels.basis import Basis, BasisFunction
from mfzoo.models.levels.describe import kernel_figures, noise_figures, trend_figures
from mfzoo.models.levels.exact import ExactLevel
from mfzoo.models.levels.noise import Noise
from mfzoo.models.options import KernelName, LevelNoise, base_kernel, on_cpu


@dataclass(kw_only=True, eq=False)
class GaussianProcessModel(Surrogate):
    """A model made of exact GPs, the last of which holds the top level's runs last.

    Args:
        kernel: a name, for a kernel with a length scale per input, or any GPyTorch kernel. It sees the inputs
            scaled to [-0.5, 0.5] and the outputs to unit variance.
        trend: a polynomial, none (the runs' mean), or a function from (rows, d) inputs to (rows, p) terms,
            to which a constant is added.
        noise: learned, zero or a known variance, or a list of these with one for each level. A variance for
            each run goes with the data, as (X, y, noise).
        estimator: average over the hyperparameters, or take those that maximise the likelihood (ml), the
            restricted likelihood (reml) or the leave-one-out density (loo).
        samples: how many sets of hyperparameters to average over. By default 32 for a few runs, down to one
            above 512 runs.
        restarts: how many starts the search polishes. By default more for fewer runs.
    """

    kernel: KernelName | Kernel = "gaussian"
    trend: Literal["none", "constant", "linear", "quadratic"] | BasisFunction = "constant"
    noise: LevelNoise | list[LevelNoise] = "learned"
    estimator: Literal["average", "ml", "reml", "loo"] = "average"
    samples: int | None = None
    restarts: int | None = None

    @property
    def effort(self) -> Effort:
        return Effort(self.restarts, self.samples)

    def runs(self, level: int) -> StandardRuns:
        return self.data.standard(level, self.noise)

    def new_kernel(self) -> Kernel:
        """Return the chosen kernel on the inputs, with an output scale."""
        return on_cpu(lambda: scaled(base_kernel(self.kernel, self.data.width))).to(self.device)

    def new_trend(self, runs: StandardRuns, level: int) -> Basis:
        trend, size = Basis(self.trend, runs.x, self.data.inputs), runs.y.shape[-1]
        if trend.size > 1 and trend.rank >= size:
            raise DataError(
                f"The trend has {trend.size} terms, too many for the {size} runs of level {level}. "
                "Choose a simpler trend, or add runs."
            )
        return trend

    def plain_level(self, level: int) -> ExactLevel:
        """Return the GP of one level's runs alone."""
        runs = self.runs(level)
        return ExactLevel(runs.x, runs.y, self.new_kernel(), self.new_trend(runs, level), Noise([runs]))

    def plain_figures(self, part: ExactLevel, level: int) -> dict[str, Tensor]:
        inputs, outputs = self.data.inputs, self.data.outputs[level]
        kernel = kernel_figures(part.covar_module, inputs, outputs.scale)
        return (
            trend_figures(part.trend, part.trend_coefficients(), inputs, outputs)
            | kernel
            | noise_figures(part, outputs.scale)
        )

    def fit_part(self, part: ExactLevel, stage: int, rng: np.random.Generator) -> dict[str, Tensor]:
        figures = self.estimate(part, stage, rng)
        part.condition()
        return figures

    def estimate(self, part: ExactLevel, stage: int, rng: np.random.Generator) -> dict[str, Tensor]:
        return estimate(part, self.estimator, self.effort, rng)

    def left_out(self, noise: bool) -> tuple[Tensor, Tensor, Tensor]:
        part, rank = self.parts[-1], self.runs(self.num_levels - 1).rank
        means, variances = (
            values[..., -rank.shape[-1] :].take_along_dim(rank[None], -1)
            for values in part.leave_one_out(noise)
        )
        return part.weights, means, variances

    def notes(self) -> list[str]:
        if self.estimator != "average":
            return [
                f"The hyperparameters are point estimates ({self.estimator}); intervals ignore their error."
            ]
        counts = zip(self.stage_names(), self.parts, strict=True)
        listed = ", ".join(f"{len(part.weights)} for {name}" for name, part in counts)
        return [f"Predictions average over samples of the hyperparameters: {listed}."]
