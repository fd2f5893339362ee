"""`mfzoo.design`: the first runs, for a user who has none."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mfzoo.data.checks import checked_seed, is_whole
from mfzoo.data.designs import Array, maximin_around
from mfzoo.errors import DataError, OptionError


def design(bounds: Any, sizes: Sequence[int], *, nested: bool = False, seed: int = 0) -> list[Any]:
    """Return a maximin Latin hypercube of inputs for each level, lowest fidelity first.

    Args:
        bounds: `(2, d)` lower and upper bounds; equal ones hold an input constant. A tensor gives tensors.
        sizes: the number of runs at each level.
        nested: make each level begin with all the inputs of the level above. It is still exactly Latin if
            its size is a multiple of theirs, and otherwise as nearly as those inputs allow.
        seed: the same seed gives the same design.
    """
    _check_counts(sizes, nested, seed)
    is_tensor = hasattr(bounds, "new_tensor")  # torch takes seconds to import, and is not needed here
    low, high = _corners(bounds.tolist() if is_tensor else bounds)
    rng, varied = np.random.default_rng(seed), high > low
    designs, above = list[Array](), np.empty((0, varied.sum()))
    for size in reversed(list(sizes)):
        unit = maximin_around(above, size, rng)
        above = unit if nested else above
        designs.insert(0, np.tile(low, (size, 1)))
        designs[0][:, varied] += unit * (high - low)[varied]
    return [bounds.double().new_tensor(x) for x in designs] if is_tensor else designs


def _check_counts(sizes: Any, nested: bool, seed: Any) -> None:
    listed = list(sizes) if isinstance(sizes, Sequence) or np.ndim(sizes) == 1 else []
    if not listed or not all(is_whole(size, 1) for size in listed):
        raise OptionError(f"sizes must list each level's runs, 1 or more, such as [40, 8]; got {sizes!r}.")
    if nested and listed != sorted(listed, reverse=True):
        raise OptionError(f"A nested level needs as many runs as the one above it, or more; got {sizes!r}.")
    checked_seed(seed)


def _corners(bounds: Any) -> Array:
    form = "Give bounds as (2, d) finite numbers: a row of lower bounds, then a row of upper ones."
    try:
        corners = np.array(bounds, dtype=float)
    except (TypeError, ValueError):
        raise DataError(form) from None
    corners = corners[:, None] if corners.ndim == 1 else corners
    if corners.ndim != 2 or len(corners) != 2 or not np.isfinite(corners).all():
        raise DataError(form)
    for index in np.flatnonzero(corners[0] > corners[1]):
        raise DataError(f"The lower bound of input {index} is above its upper. {form}")
    if (corners[0] == corners[1]).all():
        raise DataError("The bounds hold every input constant, so there is nothing to design. Widen one.")
    return corners
