"""The options and steps common to the models that are made of GPs."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.levels import Runs
from mfzoo.data.scaling import StandardRuns
from mfzoo.errors import DataError, OptionError
from mfzoo.gp import memory
from mfzoo.gp.basis import Basis, BasisFunction
from mfzoo.gp.named_kernels import KernelName, built_for, scaled_kernel
from mfzoo.inference.estimators import Estimator, Metrics
from mfzoo.surrogate.options import LevelNoise, LogInputs
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.scalar import ScalarSurrogate
from mfzoo.surrogate.training_set import TrainingSet

_SCALABLE = "auto, ar1, nargp, hyperkriging or kriging"
_FORCE = "Let the option approximate be true for that level"


@dataclass(kw_only=True, eq=False)
class GaussianProcessModel(ScalarSurrogate):
    """A model made of GPs.

    Args:
        kernel: `gaussian`; the radial `matern12`, `matern32` or `matern52`; one of those with `-product`, a
            product over the inputs; or any GPyTorch kernel. Named kernels have a length scale for each input.
        trend: `constant`, `linear`, `quadratic`, `none` (the runs' mean), or a function from (rows, d) inputs
            in the user's units to (rows, p) terms, to which a constant is added. The error of its
            coefficients is part of the variance.
        noise: `learned`, `zero` or a known variance, or a list of these with one for each level. A variance
            for each run goes with the data, as (X, y, noise).
        estimator: `average` over the hyperparameters, or take those that maximise the likelihood (`ml`), the
            restricted likelihood (`reml`) or the leave-one-out density (`loo`).
        samples: how many sets of hyperparameters to average over. By default 32 up to 25 runs, falling to 4,
            and the posterior mode alone above 512 runs. A lowest level of more than 48 runs and 20 for
            each input, under another, then keeps the two that stand best for all.
        restarts: how many starts the search polishes. By default 8, falling to 3 for many runs, and up to
            three times that for a point estimate of many hyperparameters.
        approximate: fit a level by inducing runs and nearest neighbours, in time and memory that grow in
            proportion to its runs. By default a level of more than 3,000 runs is, unless the model is joint.
            A list has a choice for each level.
        transform: `log` fits the logarithm of positive outputs, and predicts in their own units.
        log_inputs: the names or indices of positive inputs that act by their logarithm, as one that spans
            decades often does. They are still given in their own units.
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
    log_inputs: LogInputs = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.approximate != "auto" and np.any(self.approximate) and not self.can_approximate:
            raise OptionError(
                f"This {self.name} model is always exact. For approximate=True, use {_SCALABLE}."
            )

    @property
    def can_approximate(self) -> bool:
        """Whether a level may be a sparse GP."""
        return False

    @abstractmethod
    def exact_sizes(self) -> list[int]:
        """Return how many runs each exact GP holds."""

    def scale(self, runs: list[Runs]) -> TrainingSet:
        """The papers' estimators have no priors to suit, and take each level at unit variance."""
        lowest = self.lowest_level(len(runs))
        return TrainingSet.scale(runs, lowest, self.names, self.log_inputs, widen=self.estimator == "average")

    def check_data(self) -> None:
        if isinstance(self.approximate, list | tuple) and len(self.approximate) != self.num_levels:
            counts = f"{len(self.approximate)} entries for {self.num_levels} levels"
            raise OptionError(f"approximate has {counts}. Give one for each level.")
        self._check_memory()

    def estimator_of(self, stage: int) -> Estimator:
        return Estimator(self.estimator, self.restarts, self.samples)

    def runs(self, level: int) -> StandardRuns:
        return self.data.standard(level, self.noise)

    def new_kernel(self) -> Kernel:
        """Return the chosen kernel on the inputs, with an output scale."""
        return built_for(self.device, lambda: scaled_kernel(self.kernel, self.data.width))

    def new_trend(self, runs: StandardRuns, level: int) -> Basis:
        trend, size = Basis(self.trend, runs.x, self.data.inputs), runs.y.shape[-1]
        derivatives = 0 if runs.derivatives is None else runs.derivatives.run.shape[-1]
        if trend.size > 1 and trend.rank >= size + derivatives:
            raise DataError(
                f"The trend has {trend.size} terms, too many for the {size} runs of level "
                f"{self._level_label(level)}. Choose a simpler trend, or add runs."
            )
        return trend

    def fit_part(self, part: Any, stage: int, rng: np.random.Generator) -> Metrics:
        start = self.warm_start.of(stage)
        metrics = part.fit(replace(self.estimator_of(stage), start=start), rng)
        if self.estimator == "average" and (sampled := part.sampled()) is not None:
            start.leave(sampled)
        return metrics

    def reused_part(self, stage: int) -> Any:
        start = self.warm_start.of(stage)
        if start.sampled is None or not (part := self.new_part(stage)).reuse(start.sampled):
            return None
        start.leave(start.sampled)
        return part

    @property
    def top(self) -> Any:
        """The fitted GP whose last runs are the top level's."""
        return self.parts[-1]

    def left_out(self, noise: bool) -> Prediction:
        """The hyperparameters were sampled given every run. Dividing each sample's weight by its density of a
        run gives their posterior without that run (Gelfand, Dey and Chang, 1992)."""
        runs = self.runs(self.num_levels - 1)

        def at_top(noise: bool) -> list[Tensor]:
            return [values[..., -runs.y.shape[-1] :] for values in self.top.leave_one_out(noise)]

        means, variances = at_top(True)
        log_densities = -((runs.y - means).square() / variances + variances.log()) / 2
        weights = (
            self.top.weights.log().unsqueeze(-1) - log_densities.nan_to_num() * self.counted_runs()
        ).softmax(0)
        parts = weights, means, variances if noise else at_top(False)[1]
        weights, means, variances = (part.take_along_dim(runs.rank[None], -1) for part in parts)
        return self.in_users_units(weights, means, variances, -1)

    def counted_runs(self) -> Tensor | bool:
        """Return which of the top level's `(N, n)` runs had a say in its hyperparameters."""
        return True

    def notes(self) -> list[str]:
        counts = ", ".join(f"{len(part.weights)} for {name}" for name, part in self._named_parts())
        averaged = f"Predictions average over samples of the hyperparameters: {counts}."
        return [averaged] if self.estimator == "average" else []

    def cautions(self) -> list[str]:
        point = f"The hyperparameters are point estimates ({self.estimator}); intervals ignore their error."
        own = [note for name, part in self._named_parts() for note in part.notes(name)]
        return own if self.estimator == "average" else [point, *own]

    def _level_label(self, level: int) -> str:
        return self.names.levels_or_numbers(self.num_levels)[level]

    def _named_parts(self) -> list[tuple[str, Any]]:
        return list(zip(map(self.stage_label, self.stage_names()), self.parts, strict=True))

    def _check_memory(self) -> None:
        sizes, problems = self.exact_sizes(), len(self.data.inputs.scale)
        samples_for = Estimator(samples=self.samples).samples_for
        samples = [samples_for(n, n) if self.estimator == "average" else 1 for n in sizes]
        needed = memory.exact_bytes(sizes, [count * problems for count in samples], self.working_matrices)
        scalable = _FORCE if self.can_approximate else f"Use {_SCALABLE}, which scale"
        batch = f" for each of {problems:,} outputs or problems" if problems > 1 else ""
        what = f"An exact {self.name} fit of {max(sizes, default=0):,} runs{batch}"
        memory.require(needed, self.device, what, f"{scalable}, or fit fewer at a time")
