"""Chains of codes: Marque-Pucheu's analytic example, and a stand-in for the hydrodynamic one."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy import cos, exp, pi, sin, tan
from numpy.typing import ArrayLike

from mfzoo.data.designs import Array, Seed, latin_hypercube
from mfzoo.errors import DataError, OptionError

Runs = list[tuple[Array, Array]]  # of each code


@dataclass(frozen=True)
class ChainProblem:
    """Codes of which each after the first takes the output of the one before as its first input.

    Args:
        name: What `mfzoo.problems.chain` calls it.
        functions: One for each code. Each takes one array for each of its inputs, in natural units.
        ranges: For each code, the lowest and highest value of the inputs that are its own, by name.

    Example:
        >>> cone = mfzoo.problems.chain("cone")
        >>> distances = cone(cone.design(5))
    """

    name: str
    functions: tuple[Callable[..., Array], ...]
    ranges: tuple[dict[str, tuple[float, float]], ...]

    @property
    def bounds(self) -> Array:
        """`(2, d)` lower and upper bounds of the chain's inputs."""
        return np.array([ends for own in self.ranges for ends in own.values()], dtype=float).T

    def __call__(self, X: ArrayLike) -> Array:
        """Return the last code's `(n,)` outputs at the chain's `(n, d)` inputs."""
        return self.runs(X)[-1][1]

    def run(self, Z: ArrayLike, code: int) -> Array:
        """Run one code.

        Args:
            Z: `(..., D)` inputs: the previous code's output, and then its own.
            code: its index, from 0.

        Returns:
            The `(...)` outputs.

        Raises:
            DataError: if `Z` has another number of columns.
            OptionError: if there is no such code.

        Example:
            >>> drag = mfzoo.problems.chain("cone").run([[0.3, 1.2]], code=0)
        """
        if code not in range(len(self.functions)):
            raise OptionError(f"{self.name!r} has codes 0 to {len(self.functions) - 1}; got {code!r}.")
        return self.functions[code](*np.moveaxis(self._points(Z, len(self.ranges[code]) + (code > 0)), -1, 0))

    def runs(self, X: ArrayLike) -> Runs:
        """Run the whole chain.

        Args:
            X: `(n, d)` inputs of the chain.

        Returns:
            Each code's inputs and outputs, as `fit_nested` takes them.

        Example:
            >>> cone = mfzoo.problems.chain("cone")
            >>> first, second = cone.runs(cone.design(8))
        """
        points, runs = self._points(X, self.bounds.shape[1]), Runs()
        for code, own in enumerate(np.split(points, list(accumulate(map(len, self.ranges[:-1]))), -1)):
            Z = np.concatenate([runs[-1][1][..., None], own], -1) if runs else own
            runs.append((Z, self.run(Z, code)))
        return runs

    def extended(self, runs: Runs, new: Iterable[tuple[Array, int]], chained: bool = False) -> Runs:
        """Return each code's runs, followed by the `(x, code)` runs that `suggest` asked for.

        Args:
            runs: So far.
            new: To make now.
            chained: Whether a later code gets the real output of the run before it, and not the predicted.

        Returns:
            Each code's inputs and outputs.

        Example:
            >>> cone = mfzoo.problems.chain("cone")
            >>> more = cone.extended(cone.runs(cone.design(8)), [([0.3, 1.2], 0)])
        """
        made = list(runs)
        for x, code in new:
            inputs = np.append(made[code - 1][1][-1], x[1:]) if chained and code else x
            made[code] = np.vstack([made[code][0], inputs]), np.append(made[code][1], self.run(inputs, code))
        return made

    def design(self, size: int, *, seed: Seed = 0, maximin: bool = False) -> Array:
        """Return a Latin hypercube of the chain's inputs.

        Args:
            size: How many points.
            seed: An integer, or a generator to draw from.
            maximin: Whether to push the closest points apart.

        Returns:
            The `(size, d)` inputs.

        Example:
            >>> X = mfzoo.problems.chain("cone").design(20, maximin=True)
        """
        low, high = self.bounds
        return low + (high - low) * latin_hypercube(size, len(low), seed=seed, maximin=maximin)

    def _points(self, X: ArrayLike, width: int) -> Array:
        points = np.asarray(X, dtype=float)
        if points.shape[-1:] != (width,):
            raise DataError(f"{self.name!r} takes {width} column(s) here; got shape {points.shape}.")
        return points


def rippled_parabola(x: Array) -> Array:
    """Marque-Pucheu (4.2)."""
    return -2 + x / 4 + x**2 / 16 - cos(2 * pi * x) / 4


def rippled_cubic(phi: Array) -> Array:
    """Marque-Pucheu (4.3)."""
    return 6 - 5 * phi - 2 * phi**2 + phi**3 - cos(2 * pi * phi) / 4


_GRAVITY, _AIR, _STEEL, _SCALE_HEIGHT = 9.81, 1.225, 7800.0, 8500.0  # in metres, kilograms and seconds
_BASE_DRAG, _REYNOLDS_PER_METRE = 0.04, 1.5e8  # near Mach 6, at sea level
_STEP = 0.25  # as a share of the shortest time in which anything changes


def cone_drag(half_angle: Array, height: Array) -> Array:
    """Return the drag coefficient over the height: Newtonian pressure, turbulent friction and base drag."""
    friction = 0.074 / (_REYNOLDS_PER_METRE * height / cos(half_angle)) ** 0.2
    return (2 * sin(half_angle) ** 2 + friction / tan(half_angle) + _BASE_DRAG) / height


def ballistic_range(drag: Array, speed: Array, elevation: Array) -> Array:
    """Return how many kilometres a steel cone flies over flat ground, through an exponential atmosphere."""
    # A cone's mass is a third of its base times its height, so only their ratio `drag` is left.
    braking = 1.5 * _AIR / _STEEL * np.maximum(drag, 0)

    def motion(state: Array) -> Array:
        _, altitude, ahead, up = state
        slowing = braking * exp(-altitude / _SCALE_HEIGHT) * np.hypot(ahead, up)
        return np.stack([ahead, up, -slowing * ahead, -slowing * up - _GRAVITY])

    state = np.stack([0 * speed, 0 * speed, speed * cos(elevation), speed * sin(elevation)])
    flying = np.ones(np.shape(speed), dtype=bool)
    while flying.any():
        pace = np.hypot(*state[2:])
        rate = pace * (2 * braking * exp(-state[1] / _SCALE_HEIGHT) + 1 / _SCALE_HEIGHT) + 2 * _GRAVITY / pace
        state = _runge_kutta(motion, state, flying * _STEP / rate)
        flying = state[1] > 0
    # One step back up to the ground, with the altitude in the place of time.
    return _runge_kutta(lambda point: motion(point) / point[3], state, -state[1])[0] / 1000


def _runge_kutta(slope: Callable[[Array], Array], state: Array, step: Array) -> Array:
    first = slope(state)
    second = slope(state + step / 2 * first)
    third = slope(state + step / 2 * second)
    return state + step / 6 * (first + 2 * second + 2 * third + slope(state + step * third))


CHAINS = (
    ChainProblem("analytic", (rippled_parabola, rippled_cubic), ({"x": (-7, 7)}, {})),
    ChainProblem(
        "cone",
        (cone_drag, ballistic_range),
        (
            {"half_angle": (pi / 36, pi / 4), "height": (0.2, 2)},
            {"speed": (1500, 3000), "elevation": (pi / 12, 7 * pi / 36)},
        ),
    ),
)
