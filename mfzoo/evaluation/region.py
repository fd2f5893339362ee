"""The ranges of a model's inputs, over which it is explored, and predictions at many points of them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.acquisition.bounds import as_box
from mfzoo.acquisition.region import Box
from mfzoo.data.categories import labels_by_column
from mfzoo.data.dataset import Names
from mfzoo.evaluation.metrics import Array, as_numpy
from mfzoo.models import Surrogate
from mfzoo.surrogate.prediction import Prediction


@dataclass(frozen=True)
class Region:
    """A box as NumPy sees it, with names. A categorical input's values are the positions of its labels.

    Args:
        names: of the inputs.
        box: in the user's units.
        labels: all of each categorical input's, by its column.
        called: the model's names, for their units.
    """

    names: tuple[str, ...]
    box: Box
    labels: dict[int, tuple[str, ...]]
    called: Names = field(default_factory=Names)

    @classmethod
    def of(cls, model: Surrogate, bounds: Any = None) -> "Region":
        """Return the region that `suggest` would search. A batch's holds the runs of all its members."""
        names = model.names.inputs_or_numbers(model.num_inputs)
        return cls(
            names,
            as_box(bounds, model.known_inputs(), model.names),
            labels_by_column(model.names),
            model.names,
        )

    @property
    def varying(self) -> list[int]:
        """The columns of the inputs that are not held constant."""
        return [column for column in range(len(self.names)) if np.ptp(self.along(column)) > 0]

    def from_unit(self, unit: Array) -> Array:
        """Map points of the unit cube into the region."""
        return as_numpy(self.box.from_unit(self.box.low.new_tensor(unit)))

    def along(self, column: int, count: int = 2) -> Array:
        """Return values from one end of an input's range to the other: for a category, all that it allows."""
        if column in self.labels:
            return as_numpy(self.box.labels[column])
        return np.linspace(float(self.box.low[column]), float(self.box.high[column]), count)

    def gaps(self, x: Array, point: Array) -> Array:
        """Return `(n, d)` differences as fractions of the ranges. Another label is a whole range away."""
        widths = as_numpy(self.box.high - self.box.low)
        gaps = np.abs(x - point) / np.where(widths > 0, widths, 1)
        gaps[:, list(self.labels)] = gaps[:, list(self.labels)] > 0
        return gaps

    def show(self, column: int, value: float) -> str:
        """Return a value as its label, or to at least a thousandth of the input's range."""
        if column in self.labels:
            return self.labels[column][round(value)]
        width = np.ptp(self.along(column))
        return f"{round(value, 3 - math.floor(math.log10(width))) + 0.0 if width else value:.12g}"

    def show_with_unit(self, column: int, value: float) -> str:
        return self.show(column, value) + self.called.unit_after(self.names[column])

    def title(self, column: int) -> str:
        """Return an input's name with its unit, for an axis or a heading."""
        return self.called.with_unit(self.names[column])


def predictions(model: Surrogate, x: Array, level: int = -1, noise: bool = False) -> Iterator[Prediction]:
    """Yield the predictions at a few rows of `x` after another, in tensors and in little memory."""
    for rows in model.bands(as_points(model, x), level):
        yield model.predict(rows, level, noise)


def as_points(model: Surrogate, x: Array) -> Tensor:
    """Return `(..., d)` points as the rows of a tensor, in which a category is its label's position."""
    return torch.tensor(x.reshape(-1, x.shape[-1]), device=model.device)
