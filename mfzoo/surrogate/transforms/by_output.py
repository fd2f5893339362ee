"""Outputs that lack different runs: a model for each group of them, which answer as one.

Outputs are independent problems, so each gets exactly the fit that it would get alone, and no model, level or
estimator has to know of gaps.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.data import missing
from mfzoo.data.categories import unrun_notes
from mfzoo.data.dataset import Dataset, Names
from mfzoo.data.levels import Runs, as_levels
from mfzoo.data.scaling import Affine
from mfzoo.gp.level import Hyperparameters
from mfzoo.gp.posterior import Posterior
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.scalar import ScalarSurrogate
from mfzoo.surrogate.summary import Summary
from mfzoo.surrogate.training_set import TrainingSet
from mfzoo.surrogate.transforms.base import Inner, Wrapper
from mfzoo.surrogate.transforms.calibrated import calibrating
from mfzoo.wording import listed

Groups = Sequence[Sequence[int]]  # the problems that each model has


@dataclass(kw_only=True, eq=False)
class ByOutput(Wrapper):
    """What `mfzoo.fit` returns for a table whose outputs lack different runs."""

    name = "by-output"

    def read(self, levels: Any) -> tuple[list[Runs], Names]:
        return as_levels(levels, gaps=True)

    def scale(self, runs: list[Runs]) -> TrainingSet:
        """Scale each output as its own model does."""
        groups = missing.output_groups(runs)
        by_level = zip(*(self._model_of(runs, outputs).data.outputs for outputs in groups), strict=True)
        outputs = [_joined_scaling(scalings, groups) for scalings in by_level]
        return TrainingSet(runs, self.input_scaling(runs), outputs)

    def stage_names(self) -> list[str]:
        return [f"output {outputs[0]}" for outputs in missing.output_groups(self.data.levels)]

    def new_part(self, stage: int) -> Inner:
        outputs = missing.output_groups(self.data.levels)[stage]
        return Inner(self._model_of(self.data.levels, outputs), outputs)

    def posterior_given_runs(self, x: Tensor, level: int, highest: int) -> Posterior:
        points = self.data.inputs.restore(x)[..., 0, :, :]  # every output has the same inputs
        return JoinedPosterior([part.posterior(points, level, highest) for part in self.parts], self._groups)

    def calibrated(self) -> dict[str, float]:
        """Each group of outputs has its own estimates, and its names follow the input's."""
        if len(self.parts) == 1:
            return super().calibrated()
        return {
            f"{name} for {listed(part.model.names.outputs)}": value
            for part in self.parts
            for name, value in part.model.calibrated().items()
        }

    def left_out(self, noise: bool) -> Prediction:
        """A run that lacks an output is left out already, and gets the plain prediction's moments."""
        top, mixtures = self.data.levels[-1], []
        for part in self.parts:
            has, own = missing.present(top)[:, part.outputs[0]], part.model.left_out(noise)._components()
            there = part.model.predictive(top.x[~has], self.num_levels - 1, noise)
            equal = torch.full_like(there.mean, 1 / len(own[0]))
            whole = equal.new_empty(3, len(own[0]), top.size, len(part.outputs))
            whole[:, :, has] = torch.stack(own)
            whole[:, :, ~has] = torch.stack([equal, there.mean, there.variance]).unsqueeze(1)
            mixtures.append(whole.mT.unbind())
        weights, means, variances = joined_mixtures(mixtures, self._groups)
        return Prediction(weights.mT, means.mT, variances.mT)

    def hyperparameters(self, level: int) -> Hyperparameters:
        """Return the median of each, which is NaN for an output whose model lacks it."""
        found: dict[str, Tensor] = {}
        for part in self.parts:
            columns = [part.model.data.columns.index(column) for column in self.data.columns]
            for name, values in part.model.hyperparameters(level).items():
                median = values.quantile(0.5, 0)
                blank = median.new_full((1, self.num_outputs, *median.shape[1:]), torch.nan)
                by_input = name.endswith("by input") and median.shape[-1] == len(columns)
                found.setdefault(name, blank)[0, part.outputs] = median[..., columns] if by_input else median
        return found

    def notes(self) -> list[str]:
        return self._by_output(lambda model: model.notes())

    def cautions(self) -> list[str]:
        of_all = unrun_notes(self.data.levels[-1].x, self.names)

        def of_one(model: ScalarSurrogate) -> list[str]:
            unrun = unrun_notes(model.data.levels[-1].x, self.names)
            return [note for note in unrun if note not in of_all] + model.cautions()

        return missing.gap_notes(self.data.levels, self.names) + self._by_output(of_one)

    def _by_output(self, notes_of: Callable[[ScalarSurrogate], list[str]]) -> list[str]:
        """Return each model's notes once, after the names of their outputs unless they hold for all."""
        about = defaultdict[str, list[str]](list)
        for part in self.parts:
            for note in notes_of(part.model):
                about[note] += part.model.names.outputs
        return [
            note if len(names) == self.num_outputs else f"{', '.join(names)}: {note}"
            for note, names in about.items()
        ]

    def describe(self) -> Summary:
        """Return what was learned, with each model's findings under the names of its outputs."""
        own, found = super().describe(), []
        for part in self.parts:
            heads = tuple(f"{name}: " for name in part.model.names.outputs)
            head = f"{', '.join(part.model.names.outputs)}: "
            found += [
                line if line.startswith(heads) else head + line for line in part.model.describe().findings
            ]
        counting = ["A finding counts only the runs that have its output."] if found else []
        return replace(own, findings=found, notes=own.notes + counting, method=own.method + counting)

    def draw(self, x: Tensor, count: int, level: int, noise: bool, seed: int) -> Tensor:
        seeds = np.random.default_rng(seed).integers(2**62, size=len(self.parts))
        pairs = zip(self.parts, seeds, strict=True)
        return joined([part.model.draw(x, count, level, noise, own) for part, own in pairs], self._groups, -1)

    @property
    def _groups(self) -> Groups:
        return [part.outputs for part in self.parts]

    def _model_of(self, levels: list[Runs], outputs: list[int]) -> ScalarSurrogate:
        called = self.names.outputs_or_numbers(levels[-1].outputs)
        present = [missing.present(runs)[:, outputs[0]] for runs in levels]
        names = self.names.of_runs([has.tolist() for has in present])
        names = replace(names, outputs=tuple(called[output] for output in outputs))
        table = Dataset([missing.of_outputs(runs, outputs) for runs in levels], names)
        model = calibrating(self.fresh(), names)
        model.logged_outputs = self.logged_outputs
        model.run_numbers = [(has.nonzero()[:, 0] + 1).tolist() for has in present]
        return model.prepare(table, self.seed)


def joined(values: Sequence[Tensor], groups: Groups, dim: int) -> Tensor:
    """Return each model's values in one tensor, with the problems in their own order along `dim`."""
    whole = torch.cat(list(values), dim)
    return whole.index_select(dim, torch.from_numpy(np.concatenate(groups).argsort()).to(whole.device))


def joined_mixtures(mixtures: Sequence[Sequence[Tensor]], groups: Groups) -> tuple[Tensor, Tensor, Tensor]:
    """Join `(S, N, ...)` weights and `(..., S, N, q)` means and variances. Padding has a weight of zero."""
    weights, means, variances = zip(*mixtures, strict=True)
    most = max(map(len, weights))
    padded = [torch.cat([each, each.new_zeros(most - len(each), *each.shape[1:])]) for each in weights]
    return joined(padded, groups, 1), _components(means, groups, -3), _components(variances, groups, -3)


def _components(values: Sequence[Tensor], groups: Groups, dim: int) -> Tensor:
    """Join values whose components lie along `dim`, and whose problems along the next."""
    index = torch.arange(max(each.shape[dim] for each in values), device=values[0].device)
    return joined([each.index_select(dim, index % each.shape[dim]) for each in values], groups, dim + 1)


class JoinedPosterior(Posterior):
    """Posteriors at the same points and level, side by side."""

    def __init__(self, parts: Sequence[Posterior], groups: Groups) -> None:
        self._parts, self._groups = parts, groups
        mixture = joined_mixtures([(part.weights, part.means, part.variances) for part in parts], groups)
        noise = _components([part.noise_at_points.expand_as(part.means) for part in parts], groups, -3)
        super().__init__(parts[0].depth, *mixture, noise)

    def covariance(self, other: Posterior) -> Tensor:
        return joined([a.covariance(b) for a, b in self._pairs(other)], self._groups, -3)

    def covariances(self, other: Posterior) -> Tensor:
        return _components([a.covariances(b) for a, b in self._pairs(other)], self._groups, -4)

    def _pairs(self, other: Posterior) -> list[tuple[Posterior, Posterior]]:
        assert isinstance(other, JoinedPosterior)
        return list(zip(self._parts, other._parts, strict=True))


def _joined_scaling(scalings: tuple[Affine, ...], groups: Groups) -> Affine:
    return Affine(*(joined(part, groups, 0) for part in zip(*scalings, strict=True)))
