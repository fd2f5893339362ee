"""Space-filling designs: `mfzoo.design` for a user who has no runs, and those on the unit cube."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mfzoo.data.checks import checked_seed, is_whole
from mfzoo.errors import DataError, OptionError

Array = NDArray[np.float64]
Seed = int | np.random.Generator

_SWAPS = 500  # tried by a maximin search


def design(bounds: Any, sizes: Sequence[int], *, nested: bool = False, seed: int = 0) -> list[Any]:
    """Return a maximin Latin hypercube of inputs for each level, lowest fidelity first.

    Args:
        bounds: `(2, d)` lower and upper bounds; equal ones hold an input constant. A tensor gives tensors.
        sizes: the number of runs at each level.
        nested: make each level begin with all the inputs of the level above. It is still exactly Latin if
            its size is a multiple of theirs, and otherwise as nearly as those inputs allow.
        seed: the same seed gives the same design.

    Returns:
        The `(n, d)` inputs of each level.

    Raises:
        DataError: if the bounds are malformed.
        OptionError: if a size is no positive whole number, or a nested level is smaller than the one above.

    Example:
        >>> X_low, X_high = mfzoo.design([[0.2, 0], [0.8, 10]], sizes=[40, 8], nested=True)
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


def latin_hypercube(n: int, d: int, *, seed: Seed = 0, maximin: bool = False) -> Array:
    """Return `(n, d)` points, one in each of the `n` slices of every axis.

    Args:
        n: Number of points.
        d: Number of inputs.
        seed: An integer, or a generator to draw from.
        maximin: Whether to push the closest points apart, by a local search.
    """
    if not all(isinstance(count, Integral) and count >= 1 for count in (n, d)):
        raise OptionError(f"A design needs whole numbers of points and inputs, 1 or more; got n={n}, d={d}.")
    rng = np.random.default_rng(seed)
    slices = rng.permuted(np.tile(np.arange(n), (d, 1)), axis=1).T
    points = (slices + rng.random((n, d))) / n
    return _spread(points, rng) if maximin and n > 1 and d > 1 else points


def maximin_around(fixed: Array, n: int, rng: np.random.Generator) -> Array:
    """Return a maximin design of `n` points: the `(k, d)` fixed ones, then others in the empty slices."""
    (kept, d), slices = fixed.shape, np.arange(n)
    empty = [rng.permutation(np.setdiff1d(slices, np.floor(taken * n)))[: n - kept] for taken in fixed.T]
    # On a single axis no swap changes anything, and the middles of the slices are the furthest apart.
    offsets = rng.random((n - kept, d)) if d > 1 else 0.5
    points = np.vstack([fixed, (np.column_stack(empty) + offsets) / n])
    return _spread(points, rng, kept) if n - kept > 1 and d > 1 else points


def nest(designs: Sequence[Array]) -> list[Array]:
    """Return copies of `designs`, lowest level first, in which each level holds all the points above it.

    From the top down, each point takes the place of the nearest one below that has not moved yet.
    """
    nested = [np.array(design, dtype=float) for design in designs]
    for level in reversed(range(len(nested) - 1)):
        _move_onto(nested[level], nested[level + 1])
    return nested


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


def _move_onto(below: Array, above: Array) -> None:
    if below.ndim != 2 or below.shape[1:] != above.shape[1:] or len(below) < len(above):
        raise DataError(
            f"A design of shape {above.shape} cannot be nested in one of shape {below.shape}. "
            "Give (n, d) arrays with the same d, the largest first."
        )
    moved = np.zeros(len(below), dtype=bool)
    for point in above:
        nearest = np.where(moved, np.inf, np.linalg.norm(below - point, axis=1)).argmin()
        below[nearest], moved[nearest] = point, True


def _spread(points: Array, rng: np.random.Generator, fixed: int = 0) -> Array:
    """Swap coordinates of the most crowded point while that helps. Swaps keep a hypercube Latin.

    The first `fixed` points stay where they are.
    """
    gaps = _gaps(points)[fixed:]
    for _ in range(_SWAPS):
        crowded = fixed + rng.choice(np.flatnonzero(gaps == gaps.min()))
        trial = _swapped(points, [crowded, rng.integers(fixed, len(points))], rng.integers(points.shape[1]))
        if (trial_gaps := _gaps(trial)[fixed:]).min() > gaps.min():
            points, gaps = trial, trial_gaps
    return points


def _swapped(points: Array, rows: list[np.int64], column: int | np.int64) -> Array:
    swapped = points.copy()
    swapped[rows, column] = points[rows[::-1], column]
    return swapped


def _gaps(points: Array) -> Array:
    """Return each point's distance to its nearest neighbour."""
    return np.asarray(KDTree(points).query(points, k=2)[0])[:, 1]
