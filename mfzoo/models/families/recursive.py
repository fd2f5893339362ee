"""Models that are fitted level by level, from the lowest up."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from mfzoo.data.dataset import Names
from mfzoo.data.gradients import observations_of
from mfzoo.data.levels import Runs
from mfzoo.errors import DataError, MfzooWarning, OptionError
from mfzoo.gp.exact import ExactLevel
from mfzoo.gp.level import Hyperparameters, Level
from mfzoo.gp.noise import Noise
from mfzoo.gp.posterior import Posterior
from mfzoo.gp.smoothing import SmoothedPosterior, Smoother
from mfzoo.gp.sparse.level import MARK, SparseLevel, SparsePrior
from mfzoo.gp.thinning import is_well_determined, keep_two_samples
from mfzoo.inference.estimators import Metrics
from mfzoo.models.families.gaussian_process import GaussianProcessModel

MOST_EXACT = 3000  # runs of one level
_POOR_GRADIENTS = 0.3  # their noise, as a share of their size


@dataclass(kw_only=True, eq=False)
class RecursiveModel(GaussianProcessModel):
    """A model in which each level is predicted from the runs at and below it.

    A stage builds one level and fits it. A subclass says what the levels above the lowest are, in
    `exact_level` and, for very many runs, in `sparse_prior`. The levels below are then in `self.parts`.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._stored_sparse: dict[int, bool] = {}

    def exact_level(self, level: int) -> Level:
        """Build a level as an exact GP. Here it is kriging of its own runs."""
        runs = self.runs(level)
        kernel, trend = self.new_kernel(), self.new_trend(runs, level)
        return ExactLevel(runs.x, runs.y, kernel, trend, Noise([runs]), derivatives=runs.derivatives)

    def sparse_prior(self, level: int) -> SparsePrior:
        """Return the prior of a level that is a sparse GP. Here it is that of kriging."""
        return SparsePrior(self.new_kernel(), self.new_trend(self.runs(level), level))

    def new_part(self, stage: int) -> Any:
        part = self.new_level(stage)
        part.absent = self.data.absent(self.modelled_levels[stage])
        return part

    def new_level(self, stage: int) -> Level:
        level = self.modelled_levels[stage]
        if self._is_sparse(stage):
            return SparseLevel(self.runs(level), self.sparse_prior(level), list(self.parts))
        return self.exact_level(level)

    def check_data(self) -> None:
        if any(self._has_gradients(level) for level in self.modelled_levels):
            self.check_gradients()
        super().check_data()

    def check_gradients(self) -> None:
        """Refuse options that do not suit runs with gradients."""
        if not isinstance(self.kernel, str) or self.kernel.startswith("matern12"):
            raise OptionError(
                "Gradients need a kernel whose derivatives are known: gaussian, matern32 or matern52, or a "
                "product form of those. matern12 has none."
            )
        has_them = [self._has_gradients(level) for level in self.modelled_levels]
        for stage, level in enumerate(self.modelled_levels):
            if any(has_them[stage:]) and self._is_sparse(stage):
                raise DataError(
                    f"Level {self._level_label(level)} is approximate, and then "
                    f"neither it nor a level above it takes gradients. Give it at most {MOST_EXACT:,} runs, "
                    "or fit it exactly with approximate=False."
                )

    def fit_part(self, part: Any, stage: int, rng: np.random.Generator) -> Metrics:
        metrics = super().fit_part(part, stage, rng)
        if self._is_thinned(part, stage):
            keep_two_samples(part)
            self.warm_start.of(stage).leave(part.sampled())
        if self.takes_gradients and self._has_gradients(self.modelled_levels[stage]):
            self._warn_of_poor_gradients(part, self.modelled_levels[stage])
        return metrics

    def _has_gradients(self, level: int) -> bool:
        return self.data.levels[level].gradients is not None

    def _is_thinned(self, part: Any, stage: int) -> bool:
        """Only a plain GP of the lowest level is, under another, and unless the user has set `samples`."""
        under_another = stage == 0 and len(self.modelled_levels) > 1
        plain = type(part) is ExactLevel and part.observations is None and isinstance(self.kernel, str)
        by_default = self.estimator == "average" and self.samples is None
        return under_another and plain and by_default and is_well_determined(*part.x.shape[-2:])

    def _warn_of_poor_gradients(self, part: Any, level: int) -> None:
        if (noise := part.noise.of_gradients().quantile(0.5, 0).max()) > _POOR_GRADIENTS:
            message = (
                f"The gradients of level {self._level_label(level)} agree poorly "
                f"with its values: the fit gives them a noise of {noise:.0%} of their size. Check their "
                "signs, units and order against a finite difference. If they are right, the runs are too far "
                "apart to resolve the function."
            )
            warnings.warn(message, MfzooWarning, stacklevel=7)

    def stage_names(self) -> list[str]:
        return [f"level {level}" for level in self.modelled_levels]

    def level(self, index: int) -> Any:
        """Return a fitted level."""
        return self.parts[self.modelled_levels.index(index)]

    def level_posterior(self, x: Tensor, level: int) -> Posterior:
        return self.level(level).posterior(self.data.as_seen_by(level, x))

    def posterior_given_runs(self, x: Tensor, level: int, highest: int) -> Posterior:
        plain = self.level_posterior(x, level)
        if len(self.parts) == 1 or not all(part.carries_errors for part in self.parts[1:]):
            return plain
        if "smoother" not in (kept := vars(self.parts)):  # it must go when the parts do
            kept["smoother"] = Smoother(list(self.parts))
        return SmoothedPosterior(plain, kept["smoother"], highest)

    @property
    def is_recursive(self) -> bool:
        return True

    def hyperparameters(self, level: int) -> Hyperparameters:
        return self.level(level).describe(self.data.inputs, self.data.outputs[: level + 1])

    @property
    def can_approximate(self) -> bool:
        return True

    @property
    def differentiable(self) -> bool:
        return all(part.differentiable for part in self.parts)

    def exact_sizes(self) -> list[int]:
        stages = enumerate(self.modelled_levels)
        return [
            observations_of(self.data.levels[level]) for stage, level in stages if self.is_exact_gp(stage)
        ]

    def is_exact_gp(self, stage: int) -> bool:
        return not self._is_sparse(stage)

    def read(self, levels: Any) -> tuple[list[Runs], Names]:
        self._stored_sparse = {}
        return super().read(levels)

    def load_state_dict(self, state_dict: Mapping[str, Tensor], *args: Any, **kwargs: Any) -> None:
        stages = range(int(state_dict["finished"]))
        self._stored_sparse = {stage: f"parts.{stage}.{MARK}" in state_dict for stage in stages}
        super().load_state_dict(state_dict, *args, **kwargs)

    def _is_sparse(self, stage: int) -> bool:
        """A level that was loaded stays what it was when it was fitted."""
        level = self.modelled_levels[stage]
        choice = self.approximate[level] if isinstance(self.approximate, list | tuple) else self.approximate
        wanted = self.data.levels[level].size > MOST_EXACT if choice == "auto" else bool(choice)
        return self._stored_sparse.get(stage, self.can_approximate and wanted)
