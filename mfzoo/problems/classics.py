"""The field's usual test functions."""

from functools import partial

import numpy as np
from numpy import cos, exp, log, pi, sin

from mfzoo.data.designs import Array
from mfzoo.problems.problem import Problem, unit_cube


def forrester(x: Array) -> Array:
    return (6 * x - 2) ** 2 * sin(12 * x - 4)


def forrester_low(x: Array) -> Array:
    return forrester(x) / 2 + 10 * (x - 0.5) - 5


def currin(x1: Array, x2: Array) -> Array:
    decay = 1 - exp(-0.5 / np.maximum(x2, 1e-300))  # 1 in the limit x₂ = 0, and taken as 1 below it
    return decay * np.polyval([2300, 1900, 2092, 60], x1) / np.polyval([100, 500, 4, 20], x1)


def currin_low(x1: Array, x2: Array) -> Array:
    """Return the mean over the corners of a square around the point."""
    return np.mean([currin(x1 + a, x2 + b) for a in (-0.05, 0.05) for b in (-0.05, 0.05)], axis=0)


_BOREHOLE_RANGES = {
    "well_radius": (0.05, 0.15),
    "influence_radius": (100.0, 50_000.0),
    "upper_transmissivity": (63_070.0, 115_600.0),
    "upper_head": (990.0, 1110.0),
    "lower_transmissivity": (63.1, 116.0),
    "lower_head": (700.0, 820.0),
    "length": (1120.0, 1680.0),
    "conductivity": (9855.0, 12_045.0),
}


def borehole(*x: Array, factor: float = 2 * pi, offset: float = 1.0) -> Array:
    """Return the flow of water between two aquifers, in m³ a year."""
    radius, influence, upper, upper_head, lower, lower_head, length, conductivity = x
    reach = log(influence / radius)
    resistance = offset + 2 * length * upper / (reach * radius**2 * conductivity) + upper / lower
    return factor * upper * (upper_head - lower_head) / (reach * resistance)


_WING_RANGES = {
    "area": (150.0, 200.0),
    "fuel_weight": (220.0, 300.0),
    "aspect_ratio": (6.0, 10.0),
    "sweep": (-10.0, 10.0),
    "dynamic_pressure": (16.0, 45.0),
    "taper": (0.5, 1.0),
    "thickness": (0.08, 0.18),
    "load_factor": (2.5, 6.0),
    "gross_weight": (1700.0, 2500.0),
    "paint_weight": (0.025, 0.08),
}


def wing_weight(*x: Array, area_power: float = 0.758, painted: bool = True) -> Array:
    """Return the weight of a light aircraft's wing, in pounds."""
    area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint = x
    cosine = cos(np.radians(sweep))
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    loading = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**area_power * shape * loading + painted * area * paint


# Hartmann's functions are four Gaussian wells: a row of rates and a row of centres for each.
_DEPTHS = np.array([1.0, 1.2, 3.0, 3.2])
_DEPTH_ERROR = np.array([0.01, -0.01, -0.1, 0.1])
_RATES = {
    3: [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
    6: [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ],
}
_CENTRES = {
    3: [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]],
    6: [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ],
}


def hartmann(*x: Array, levels_down: int = 0, depths: Array = _DEPTHS) -> Array:
    """Return Hartmann's function of 3 or 6 inputs. Each level down misjudges the wells' depths further."""
    offsets = np.stack(x, axis=-1)[..., None, :] - 1e-4 * np.array(_CENTRES[len(x)])
    wells = exp(-(np.array(_RATES[len(x)]) * offsets**2).sum(axis=-1))
    return -wells @ (depths + levels_down * _DEPTH_ERROR)


def friedman(*x: Array) -> Array:
    """Return Friedman's function, which ignores all inputs after the fifth."""
    return 10 * sin(pi * x[0] * x[1]) + 20 * (x[2] - 0.5) ** 2 + 10 * x[3] + 5 * x[4]


def friedman_low(*x: Array) -> Array:
    """Return our own cheap version: it is off in scale and phase, and misses the fifth input."""
    return 8 * sin(0.9 * pi * x[0] * x[1]) + 20 * (x[2] - 0.45) ** 2 + 9 * x[3] + 3


_BOREHOLE = (partial(borehole, factor=5, offset=1.5), borehole)
_WING = (partial(wing_weight, area_power=0.8, painted=False), wing_weight)
_HARTMANN = (partial(hartmann, levels_down=2), partial(hartmann, levels_down=1), hartmann)

PROBLEMS = (
    Problem("forrester", (forrester_low, forrester), unit_cube(1), costs=(1, 10)),
    Problem("currin", (currin_low, currin), unit_cube(2), costs=(1, 10)),
    Problem("hartmann-3", _HARTMANN, unit_cube(3), costs=(1, 10, 100)),
    Problem("hartmann-6", _HARTMANN, unit_cube(6), costs=(1, 10, 100)),
    Problem("borehole", _BOREHOLE, _BOREHOLE_RANGES, costs=(1, 10), output="flow"),
    Problem("wing-weight", _WING, _WING_RANGES, costs=(1, 10), output="weight"),
    Problem("friedman", (friedman_low, friedman), unit_cube(12), costs=(1, 10)),
)
