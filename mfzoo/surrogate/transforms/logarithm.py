"""`transform="log"`: any model of the logarithm of positive outputs, which answers in their own units."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from mfzoo.data import missing
from mfzoo.data.dataset import Dataset, Names
from mfzoo.data.gradients import in_logarithms
from mfzoo.data.levels import Runs, as_levels
from mfzoo.errors import DataError, OptionError
from mfzoo.gp.level import Hyperparameters
from mfzoo.gp.posterior import Posterior
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.scalar import ScalarSurrogate
from mfzoo.surrogate.summary import Summary
from mfzoo.surrogate.training_set import TrainingSet, scaling_of_outputs
from mfzoo.surrogate.transforms.base import Inner, Wrapper
from mfzoo.surrogate.transforms.by_output import ByOutput
from mfzoo.surrogate.transforms.calibrated import calibrating
from mfzoo.surrogate.transforms.log_conditioning import ConditionsTheLogarithm
from mfzoo.surrogate.transforms.lognormal import LogNormalPosterior, LogNormalPrediction, exponential_draws
from mfzoo.wording import some

_UNIT_FREE = ("runs", "length scale by input", "coverage", "weight of", "calibrated", "relative")
_NOTE = 'The model is of the logarithm. What is marked "log" is in its units: 0.01 there is about 1%.'


@dataclass(kw_only=True, eq=False)
class Logarithm(ConditionsTheLogarithm, Wrapper):
    """What `mfzoo.fit` returns for a model with `transform="log"`."""

    name = "logarithm"

    @property
    def inner(self) -> ScalarSurrogate:
        """The fitted model of the logarithm."""
        self._require_fitted()
        self.parts[0].model.given_tensors = self.given_tensors
        return self.parts[0].model

    def untransformed(self) -> Surrogate:
        return self.inner

    def baseline(self) -> dict[str, Any]:
        return super().baseline() | {"transform": "log"}

    def read(self, levels: Any) -> tuple[list[Runs], Names]:
        return as_levels(levels, gaps=isinstance(levels, Dataset))

    def scale(self, runs: list[Runs]) -> TrainingSet:
        return TrainingSet(runs, self.input_scaling(runs), list(map(scaling_of_outputs, runs)))

    def stage_names(self) -> list[str]:
        return ["logarithm"]

    def new_part(self, stage: int) -> Inner:
        called = tuple(f"log {name}" for name in self.names.outputs_or_numbers(self.num_outputs))
        table = Dataset(list(map(self._logged, range(self.num_levels))), replace(self.names, outputs=called))
        plain = self.fresh(transform="none", noise="learned")  # a given noise goes with the runs
        model = ByOutput(model=plain) if missing.has_gaps(table) else calibrating(plain, self.names)
        model.logged_outputs = True
        return Inner(model.prepare(table, self.seed), list(range(self.num_outputs)))

    def posterior_given_runs(self, x: Tensor, level: int, highest: int) -> Posterior:
        scalings = self.inner.data.outputs[level], self.data.outputs[level]
        logarithm = self.inner.posterior_given_runs(x, level, highest)
        return LogNormalPosterior(logarithm, *scalings, self._given_noise(level))

    def left_out(self, noise: bool) -> Prediction:
        return LogNormalPrediction.of(self.inner.left_out(noise))

    def hyperparameters(self, level: int) -> Hyperparameters:
        return {_marked(name): values for name, values in self.inner.hyperparameters(level).items()}

    def notes(self) -> list[str]:
        return [_NOTE, *self.inner.notes()]

    def cautions(self) -> list[str]:
        return self.inner.cautions()

    def predictive(self, x: Tensor, level: int, noise: bool) -> Prediction:
        given = self._added(level, noise)
        return LogNormalPrediction.of(self.inner.predictive(x, level, noise and given is None), given)

    def draw(self, x: Tensor, count: int, level: int, noise: bool, seed: int) -> Tensor:
        given = self._added(level, noise)
        return exponential_draws(self.inner.draw(x, count, level, noise and given is None, seed), given, seed)

    def describe(self) -> Summary:
        """Return what was learned of the logarithm, and the leave-one-out error in the outputs' own units."""
        logs, own = self.inner.describe(), super().describe()
        for level, learned in logs.levels.items():
            own.levels[level] |= {_marked(name): values for name, values in learned.items()}
        head = f"{logs.names.outputs[0]}: " if self.num_outputs == 1 else ""  # several are named already
        found = [head + line for line in logs.findings]
        return replace(own, title=f"{logs.title}, fitted to the logarithm", findings=found)

    def probe(self) -> Tensor:
        return self.inner.probe()

    def _given_noise(self, level: int) -> Tensor | None:
        """Return the `(N, 1)` mean of a level's given variances, which is that of a new run anywhere."""
        if (given := self.data.given_noise(level, self.model.options["noise"])) is None:
            return None
        present = given.masked_fill(self.data.levels[level].y.isnan(), torch.nan)
        return self.data.layout.flatten_outputs(present).nanmean(-1, keepdim=True)

    def _added(self, level: int, noise: bool) -> Tensor | None:
        """Return that variance, if it is asked for, in a shape that broadcasts against a prediction."""
        given = self._given_noise(level) if noise else None
        return None if given is None else self.data.layout.restore(given)

    def _logged(self, level: int) -> Runs:
        """Return a level's runs in logarithms, with the noise to first order."""
        runs = self.data.levels[level]
        if level not in self.modelled_levels:
            return runs._replace(noise=None)
        given = self.data.given_noise(level, self.model.options["noise"])
        noise = None if given is None else (given.sqrt() / runs.y).square()
        return in_logarithms(runs)._replace(noise=noise)

    def check_data(self) -> None:
        lower = self.model.options.get("lower")
        if any(map(callable, lower if isinstance(lower, list | tuple) else [lower])):
            raise OptionError(
                "transform='log' cannot reach into a function or a module given as lower. Take the logarithm "
                "yourself, there and in y."
            )
        self._check_positive()

    def _check_positive(self) -> None:
        called = self.names.outputs_or_numbers(self.num_outputs)
        tables = {level: self.data.levels[level].y for level in self.modelled_levels}
        refused = torch.cat([(y <= 0).reshape(-1, len(called)) for y in tables.values()]).any(0).tolist()
        positive = [name for name, bad in zip(called, refused, strict=True) if not bad]
        alone = f"Fit the positive outputs alone ({some(positive)}), leave" if positive else "Leave"
        for level, y in tables.items():
            if (bad := y <= 0).any():
                index, label = bad.nonzero()[0].tolist(), self.names.levels_or_numbers(self.num_levels)[level]
                name = called[index[-1] if len(called) > 1 else 0]
                raise DataError(
                    f"transform='log' needs positive outputs, but {name} of level {label} is {y[bad][0]:g} "
                    f"at index {index} ({int(bad.sum())} not positive in all). {alone} the transform out, "
                    f"or shift {name}."
                )


def _marked(name: str) -> str:
    return name if any(word in name for word in _UNIT_FREE) else f"in log: {name}"
