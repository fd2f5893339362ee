"""A function known at several fidelities, and runs drawn from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from mfzoo.data.dataset import Dataset, Names
from mfzoo.data.designs import Array, Seed, latin_hypercube, nest
from mfzoo.errors import DataError, OptionError


@dataclass(frozen=True)
class Problem:
    """A function known at several fidelities. `problem(X, level)` runs it at `(n, d)` inputs.

    Args:
        name: What `mfzoo.problems.get` calls it.
        functions: One for each level, lowest first. Each takes one array for each input, in natural units.
        ranges: The lowest and highest value of each input, by name, in the order of the arguments.
        costs: The nominal cost of one run at each level.
        output: The name of the result.
        times: Where a run gives a curve, the times of its values.

    Raises:
        OptionError: if an input has no range.

    Example:
        >>> drag = mfzoo.problems.Problem(
        ...     "drag",
        ...     functions=(lambda mach: 1 + mach**2 / 2, lambda mach: (1 - mach**2) ** -0.5),
        ...     ranges={"mach": (0.1, 0.8)},
        ...     costs=(1, 50),
        ... )
    """

    name: str
    functions: tuple[Callable[..., Array], ...]
    ranges: dict[str, tuple[float, float]]
    costs: tuple[float, ...]
    output: str = "y"
    times: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        self._check_one_for_each_level("costs", len(self.costs))
        if not self.ranges or not (self.bounds[0] < self.bounds[1]).all():
            raise OptionError(f"Each input of {self.name!r} needs a range (low, high); got {self.ranges}.")

    @property
    def bounds(self) -> Array:
        """`(2, d)` lower and upper bounds."""
        return np.array(list(self.ranges.values()), dtype=float).T

    def __call__(self, X: ArrayLike, level: int = -1) -> Array:
        """Return one level's `(*batch, n)` noise-free values, or curves, at `(*batch, n, d)` inputs."""
        count = len(self.functions)
        if not isinstance(level, Integral) or not -count <= level < count:
            raise OptionError(f"{self.name!r} has levels 0 to {count - 1}; got level={level!r}.")
        return self.functions[level](*np.moveaxis(self._points(X), -1, 0))

    def draw(
        self,
        sizes: Sequence[int],
        *,
        seed: Seed = 0,
        noise: float | Sequence[float] = 0.0,
        nested: bool = False,
        maximin: bool = False,
        top_bounds: ArrayLike | None = None,
    ) -> Dataset:
        """Run every level on a Latin hypercube, and return the runs in natural units.

        Args:
            sizes: The number of runs at each level, lowest first.
            seed: An integer, or a generator to draw from.
            noise: The standard deviation of added Gaussian noise: one for all levels, or one for each.
            nested: Whether each level is also run at all the inputs of the level above.
            maximin: Whether to push the closest points of each hypercube apart.
            top_bounds: `(2, d)` corners of the region that the top level is confined to.

        Returns:
            The runs of each level, with their names.

        Raises:
            OptionError: if the sizes, the noise or the bounds do not suit the problem.

        Example:
            >>> runs = mfzoo.problems.get("park").draw([100, 20], noise=1.0, seed=0)
        """
        self._check_one_for_each_level("sizes", len(sizes))
        rng = np.random.default_rng(seed)
        designs = [latin_hypercube(n, len(self.ranges), seed=rng, maximin=maximin) for n in sizes]
        if top_bounds is not None:
            designs[-1] = _stretch(designs[-1], self._unit_region(top_bounds))
        inputs = [_stretch(design, self.bounds) for design in (nest(designs) if nested else designs)]
        steps = () if self.times is None else (len(self.times),)
        levels = [
            (X, self(X, level) + std * rng.standard_normal((len(X), *steps)))
            for level, (X, std) in enumerate(zip(inputs, self._noise(noise), strict=True))
        ]
        names = Names(inputs=tuple(self.ranges), outputs=(self.output,))
        if self.times is None:
            return Dataset(levels, names)
        return Dataset(levels, names, times=[np.array(self.times)] * len(levels))

    def _points(self, X: ArrayLike) -> Array:
        points, d = np.asarray(X, dtype=float), len(self.ranges)
        points = points[:, None] if points.ndim == 1 and d == 1 else points
        if points.shape[-1:] != (d,):
            raise DataError(f"{self.name!r} takes the columns {list(self.ranges)}; got shape {points.shape}.")
        return points

    def _noise(self, noise: float | Sequence[float]) -> Array:
        stds = np.full(len(self.functions), noise) if np.ndim(noise) == 0 else np.asarray(noise)
        self._check_one_for_each_level("noise", len(stds))
        if not (np.isfinite(stds) & (stds >= 0)).all():
            raise OptionError(f"noise is a standard deviation, finite and 0 or more; got {noise}.")
        return stds

    def _unit_region(self, corners: ArrayLike) -> Array:
        region, (low, high) = np.asarray(corners, dtype=float), self.bounds
        if region.shape != self.bounds.shape or not (np.diff([low, *region, high], axis=0) >= 0).all():
            raise OptionError(f"top_bounds must be a lower and an upper corner in {self.bounds.tolist()}.")
        return (region - low) / (high - low)

    def _check_one_for_each_level(self, option: str, count: int) -> None:
        if count != len(self.functions):
            raise OptionError(
                f"{self.name!r} has {len(self.functions)} levels: {option} needs as many values, not {count}."
            )


def unit_cube(d: int) -> dict[str, tuple[float, float]]:
    """Return the ranges of `d` nameless inputs on [0, 1]."""
    return {"x" if d == 1 else f"x{index + 1}": (0, 1) for index in range(d)}


def _stretch(unit: Array, bounds: Array) -> Array:
    return bounds[0] + unit * (bounds[1] - bounds[0])
