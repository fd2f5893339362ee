"""The inputs that a campaign may run: ranges, whole values, labels, or a list of candidates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mfzoo.campaigns.places import NUMBER
from mfzoo.campaigns.records import Values
from mfzoo.data.checks import checked, distinct, expect, keyword, keywords, ranges
from mfzoo.data.designs import Array, latin_hypercube
from mfzoo.errors import OptionError, unknown


@dataclass(frozen=True)
class Domain:
    """Each input is laid on an axis, on which a whole value or a label takes a slice of width 1.

    Args:
        bounds: of each input, in the order of the model's columns: its two ends, or its labels.
        integer: the inputs that take whole values.
        candidates: the only points that may be run, if there are any.
    """

    bounds: Mapping[str, tuple[Any, ...]]
    integer: Sequence[str] = ()
    candidates: Sequence[Values] = field(default=(), repr=False)

    @property
    def labels(self) -> dict[str, tuple[str, ...]]:
        return {name: ends for name, ends in self.bounds.items() if isinstance(ends[0], str)}

    @property
    def corners(self) -> Array:
        """The `(2, d)` ends of the axes."""
        return np.array([self._ends(name) for name in self.bounds], dtype=float).T

    def points(self, coordinates: Array, made: Sequence[Values] = ()) -> list[Values]:
        """Return the inputs at `(n, d)` coordinates. Each takes the nearest candidate not yet made."""
        if not self.candidates:
            return [
                dict(zip(self.bounds, map(self._value, self.bounds, row), strict=True))
                for row in coordinates.tolist()
            ]
        free, found = [each for each in self.candidates if each not in made], []
        places = self.scaled(free)
        for row in coordinates[: len(free)] / self._widths:
            nearest = int(((places - row) ** 2).sum(1).argmin())
            found.append(free[nearest])
            places[nearest] = np.inf
        return found

    def hypercube(self, count: int, seed: int, made: Sequence[Values] = ()) -> list[Values]:
        """Return the `points` of a Latin hypercube."""
        low, high = self.corners
        return self.points(low + (high - low) * latin_hypercube(count, len(low), seed=seed), made)

    def scaled(self, points: Sequence[Values]) -> Array:
        """Return the `(n, d)` coordinates of points, as shares of the axes. An absent input is at zero."""
        rows = [[self._coordinate(name, point.get(name, 0.0)) for name in self.bounds] for point in points]
        return np.array(rows, dtype=float).reshape(len(points), len(self.bounds)) / self._widths

    def contains(self, point: Values) -> bool:
        """Whether the inputs that the point has are within their bounds, and whole if they must be."""
        return all(self._allows(name, point[name]) for name in self.bounds if name in point)

    def typed(self, point: Values) -> Values:
        """Return the inputs as a simulator gets them, with whole values as integers."""
        return {name: int(value) if name in self.integer else value for name, value in point.items()}

    @property
    def _widths(self) -> Array:
        return np.where((widths := np.ptp(self.corners, axis=0)) > 0, widths, 1.0)

    def _allows(self, name: str, value: Any) -> bool:
        ends = self.bounds[name]
        if name in self.labels:
            return value in ends
        return ends[0] <= value <= ends[1] and (name not in self.integer or value % 1 == 0)

    def _ends(self, name: str) -> tuple[float, float]:
        if name in self.labels:
            return -0.5, len(self.bounds[name]) - 0.5
        low, high = self.bounds[name]
        return (np.ceil(low) - 0.5, np.floor(high) + 0.5) if name in self.integer else (low, high)

    def _value(self, name: str, coordinate: float) -> float | str:
        if name not in (*self.labels, *self.integer):
            return coordinate
        low, high = self._ends(name)
        whole = round(min(max(coordinate, low + 0.5), high - 0.5))
        return self.bounds[name][whole] if name in self.labels else float(whole)

    def _coordinate(self, name: str, value: float | str) -> float:
        if not isinstance(value, str):
            return value
        return self.bounds[name].index(value) if value in self.bounds[name] else -1


def ranges_or_labels(given: Any) -> dict[str, tuple[Any, ...]]:
    """Convert the `bounds` of a campaign."""
    expect(isinstance(given, Mapping) and given, "ranges by name, as in {mach: [0.2, 0.8]}", given)
    distinct(keywords(list(given)), "input")
    labels = {name: checked(name, _labels, ends) for name, ends in given.items() if _has_words(ends)}
    # To the check of ranges, labels are their positions.
    numbers = ranges(
        {name: (0, len(labels[name]) - 1) if name in labels else ends for name, ends in given.items()}
    )
    return numbers | {keyword(name): each for name, each in labels.items()}


def check_integer(names: Sequence[str], bounds: Mapping[str, tuple[Any, ...]]) -> None:
    for name in names:
        if name not in bounds:
            raise OptionError(f"integer: {unknown('input', name, bounds)}")
        if isinstance(bounds[name][0], str):
            raise OptionError(f"integer: {name!r} is categorical, so it takes its labels. Drop it.")
        if np.ceil(bounds[name][0]) > bounds[name][1]:
            raise OptionError(f"integer: the range of {name!r} holds no whole number. Widen its bounds.")


def _has_words(ends: Any) -> bool:
    """Whether it is a list of labels. A number in quotes is taken for a slip, and refused as a range."""
    return (
        isinstance(ends, list | tuple)
        and all(isinstance(each, str) for each in ends)
        and not all(map(NUMBER.fullmatch, ends))
    )


def _labels(ends: Any) -> tuple[str, ...]:
    distinct(labels := keywords(ends), "category")
    return labels
