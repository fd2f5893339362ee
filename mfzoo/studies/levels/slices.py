"""Curves and maps through the inputs, on which a case's first repetition is predicted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mfzoo.data.checks import Keys, conditions, corners, expect, listed, mapping, name, real
from mfzoo.data.designs import Array
from mfzoo.errors import OptionError, unknown
from mfzoo.studies.levels.sources import Source

# Returns the inputs of the rows that have a value in a column.
Locate = Callable[[str, str], Array]

_STEPS = {1: 400, 2: 100}  # along each axis of a curve, and of a map


@dataclass(frozen=True)
class Slice:
    """A line or a plane, parallel to the axes.

    Attributes:
        title: Says where it lies.
        along: The one or two inputs that vary.
        bounds: `(2, len(along))` their ranges.
        anchor: `(d,)` a point on it, which fixes the other inputs.
    """

    title: str
    along: tuple[int, ...]
    bounds: Array
    anchor: Array

    @property
    def axes(self) -> Array:
        """`(len(along), steps)` the grid's values of each input that varies."""
        return np.linspace(self.bounds[0], self.bounds[1], _STEPS[len(self.along)]).T

    @property
    def points(self) -> Array:
        """`(q, d)` the grid, with the first input varying fastest."""
        grid = np.stack(np.meshgrid(*self.axes), axis=-1).reshape(-1, len(self.along))
        points = np.tile(self.anchor, (len(grid), 1))
        points[:, self.along] = grid
        return points

    def holds(self, X: Array) -> np.ndarray:
        """Return which rows of `X` lie on the slice."""
        same = np.isclose(X, self.anchor, rtol=1e-9, atol=0)
        return np.asarray(np.delete(same, self.along, axis=-1).all(axis=-1))


def read_slices(values: Any, source: Source, locate: Locate | None) -> list[Slice]:
    """Return the slice that an entry of `slices` describes, or one for each of its `groups`."""
    keys, inputs = Keys(values, ("along", "bounds", "at", "groups")), source.names.inputs
    along = keys.require("along", partial(_along, inputs=inputs))
    bounds = keys.get("bounds", lambda box: np.array(corners(box, len(along))), source.bounds[:, along])
    expect(bool((bounds[0] < bounds[1]).all()), "inputs that vary", bounds.tolist())
    at: dict[int, float] = keys.get("at", partial(_fixed, inputs=inputs, along=along), {})
    anchors = keys.get("groups", partial(_groups, locate=locate), {"": source.bounds.mean(axis=0)})
    for anchor in anchors.values():
        anchor[list(at)] = list(at.values())
    others = [index for index in range(len(inputs)) if index not in along]
    return [
        Slice(title or ", ".join(f"{inputs[i]} = {anchor[i]:g}" for i in others), along, bounds, anchor)
        for title, anchor in anchors.items()
    ]


def _index(given: Any, inputs: Sequence[str]) -> int:
    if name(given) not in inputs:
        raise OptionError(unknown("input", given, inputs))
    return inputs.index(name(given))


def _along(value: Any, inputs: Sequence[str]) -> tuple[int, ...]:
    along = listed(partial(_index, inputs=inputs))(value)
    expect(len(set(along)) == len(along) <= 2, "one input for a curve, or two for a map", value)
    return along


def _fixed(value: Any, inputs: Sequence[str], along: tuple[int, ...]) -> dict[int, float]:
    at = {_index(key, inputs): real(number) for key, number in mapping(value).items()}
    expect(not at.keys() & set(along), "inputs that are not in `along`", value)
    return at


def _groups(value: Any, locate: Locate | None) -> dict[str, Array]:
    if locate is None:
        raise OptionError("Only a table has groups of rows. Fix a problem's inputs with `at`.")
    return {
        f"{column} {group}": np.median(locate(column, group), axis=0)
        for column, groups in conditions(value).items()
        for group in groups
    }
