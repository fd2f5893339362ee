"""Kerleguer's pendulum, hung from a mass on a spring. A run gives the position of that mass over time."""

import numpy as np

from mfzoo.data.designs import Array
from mfzoo.errors import DataError
from mfzoo.problems.problem import Problem

BOB, LENGTH, GRAVITY = 0.5, 2.0, 9.81
TIMES = np.linspace(0, 10, 101)


def small_angles(mass: Array, stiffness: Array, position: Array, angle: Array, spin: Array) -> Array:
    """Return the `(..., T)` exact solution of the linearised system: the sum of its two normal modes."""
    _check(mass, stiffness)
    # The squared frequencies w solve M l w² − (k l + (M + m) g) w + k g = 0.
    middle = (stiffness * LENGTH + (mass + BOB) * GRAVITY) / (2 * mass * LENGTH)
    gap = np.sqrt(middle**2 - stiffness * GRAVITY / (mass * LENGTH))
    squared = np.stack([middle - gap, middle + gap])
    other = (squared / (GRAVITY - LENGTH * squared))[::-1]  # θ / y in the other mode
    apart = other[::-1] - other
    start, speed, frequency = (angle - other * position) / apart, spin / apart, np.sqrt(squared)
    phase = frequency[..., None] * TIMES
    return (start[..., None] * np.cos(phase) + (speed / frequency)[..., None] * np.sin(phase)).sum(0)


def stepped(mass: Array, stiffness: Array, position: Array, angle: Array, spin: Array) -> Array:
    """Return the `(..., T)` solution of Newton's equations by semi-implicit Euler, velocities first."""
    _check(mass, stiffness)
    speed, positions = np.zeros_like(position), [position]
    for step in np.diff(TIMES):
        sine, cosine = np.sin(angle), np.cos(angle)
        pull = BOB * sine * (LENGTH * spin**2 + GRAVITY * cosine) - stiffness * position
        acceleration = pull / (mass + BOB * sine**2)
        speed = speed + step * acceleration
        spin = spin - step * (GRAVITY * sine + cosine * acceleration) / LENGTH
        position, angle = position + step * speed, angle + step * spin
        positions.append(position)
    return np.stack(positions, -1)


def _check(mass: Array, stiffness: Array) -> None:
    if not (np.all(mass > 0) and np.all(stiffness > 0)):
        raise DataError("The pendulum needs a positive mass and stiffness.")


def _problem(name: str, *ranges: tuple[float, float]) -> Problem:
    inputs = dict(zip(("mass", "stiffness", "position", "angle", "spin"), ranges, strict=True))
    return Problem(name, (small_angles, stepped), inputs, costs=(1, 10), times=tuple(TIMES.tolist()))


PROBLEMS = (
    _problem("pendulum", (10, 12), (1, 1.4), (0, 0.2), (np.pi / 4, np.pi / 3), (0, 0.1)),
    _problem("pendulum-wide", (3, 8), (0.1, 2.1), (0, 1), (np.pi / 4, np.pi / 2), (0, 1 / 6)),
)
