"""Outputs that lack different runs: a model for each group of them, which answer as one.

Outputs are independent problems, so each gets exactly the fit that it would get alone, and no model, level or
estimator has to know of gaps.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from mfzoo.data import missing
from mfzoo.data.categories import unrun_notes
from mfzoo.data.checks import checked_seed
from mfzoo.data.dataset import Dataset
from mfzoo.data.levels import Runs, as_levels, as_query, like_query
from mfzoo.data.scaling import Affine
from mfzoo.gp.posterior import Belief
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.summary import Summary
from mfzoo.surrogate.training_set import TrainingSet, scaling_of_inputs
from mfzoo.surrogate.transforms.base import Inner, Wrapper
from mfzoo.surrogate.transforms.joined import Groups, JoinedBelief, joined, joined_mixtures


@dataclass(kw_only=True, eq=False)
class ByOutput(Wrapper):
    """What `mfzoo.fit` returns for a table whose outputs lack different runs."""

    name = "by-output"

    def prepare(self, levels: Any, seed: int = 0) -> Self:
        """Check and attach the runs. Each output is scaled as its own model scales it."""
        self.seed, self.given_tensors = checked_seed(seed), isinstance(levels[-1][0], Tensor)
        with torch.inference_mode(False):
            runs, self.names = as_levels(levels, gaps=True)
            groups = missing.output_groups(runs)
            by_level = zip(*(self._model_of(runs, outputs).data.outputs for outputs in groups), strict=True)
            outputs = [_joined_scaling(scalings, groups) for scalings in by_level]
            inputs = scaling_of_inputs(runs, self.lowest_level(len(runs)), self.names)
        self._data, self.parts = TrainingSet(runs, inputs, outputs), torch.nn.ModuleList()
        return self

    def stage_names(self) -> list[str]:
        return [f"output {outputs[0]}" for outputs in missing.output_groups(self.data.levels)]

    def new_part(self, stage: int) -> Inner:
        outputs = missing.output_groups(self.data.levels)[stage]
        return Inner(self._model_of(self.data.levels, outputs), outputs)

    def belief(self, x: Tensor, level: int) -> Belief:
        points = self.data.inputs.restore(x)[..., 0, :, :]  # every output has the same inputs
        return JoinedBelief([part.at(points, level) for part in self.parts], self._groups)

    def left_out(self, noise: bool) -> tuple[Tensor, Tensor, Tensor]:
        """A run that lacks an output is left out already, and gets the plain prediction's moments."""
        top, laws = self.data.levels[-1], []
        for part in self.parts:
            has, (weights, *moments) = missing.present(top)[:, part.outputs[0]], part.model.left_out(noise)
            there = part.at(top.x[~has], self.num_levels - 1)
            spread = there.average(there.predictive_variances(noise) + there.departures.square())
            both = weights.new_empty(2, *weights.shape, top.size)
            both[..., has], both[..., ~has] = torch.stack(moments), torch.stack([there.mean, spread])[:, None]
            laws.append((weights, *both))
        return joined_mixtures(laws, self._groups)

    def figures(self, level: int) -> dict[str, Tensor]:
        """Return each figure's median, which is NaN for an output whose model has no such figure."""
        found: dict[str, Tensor] = {}
        for part in self.parts:
            columns = [part.model.data.columns.index(column) for column in self.data.columns]
            for name, values in part.model.figures(level).items():
                median = values.quantile(0.5, 0)
                blank = median.new_full((1, self.num_outputs, *median.shape[1:]), torch.nan)
                by_input = name.endswith("by input") and median.shape[-1] == len(columns)
                found.setdefault(name, blank)[0, part.outputs] = median[..., columns] if by_input else median
        return found

    def notes(self) -> list[str]:
        about, of_all = defaultdict[str, list[str]](list), unrun_notes(self.data.levels[-1].x, self.names)
        for part in self.parts:
            unrun = unrun_notes(part.model.data.levels[-1].x, self.names)
            for note in [note for note in unrun if note not in of_all] + part.model.notes():
                about[note] += part.model.names.outputs
        own = [
            note if len(names) == self.num_outputs else f"{', '.join(names)}: {note}"
            for note, names in about.items()
        ]
        return missing.gap_notes(self.data.levels, self.names) + own

    def summary(self) -> Summary:
        """Return what was learned, with each model's findings under the names of its outputs."""
        own, found = super().summary(), []
        for part in self.parts:
            heads = tuple(f"{name}: " for name in part.model.names.outputs)
            head = f"{', '.join(part.model.names.outputs)}: "
            found += [
                line if line.startswith(heads) else head + line for line in part.model.summary().findings
            ]
        counting = ["A finding counts and numbers only the runs that have its output."] if found else []
        return replace(own, findings=found, notes=own.notes + counting)

    def sample(self, X: Any, count: int = 1, level: int = -1, noise: bool = False, seed: int = 0) -> Any:
        """Return `count` joint samples at the rows of `X`, along a new first axis."""
        self._require_fitted()
        x = as_query(X, (self.num_inputs,), self.names, self.device)
        seeds = np.random.default_rng(checked_seed(seed)).integers(2**62, size=len(self.parts))
        each = [
            part.model.sample(x, count, level, noise, own)
            for part, own in zip(self.parts, seeds, strict=True)
        ]
        paths = joined(each, self._groups, -1)
        return like_query(paths, X)

    @property
    def _groups(self) -> Groups:
        return [part.outputs for part in self.parts]

    def _model_of(self, levels: list[Runs], outputs: list[int]) -> Surrogate:
        called = self.names.outputs_or_numbers(levels[-1].outputs)
        names = replace(self.names, outputs=tuple(called[output] for output in outputs))
        table = Dataset([missing.of_outputs(runs, outputs) for runs in levels], names)
        return self.fresh().prepare(table, self.seed)


def _joined_scaling(scalings: tuple[Affine, ...], groups: Groups) -> Affine:
    return Affine(*(joined(part, groups, 0) for part in zip(*scalings, strict=True)))
