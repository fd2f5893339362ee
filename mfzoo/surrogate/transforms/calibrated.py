"""Tuning inputs, which only cheaper levels have: calibrated against the levels above, and then held there.

The model within takes them as ordinary inputs, at which all accurate runs were made at the estimate.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.dataset import Dataset, Names
from mfzoo.data.inputs import NUMERIC
from mfzoo.data.levels import Runs
from mfzoo.errors import MfzooWarning
from mfzoo.gp.level import Hyperparameters
from mfzoo.gp.posterior import Posterior
from mfzoo.inference.calibration import Comparison, calibrate
from mfzoo.inference.estimators import Metrics
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.scalar import ScalarSurrogate
from mfzoo.surrogate.summary import Summary
from mfzoo.surrogate.training_set import TrainingSet
from mfzoo.surrogate.transforms.base import Inner, Wrapper
from mfzoo.wording import number

_MOST_COMPARED = 64  # runs of each level above
_AT_ONCE = 1024  # points
_AT_THE_END = 0.03  # of the range


def calibrating(model: ScalarSurrogate, names: Names) -> ScalarSurrogate:
    """Return the model, with another around it if the runs have tuning inputs."""
    return Calibrated(model=model) if names.tuning else model


class _Tuned(Inner):
    """Adds the `(*batch, 3, c)` estimates and the ends of their intervals."""

    estimates: Tensor

    def state(self) -> dict[str, Tensor]:
        return super().state() | {"estimates": self.estimates}

    def restore(self, state: dict[str, Tensor]) -> None:
        super().restore(state)
        self.estimates = state["estimates"]


@dataclass(kw_only=True, eq=False)
class Calibrated(Wrapper):
    """What `mfzoo.fit` returns for runs with tuning inputs."""

    name = "calibrated"

    @property
    def inner(self) -> ScalarSurrogate:
        self._require_fitted()
        return self.parts[0].model

    def scale(self, runs: list[Runs]) -> TrainingSet:
        return TrainingSet(runs, self.input_scaling(runs), self._model_of(runs).data.outputs)

    def stage_names(self) -> list[str]:
        return ["calibration"]

    def new_part(self, stage: int) -> _Tuned:
        with warnings.catch_warnings(action="ignore", category=MfzooWarning):  # `scale` has given them
            return _Tuned(self._model_of(self.data.levels), list(range(self.num_outputs)))

    def fit_part(self, part: Any, stage: int, rng: np.random.Generator) -> Metrics:
        levels, first = list(part.model.data.levels), self.num_inputs
        part.estimates = levels[-1].x[..., :1, first:].repeat_interleave(3, -2)
        for source in self._sources().unique().tolist():
            if source in self.modelled_levels:
                columns = first + (self._sources() == source).nonzero()[:, 0]
                found = self._calibrated(part.model, levels, source, columns, rng)
                part.estimates[..., columns - first] = found
                for above in range(source + 1, len(levels)):
                    x = _with(levels[above].x, columns, found[..., :1, :])
                    levels[above] = levels[above]._replace(x=x)
        part.model.move_runs(levels)
        return super().fit_part(part, stage, rng)

    def posterior_given_runs(self, x: Tensor, level: int, highest: int) -> Posterior:
        data = self.inner.data
        order = [self.data.columns.index(column) for column in data.columns[: self.data.width]]
        tuning = data.standard_inputs(data.levels[-1].x[..., :1, :])[..., len(order) :]
        whole = torch.cat([x[..., order], tuning.expand(*x.shape[:-1], -1)], -1)
        return self.inner.posterior_given_runs(whole, level, highest)

    def calibrated(self) -> dict[str, float]:
        if self.batch_shape:
            return {}
        each = zip(
            self.names.tuning, self.parts[0].estimates[0].tolist(), self._sources().tolist(), strict=True
        )
        return {name: estimate for name, estimate, source in each if source in self.modelled_levels}

    def left_out(self, noise: bool) -> Prediction:
        return self.inner.left_out(noise)

    def least_squared_error(self) -> Tensor | None:
        return self.inner.least_squared_error()

    def hyperparameters(self, level: int) -> Hyperparameters:
        order, found = [self.inner.data.columns.index(column) for column in self.data.columns], {}
        for name, values in self.inner.hyperparameters(level).items():
            found[name] = values[..., order] if name.endswith("by input") and values.shape[-1] > 1 else values
        estimates = self.data.layout.flatten_inputs(self.parts[0].estimates)[None]
        for index in (self._sources() == level).nonzero()[:, 0].tolist():
            found[f"calibrated {self.names.tuning[index]}"] = estimates[..., 0, index]
            found[f"calibrated {self.names.tuning[index]}, 90% interval"] = estimates[..., 1:, index]
        return found

    def notes(self) -> list[str]:
        return self.inner.notes()

    def cautions(self) -> list[str]:
        return self.inner.cautions()

    def describe(self) -> Summary:
        inner = self.inner.describe()
        return replace(super().describe(), findings=[*self._findings(), *inner.findings])

    def _findings(self) -> list[str]:
        found, sources = [], self._sources().tolist()
        for index, name in enumerate(() if self.batch_shape else self.names.tuning):
            if sources[index] not in self.modelled_levels:
                continue
            estimate, *ends = self.parts[0].estimates[:, index].tolist()
            least, most = self.inner.data.levels[sources[index]].x[:, self.num_inputs + index].aminmax()
            if least == most:
                found.append(
                    f"{name} is {number(float(least), 3)} in all cheap runs, so it cannot be calibrated, and "
                    "is held there."
                )
                continue
            interval = " to ".join(number(end, 3) for end in ends)
            gaps = sorted([ends[0] - least, most - ends[1]])
            finding = (
                f"{name} is calibrated to {number(estimate, 3)} (90% interval {interval}). "
                "Predictions are at that value, and so should new cheap runs be."
            )
            if gaps[0] < _AT_THE_END * (most - least) and gaps[1] > (most - least) / 2:
                finding += (
                    " The interval reaches the end of the range that was run, so the value may lie beyond."
                )
            found.append(finding)
        return found

    def _sources(self) -> Tensor:
        """Return the highest level that has each tuning input."""
        count = len(self.names.tuning)
        sources = torch.zeros(count, dtype=torch.long, device=self.device)
        for level, runs in enumerate(self.data.levels):
            sources[slice(None) if runs.absent is None else ~runs.absent[-count:]] = level
        return sources

    def _calibrated(
        self,
        whole: ScalarSurrogate,
        levels: list[Runs],
        source: int,
        columns: Tensor,
        rng: np.random.Generator,
    ) -> Tensor:
        """Return the estimates of some columns, from a model of the `source` level alone."""
        cheap, names = type(whole)(log_inputs=whole.options["log_inputs"]), replace(whole.names, levels=())
        with warnings.catch_warnings(action="ignore", category=MfzooWarning):  # the fit itself will give them
            cheap.prepare(Dataset([levels[source]], names), self.seed).run_stages()
        data, found = cheap.data, []
        places = [data.columns.index([column, NUMERIC]) for column in columns.tolist()]
        for member in range(self.batch_shape.numel()):
            own = slice(member * self.num_outputs, (member + 1) * self.num_outputs)
            above = [_compared(cheap, runs, own, places, rng) for runs in levels[source + 1 :]]
            found.append(calibrate(above, len(places), rng))
        unit = torch.stack(found).repeat_interleave(self.num_outputs, 0)
        standard = _with(data.standard_inputs(levels[source].x[..., [0] * 3, :]), places, unit - 0.5)
        standard = _within_runs(cheap, standard, places)
        return data.layout.split(data.inputs.restore(standard), 0)[..., 0, :, :][..., columns]

    def _model_of(self, levels: list[Runs]) -> ScalarSurrogate:
        names = replace(self.names, inputs=self.names.inputs + self.names.tuning, tuning=())
        whole = [
            runs._replace(x=torch.cat([runs.x, cast(Tensor, runs.tuning)], -1), tuning=None)
            for runs in levels
        ]
        model = self.fresh()
        model.logged_outputs, model.run_numbers = self.logged_outputs, self.run_numbers
        return model.prepare(Dataset(list(whole), names), self.seed)


def _compared(
    cheap: ScalarSurrogate, runs: Runs, problems: slice, places: list[int], rng: np.random.Generator
) -> Comparison:
    """Return some of a level's runs for one member of a batch, whose outputs are these `problems`."""
    data, rows = cheap.data, np.sort(rng.permutation(runs.size)[:_MOST_COMPARED]).tolist()
    x = data.as_seen_by(0, data.standard_inputs(runs.x[..., rows, :]))

    def at(unit: Tensor) -> tuple[Tensor, Tensor]:
        points = _with(x.expand(len(unit), -1, -1, -1), places, unit[:, None, None] - 0.5)
        points = _within_runs(cheap, points, places)
        each = [cheap.level_posterior(some, 0) for some in points.split(max(1, _AT_ONCE // len(rows)))]
        means, variances = (torch.cat([getattr(one, part) for one in each]) for part in ("mean", "variance"))
        scaling = data.outputs[0]
        return scaling.restore(means)[:, problems], (variances * scaling.scale.square())[:, problems]

    return Comparison(x[problems.start], data.layout.flatten_outputs(runs.y)[problems][:, rows], at)


def _within_runs(cheap: ScalarSurrogate, x: Tensor, places: list[int]) -> Tensor:
    """Return `(..., N, q, width)` points in which a tuning input that was never varied has its one value."""
    runs = cheap.data.standard_inputs(cheap.data.levels[0].x)[..., places]
    is_fixed = (runs == runs[:, :1]).all(-2, keepdim=True)
    return _with(x, places, torch.where(is_fixed, runs[:, :1], x[..., places]))


def _with(x: Tensor, columns: Any, values: Tensor) -> Tensor:
    changed = x.clone()
    changed[..., columns] = values
    return changed
