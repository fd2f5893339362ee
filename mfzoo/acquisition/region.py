"""Where a run may lie, and where the predictions matter."""

import math
import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from scipy.stats import qmc
from torch import Tensor

# Root-mean-square distances over the inputs, as fractions of their ranges.
SAME_RUN = 1e-4
NEAR_FAILURE = 0.03


class Box(NamedTuple):
    """A region of the inputs, in the user's units.

    Args:
        low: `(d,)` lower bounds. An input whose bounds are equal is constant.
        high: `(d,)` upper bounds.
        labels: for each categorical input's column, the positions of those allowed, in place of bounds.
        integer: the columns that take whole values only. Their bounds are whole.
    """

    low: Tensor
    high: Tensor
    labels: Mapping[int, Tensor] = {}
    integer: tuple[int, ...] = ()

    @classmethod
    def around(cls, x: Tensor) -> "Box":
        return cls(x.amin(0), x.amax(0))

    def contains(self, x: Tensor) -> Tensor:
        inside = (x >= self.low) & (x <= self.high)
        for column, allowed in self.labels.items():
            inside[..., column] = torch.isin(x[..., column], allowed)
        for column in self.integer:
            inside[..., column] &= x[..., column] % 1 == 0
        return inside.all(-1)

    def relaxed(self) -> "Box":
        """Return the box without the rule of whole values, half a step wider where that rule held."""
        margin = torch.zeros_like(self.low)
        margin[list(self.integer)] = 0.5
        return Box(self.low - margin, self.high + margin, self.labels)

    def from_unit(self, unit: Tensor) -> Tensor:
        """Map points of the unit cube into the box; its faces go exactly onto the bounds.

        Each label or whole value takes an equal slice of its axis, so a search meets all and never a blend.
        """
        x = torch.lerp(self.low, self.high, unit)
        for column in self.integer:
            low, steps = self.low[column], self.high[column] - self.low[column]
            x[..., column] = low + (unit[..., column].detach() * (steps + 1)).floor().clamp_max(steps)
        for column, allowed in self.labels.items():
            x[..., column] = allowed[(unit[..., column] * len(allowed)).long().clamp(0, len(allowed) - 1)]
        return x

    def step_sizes(self, radius: float) -> Tensor:
        """Return the `(d,)` factors that let steps of this size reach other whole values or labels."""
        counts = {column: float(self.high[column] - self.low[column]) + 1 for column in self.integer}
        counts |= {column: len(allowed) for column, allowed in self.labels.items()}
        return self.low.new_tensor(
            [max(1.0, 0.4 / (radius * counts.get(at, math.inf))) for at in range(len(self.low))]
        )

    def to_unit(self, x: Tensor) -> Tensor:
        """Undo `from_unit`. A constant input is measured against its own size."""
        size = torch.where(self.low == 0, 1.0, self.low.abs())
        unit = (x - self.low) / torch.where(self.high > self.low, self.high - self.low, size)
        for column in self.integer:
            unit[..., column] = (x[..., column] - self.low[column] + 0.5) / (self.high - self.low + 1)[column]
        for column, allowed in self.labels.items():
            place = torch.searchsorted(allowed, x[..., column].contiguous())
            unit[..., column] = (place + 0.5) / len(allowed)
        return unit

    def on_faces(self, x: Tensor, depth: float) -> Tensor:
        """Return how near each point is to the `2d` faces: 1 on one, and 1 / e at `depth` of a range."""
        unit, ranged = self.to_unit(x), self.high > self.low
        ranged[list(self.labels)] = False
        return (-torch.cat([unit, 1 - unit], -1).clamp_min(0) / depth).exp() * ranged.repeat(2)

    def distances(self, a: Tensor, b: Tensor) -> Tensor:
        """Return the `(n, n')` root-mean-square differences between points, as fractions of the ranges.

        Points of different categories are infinitely far apart.
        """
        distances = torch.cdist(self.to_unit(a), self.to_unit(b), compute_mode="donot_use_mm_for_euclid_dist")
        for column in self.labels:
            distances[a[:, column, None] != b[:, column]] = torch.inf
        return distances / len(self.low) ** 0.5

    def sobol(self, count: int, rng: np.random.Generator) -> Tensor:
        """Return `(count, d)` space-filling points of the unit cube, on the box's device."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            return self.low.new_tensor(qmc.Sobol(len(self.low), rng=rng).random(count))


class ExclusionZones(NamedTuple):
    """Balls in which no run is suggested: `(n, d + 1)` centres with their levels, and `(n,)` radii."""

    centres: Tensor
    radii: Tensor

    @classmethod
    def around(cls, centres: Tensor, radius: float) -> "ExclusionZones":
        return cls(centres, torch.full_like(centres[:, 0], radius))

    def union(self, other: "ExclusionZones") -> "ExclusionZones":
        return ExclusionZones(*map(torch.cat, zip(self, other, strict=True)))

    def allows(self, points: Tensor, box: Box) -> Tensor:
        """Return which of `(k, d + 1)` points lie outside every ball of their own level."""
        near = box.distances(points[:, :-1], self.centres[:, :-1]) < self.radii
        return ~(near & (points[:, -1:] == self.centres[:, -1])).any(-1)
