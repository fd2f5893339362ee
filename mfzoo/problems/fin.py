"""The heat that a steel pin fin sheds into still air, by a handbook formula and by a solver."""

import numpy as np
from scipy.linalg import solve_banded

from mfzoo.data.designs import Array
from mfzoo.errors import DataError
from mfzoo.problems.problem import Problem

AIR_K = 293.15
CONDUCTIVITY = 45.0  # W / (m K)
CONVECTION = 25.0  # W / (m² K)
RADIATION = 0.6 * 5.670374419e-8  # emissivity times the Stefan-Boltzmann constant, W / (m² K⁴)

_CELLS = 200
_NEWTON_STEPS = 12  # the losses are convex in the temperature, so the steps descend to the solution


def handbook_heat(length_mm: Array, diameter_mm: Array, base_k: Array) -> Array:
    """Return the heat in W with convection alone and an insulated tip, which has a closed form."""
    length, perimeter, section = _geometry(length_mm, diameter_mm)
    decay = np.sqrt(CONVECTION * perimeter / (CONDUCTIVITY * section))
    return CONDUCTIVITY * section * decay * (base_k - AIR_K) * np.tanh(decay * length)


def solved_heat(length_mm: Array, diameter_mm: Array, base_k: Array) -> Array:
    """Return the heat in W with radiation and the tip's loss as well, by finite volumes."""
    length, perimeter, section = (np.reshape(size, (-1, 1)) for size in _geometry(length_mm, diameter_mm))
    surface = np.tile(perimeter * length / _CELLS, _CELLS + 1)  # around each node, from base to tip
    surface[:, [0, -1]] /= 2
    surface[:, -1:] += section
    conductance = CONDUCTIVITY * section * _CELLS / length
    temperature = np.tile(np.reshape(base_k, (-1, 1)), _CELLS + 1).astype(float)
    for _ in range(_NEWTON_STEPS):
        temperature[:, 1:] -= _newton_step(temperature, surface / conductance)
    return (surface * _loss(temperature)).sum(axis=1).reshape(np.shape(base_k))


def _geometry(length_mm: Array, diameter_mm: Array) -> tuple[Array, Array, Array]:
    """Return the length, the perimeter and the area of the section, in metres."""
    if not (np.all(length_mm > 0) and np.all(diameter_mm > 0)):
        raise DataError("A fin needs a positive length and diameter.")
    diameter = diameter_mm / 1000
    return length_mm / 1000, np.pi * diameter, np.pi * diameter**2 / 4


def _loss(temperature: Array) -> Array:
    """Return the heat that leaves a square metre of surface."""
    return CONVECTION * (temperature - AIR_K) + RADIATION * (temperature**4 - AIR_K**4)


def _newton_step(temperature: Array, exposure: Array) -> Array:
    """Return the correction of every node but the base. All the fins share one tridiagonal solve."""
    conducted = np.diff(-np.diff(temperature), append=0)  # to the next node, less that from the last
    imbalance = conducted + (exposure * _loss(temperature))[:, 1:]
    diagonal = 2 + (exposure * (CONVECTION + 4 * RADIATION * temperature**3))[:, 1:]
    diagonal[:, -1] -= 1  # the tip has one neighbour
    above, below = np.full((2, *diagonal.shape), -1.0)
    above[:, 0] = below[:, -1] = 0  # no heat passes from one fin to the next
    bands = np.reshape([above, diagonal, below], (3, -1))
    return solve_banded((1, 1), bands, imbalance.ravel()).reshape(imbalance.shape)


COOLING_FIN = Problem(
    "cooling-fin",
    (handbook_heat, solved_heat),
    {"length_mm": (5, 200), "diameter_mm": (1, 12), "base_k": (320, 700)},
    costs=(1, 20),
    output="heat_w",
)
