"""Where a run may lie, and where the predictions matter."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

from mfzoo.acquisition.request import as_rows
from mfzoo.errors import DataError

# Root-mean-square distances over the inputs, as shares of their ranges.
SAME_RUN = 1e-4
NEAR_FAILURE = 0.03


class Box(NamedTuple):
    """The `(d,)` corners of a region in the user's units. An input whose bounds are equal is constant."""

    low: Tensor
    high: Tensor

    @classmethod
    def checked(cls, bounds: Any, width: int, names: Sequence[str], device: torch.device) -> "Box":
        form = f"Give bounds as (2, {width}): a row of lower bounds, then a row of upper ones."
        try:
            corners = as_rows(bounds, width, names, device, "bounds")
        except DataError as error:
            raise DataError(f"{str(error).partition('. Give')[0].rstrip('.')}. {form}") from None
        if len(corners) != 2:
            raise DataError(f"bounds has {len(corners)} row(s). {form}")
        for index in (corners[0] > corners[1]).nonzero().flatten().tolist():
            raise DataError(
                f"The lower bound of input {names[index] if names else index} is above its upper. {form}"
            )
        return cls(*corners)

    @classmethod
    def around(cls, x: Tensor) -> "Box":
        return cls(x.amin(0), x.amax(0))

    def holds(self, x: Tensor) -> Tensor:
        return ((x >= self.low) & (x <= self.high)).all(-1)

    def stretch(self, unit: Tensor) -> Tensor:
        """Map points of the unit cube into the box; its faces go exactly onto the bounds."""
        return torch.lerp(self.low, self.high, unit)

    def shrink(self, x: Tensor) -> Tensor:
        """Undo `stretch`. A constant input is measured against its own size."""
        size = torch.where(self.low == 0, 1.0, self.low.abs())
        return (x - self.low) / torch.where(self.high > self.low, self.high - self.low, size)

    def distances(self, a: Tensor, b: Tensor) -> Tensor:
        """Return the `(n, n')` root-mean-square differences between points, as shares of the ranges."""
        distances = torch.cdist(self.shrink(a), self.shrink(b), compute_mode="donot_use_mm_for_euclid_dist")
        return distances / len(self.low) ** 0.5

    def sobol(self, count: int, rng: np.random.Generator) -> Tensor:
        """Return `(count, d)` evenly spread points of the unit cube, on the box's device."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            return self.low.new_tensor(qmc.Sobol(len(self.low), rng=rng).random(count))


class Taboo(NamedTuple):
    """Balls in which no run is suggested: `(n, d + 1)` centres with their levels, and `(n,)` radii."""

    centres: Tensor
    radii: Tensor

    @classmethod
    def around(cls, centres: Tensor, radius: float) -> "Taboo":
        return cls(centres, torch.full_like(centres[:, 0], radius))

    def union(self, other: "Taboo") -> "Taboo":
        return Taboo(*map(torch.cat, zip(self, other, strict=True)))

    def allows(self, points: Tensor, box: Box) -> Tensor:
        """Return which of `(k, d + 1)` points lie outside every ball of their own level."""
        near = box.distances(points[:, :-1], self.centres[:, :-1]) < self.radii
        return ~(near & (points[:, -1:] == self.centres[:, -1])).any(-1)
