"""What a model learned, in the user's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mfzoo.data.dataset import Names


@dataclass(frozen=True, repr=False)
class Summary:
    """Figures for each level, and notes. Printing it gives a table.

    Args:
        title: the model and its estimator.
        levels: for each modelled level's index, figures by name. Each is an array with the leading shape
            `(*batch)`, or `(*batch, m)` if `y` had an axis of outputs. One whose name ends in "by input" or
            "by level" has that axis last. Over samples of the hyperparameters, a figure is the median.
        notes: what a reader should know.
        names: of the inputs, outputs and levels.
        batch_shape: of the model.
        output_axis: whether the figures have an axis of outputs.
    """

    title: str
    levels: dict[int, dict[str, Any]]
    notes: list[str]
    names: Names
    batch_shape: tuple[int, ...]
    output_axis: bool

    def __repr__(self) -> str:
        lines = [self.title]
        if self.batch_shape:
            lines.append(f"Medians over a batch of shape {self.batch_shape}.")
        for output, name in enumerate(self.names.outputs):
            for level, figures in self.levels.items():
                lines += ["", f"{name}, level {self.names.levels[level]}", *self._rows(figures, output)]
        return "\n".join(lines + ([""] if self.notes else []) + [f"Note: {note}" for note in self.notes])

    def _rows(self, figures: dict[str, Any], output: int) -> list[str]:
        width = max(map(len, figures))
        return [f"  {name:<{width}}  {self._cell(name, value, output)}" for name, value in figures.items()]

    def _cell(self, name: str, value: Any, output: int) -> str:
        value = np.median(value, axis=tuple(range(len(self.batch_shape))))
        value = value[output] if self.output_axis else value
        if np.ndim(value) == 0:
            return _number(value)
        axis = {"input": self.names.inputs, "level": self.names.levels}.get(name.split()[-1])
        if axis is None:
            return ", ".join(map(_number, np.ravel(value)))
        return ", ".join(f"{label}: {_number(item)}" for label, item in zip(axis, value, strict=False))


def _number(value: float) -> str:
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"
