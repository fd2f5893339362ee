"""A model's runs: as the user gave them, and in the standard form that its levels are fitted on."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from mfzoo.data.categories import labels_by_column
from mfzoo.data.dataset import Names
from mfzoo.data.gradients import as_derivatives, standard_gradients
from mfzoo.data.inputs import NUMERIC, InputScaling, indicator_columns, logged_inputs
from mfzoo.data.layout import Layout
from mfzoo.data.levels import Runs
from mfzoo.data.model_file import section
from mfzoo.data.scaling import Affine, StandardRuns, output_scaling, standardise, widened
from mfzoo.errors import DataError, OptionError
from mfzoo.surrogate.options import LevelNoise, LogInputs


@dataclass(frozen=True)
class TrainingSet:
    """The runs of all levels, with one scaling of the inputs and one of each level's outputs."""

    levels: list[Runs]
    inputs: InputScaling
    outputs: list[Affine]

    @classmethod
    def scale(
        cls, levels: list[Runs], lowest: int, names: Names, log_inputs: LogInputs = None, widen: bool = True
    ) -> "TrainingSet":
        """Choose the scaling. Levels under `lowest` are not modelled, and do not affect that of the rest.

        Unless a small level's scale is `widened` for the sake of the priors, each level has unit variance.
        """
        layout = Layout.of(levels[-1])
        x = [layout.flatten_inputs(runs.x) for runs in levels]
        y = [layout.flatten_outputs(runs.y) for runs in levels]
        inputs = scaling_of_inputs(levels, lowest, names, log_inputs)
        outputs = [output_scaling(values, None) for values in y[: lowest + 1]]
        for level in range(lowest + 1, len(levels)):
            own = output_scaling(y[level], outputs[-1])
            below = (inputs.standardise(x[level - 1]), outputs[-1].standardise(y[level - 1]))
            outputs.append(widened(own, inputs.standardise(x[level]), *below) if widen else own)
        return cls(levels, inputs, outputs)

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.levels[-1])

    @property
    def width(self) -> int:
        """How many columns standardised inputs have: one for a number, and one for each label."""
        return self.inputs.scale.shape[-1]

    @property
    def columns(self) -> list[list[int]]:
        """For each of those columns, the input that it comes from and its label's position or `NUMERIC`."""
        if self.inputs.columns is not None:
            return self.inputs.columns.tolist()
        return [[index, NUMERIC] for index in range(self.width)]

    def standard_inputs(self, x: Tensor) -> Tensor:
        """Return the user's `(..., q, d)` points as `(*extra, N, q, width)` standardised ones."""
        return self.inputs.standardise(self.layout.flatten_inputs(x))

    def standard(self, level: int, noise: LevelNoise | Sequence[LevelNoise]) -> StandardRuns:
        """Return a level's runs in standard form, under the model's `noise` option."""
        runs, layout = self.levels[level], self.layout
        given = self.given_noise(level, noise)
        x, y = layout.flatten_inputs(runs.x), layout.flatten_outputs(runs.y)
        variances = None if given is None else layout.flatten_outputs(given)
        standard = standardise(x, y, variances, self.inputs, self.outputs[level])
        _check_repeats(standard, level)
        if runs.gradients is None:
            return standard
        gradients = standard_gradients(runs, self.inputs, self.outputs[level])
        in_order = gradients.take_along_dim(standard.rank.argsort(-1).unsqueeze(-1), -2)
        return standard._replace(derivatives=as_derivatives(in_order))

    def absent(self, level: int) -> Tensor | None:
        """Return which of the `(width,)` standardised columns a level lacks, if any."""
        absent = self.levels[level].absent
        return None if absent is None else absent[[source for source, _ in self.columns]]

    def as_seen_by(self, level: int, x: Tensor) -> Tensor:
        """Return standardised points with the level's own value for each input that it lacks."""
        if (absent := self.absent(level)) is None:
            return x
        return torch.where(absent, self.standard_inputs(self.levels[level].x[..., :1, :]), x)

    def state(self) -> dict[str, Tensor]:
        parts = {f"runs.{index}": runs._asdict() for index, runs in enumerate(self.levels)}
        parts |= {f"scaling.{index}": affine._asdict() for index, affine in enumerate(self.outputs)}
        parts["scaling.inputs"] = self.inputs._asdict() | vars(self.inputs)
        named = ((f"{prefix}.{key}", value) for prefix, part in parts.items() for key, value in part.items())
        return {name: value for name, value in named if value is not None}

    @classmethod
    def restore(cls, state: dict[str, Tensor]) -> "TrainingSet":
        indices = range(sum(name.startswith("runs.") and name.endswith(".x") for name in state))
        levels = [Runs(**section(state, f"runs.{index}")) for index in indices]
        outputs = [Affine(**section(state, f"scaling.{index}")) for index in indices]
        return cls(levels, InputScaling.of(**section(state, "scaling.inputs")), outputs)

    def given_noise(self, level: int, option: LevelNoise | Sequence[LevelNoise]) -> Tensor | None:
        """Return a level's noise variances in the shape of its `y`, or `None` if they are to be learned."""
        if isinstance(option, Sequence) and not isinstance(option, str):
            if len(option) != len(self.levels):
                raise OptionError(
                    f"noise has {len(option)} entries for {len(self.levels)} levels. Give one for each "
                    "level; a variance for each run goes with the data, as (X, y, noise)."
                )
            option = option[level]
        runs = self.levels[level]
        if option == "learned":
            return runs.noise
        if runs.noise is not None:
            raise OptionError(
                f"Level {level} has its own noise variances, so its noise cannot be {option!r}."
            )
        return torch.full_like(runs.y, 0.0 if option == "zero" else float(option))


def scaling_of_inputs(levels: list[Runs], lowest: int, names: Names, log_inputs: LogInputs) -> InputScaling:
    """Return the scaling that the levels from `lowest` up share."""
    x = Layout.of(levels[-1]).flatten_inputs(torch.cat([runs.x for runs in levels[lowest:]], -2))
    counts = {column: len(labels) for column, labels in labels_by_column(names).items()}
    columns = indicator_columns(levels, counts) if counts else None
    return InputScaling.spanning(x, columns, logged_inputs(log_inputs, levels, names))


def scaling_of_outputs(runs: Runs) -> Affine:
    """Return the scaling of one level by itself, in which a missing output counts as the mean."""
    y = Layout.of(runs).flatten_outputs(runs.y)
    return output_scaling(torch.where(y.isnan(), y.nanmean(-1, keepdim=True), y), None)


def _check_repeats(runs: StandardRuns, level: int) -> None:
    if runs.noise is None:
        return
    exact = (runs.noise[:, 1:] == 0) & (runs.noise[:, :-1] == 0)
    if (exact & (runs.x.diff(dim=-2) == 0).all(-1) & (runs.y.diff().abs() > 1e-6)).any():
        raise DataError(
            f"Level {level} repeats an input with different outputs, which zero noise cannot explain. "
            "Use noise='learned' for it."
        )
