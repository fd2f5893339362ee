"""The options and steps common to the models that are made of GPs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import numpy as np
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import StandardRuns
from mfzoo.errors import DataError, OptionError
from mfzoo.gp import memory
from mfzoo.gp.basis import Basis, BasisFunction
from mfzoo.gp.exact import ExactLevel
from mfzoo.gp.hyperparameters import kernel_figures, noise_figures, trend_figures
from mfzoo.gp.noise import Noise
from mfzoo.gp.sparse.describe import large_figures, large_note
from mfzoo.gp.sparse.level import MARK, Form, LargeLevel
from mfzoo.inference.estimators import Effort, estimate
from mfzoo.kernels.dense import scaled
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.options import KernelName, LevelNoise, base_kernel, on_cpu

MOST_EXACT = 3000  # runs of one level
_SCALABLE = "auto, ar1, nargp, hyperkriging or kriging"
_FORCE = "Let the option approximate be true for that level"


@dataclass(kw_only=True, eq=False)
class GaussianProcessModel(Surrogate):
    """A model made of GPs, the last of which holds the top level's runs last.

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
        approximate: fit a level by inducing runs and nearest neighbours, in time and memory that grow in
            proportion to its runs. By default a level of more than 3,000 runs is, unless the model is joint.
            A list has a choice for each level.
        transform: `log` fits the logarithm of positive outputs, and predicts in their own units.
    """

    # How many matrices of runs by runs an exact level's search holds at once, as measured.
    working_matrices: ClassVar[int] = 12

    kernel: KernelName | Kernel = "gaussian"
    trend: Literal["none", "constant", "linear", "quadratic"] | BasisFunction = "constant"
    noise: LevelNoise | list[LevelNoise] = "learned"
    estimator: Literal["average", "ml", "reml", "loo"] = "average"
    samples: int | None = None
    restarts: int | None = None
    approximate: Literal["auto"] | bool | list[bool] = "auto"
    transform: Literal["none", "log"] = "none"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._stored_large: dict[int, bool] = {}
        if self.approximate != "auto" and np.any(self.approximate) and not self.can_approximate:
            raise OptionError(
                f"This {self.name} model is always exact. For approximate=True, use {_SCALABLE}."
            )

    @property
    def can_approximate(self) -> bool:
        """Whether each stage fits one level, which may then be a large one."""
        return True

    def is_large(self, level: int) -> bool:
        """Tell whether a level is approximated. One that was loaded stays what it was when it was fitted."""
        choice = self.approximate[level] if isinstance(self.approximate, list | tuple) else self.approximate
        wanted = self.data.levels[level].size > MOST_EXACT if choice == "auto" else bool(choice)
        return self._stored_large.get(level - self.modelled_levels[0], self.can_approximate and wanted)

    def exact_sizes(self) -> list[int]:
        """Return how many runs each exact GP holds."""
        return [self.data.levels[level].size for level in self.modelled_levels if not self.is_large(level)]

    def prepare(self, levels: Any, seed: int = 0) -> Self:
        self._stored_large = {}
        super().prepare(levels, seed)
        if isinstance(self.approximate, list | tuple) and len(self.approximate) != self.num_levels:
            counts = f"{len(self.approximate)} entries for {self.num_levels} levels"
            raise OptionError(f"approximate has {counts}. Give one for each level.")
        self._check_memory()
        return self

    def load_state_dict(self, state_dict: Mapping[str, Tensor], *args: Any, **kwargs: Any) -> None:
        stages = range(int(state_dict["finished"]))
        self._stored_large = {stage: f"parts.{stage}.{MARK}" in state_dict for stage in stages}
        super().load_state_dict(state_dict, *args, **kwargs)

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

    def plain_form(self, runs: StandardRuns, level: int) -> Form:
        """Return the form of a large level that stands alone."""
        return Form(self.new_kernel(), self.new_trend(runs, level))

    def large_figures(self, part: LargeLevel, level: int) -> dict[str, Tensor]:
        return large_figures(part, self.data.inputs, self.data.outputs[: level + 1])

    def plain_figures(self, part: ExactLevel, level: int) -> dict[str, Tensor]:
        inputs, outputs = self.data.inputs, self.data.outputs[level]
        kernel = kernel_figures(part.covar_module, inputs, outputs.scale)
        return (
            trend_figures(part.trend, part.trend_coefficients(), inputs, outputs)
            | kernel
            | noise_figures(part, outputs.scale)
        )

    def fit_part(self, part: Any, stage: int, rng: np.random.Generator) -> dict[str, Tensor]:
        if isinstance(part, LargeLevel):
            return part.fit(self.restarts, rng)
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
        return self._estimator_notes() + self.large_notes()

    def large_notes(self) -> list[str]:
        parts = zip(self.stage_names(), self.parts, strict=True)
        return [large_note(name, part) for name, part in parts if isinstance(part, LargeLevel)]

    def _estimator_notes(self) -> list[str]:
        if self.estimator != "average":
            return [
                f"The hyperparameters are point estimates ({self.estimator}); intervals ignore their error."
            ]
        counts = zip(self.stage_names(), self.parts, strict=True)
        listed = ", ".join(f"{len(part.weights)} for {name}" for name, part in counts)
        return [f"Predictions average over samples of the hyperparameters: {listed}."]

    def _check_memory(self) -> None:
        sizes, problems = self.exact_sizes(), len(self.data.inputs.scale)
        samples = [self.effort.samples_for(n, n) if self.estimator == "average" else 1 for n in sizes]
        needed = memory.exact_bytes(sizes, [count * problems for count in samples], self.working_matrices)
        scalable = _FORCE if self.can_approximate else f"Use {_SCALABLE}, which scale"
        batch = f" for each of {problems:,} outputs or problems" * (problems > 1)
        what = f"An exact {self.name} fit of {max(sizes, default=0):,} runs{batch}"
        memory.require(needed, self.device, what, f"{scalable}, or fit fewer at a time")
