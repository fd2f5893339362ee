"""The test functions of Baillie et al., Liu et al. and Rex."""

from numpy import cos, exp, pi, sin, sqrt, tanh

from mfzoo.data.designs import Array
from mfzoo.problems.classics import forrester
from mfzoo.problems.problem import Problem, unit_cube


def sine(x: Array) -> Array:
    return sin(2 * pi * x)


def sine_high(x: Array) -> Array:
    """Baillie, section 4.1."""
    return (x / 4 - sqrt(2)) * sin(2 * pi * x + pi)


def park(x1: Array, x2: Array, x3: Array, x4: Array) -> Array:
    """Baillie, section 4.2, with x₁ taken into the root so that it holds at x₁ = 0."""
    return (sqrt(x1**2 + (x2 + x3**2) * x4) - x1) / 2 + (x1 + 3 * x4) * exp(1 + sin(x3))


def park_low(x1: Array, x2: Array, x3: Array, x4: Array) -> Array:
    return (1 + sin(x1) / 10) * park(x1, x2, x3, x4) - 2 * x1 + x2**2 + x3**2 + 0.5


def pedagogical(x: Array) -> Array:
    """Liu (45)."""
    return 5 * x**2 * sin(12 * x)


def pedagogical_low(x: Array) -> Array:
    """Liu (46)."""
    return pedagogical(x) + (x**3 - 0.5) * sin(3 * x - 0.5) + 4 * cos(2 * x)


def branin(x1: Array, x2: Array) -> Array:
    """Liu (47), which misprints 4π² as 4π."""
    return (x2 - 5.1 / (4 * pi**2) * x1**2 + 5 / pi * x1 - 6) ** 2 + 10 * (1 - 1 / (8 * pi)) * cos(x1) + 10


def branin_low(x1: Array, x2: Array) -> Array:
    """Liu (48)."""
    return 10 * sqrt(branin(x1 - 2, x2 - 2)) + 2 * (x1 - 2.5) - 3 * (3 * x2 - 7) - 1


# Rex, table 5.1. The middle level of linear-b is read as in Liu (46), from which it comes.
_LINEAR_A = (
    lambda x: forrester(x) - 12 * x**2,
    lambda x: forrester(x) / 2 + 10 * (x - 0.5) + 5,
    forrester,
)
_LINEAR_B = (
    lambda x: pedagogical(x) + 12 * tanh(x - 0.5),
    lambda x: pedagogical(x) + pedagogical_low(x),
    pedagogical,
)
_NONLINEAR_A = (
    lambda x: exp(-pi * x) * sin(8 * pi * x),
    lambda x: sin(8 * pi * x),
    lambda x: (x - sqrt(2)) * sin(8 * pi * x) ** 2,
)
_NONLINEAR_B = (
    lambda x: tanh(cos(15 * x) ** 2),
    lambda x: cos(15 * x),
    lambda x: x * exp(cos(15 * (2 * x - 0.2))) - 1,
)
# Rex (5.1) to (5.3): the top level is the product of the other two.
_DAMPED_WAVE = (lambda x: exp(-x), sine, lambda x: sine(x) * exp(-x))

PROBLEMS = (
    Problem("sine", (sine, sine_high), {"x": (0, 2)}, costs=(1, 10)),
    Problem("park", (park_low, park), unit_cube(4), costs=(1, 10)),
    Problem("pedagogical", (pedagogical_low, pedagogical), unit_cube(1), costs=(1, 10)),
    Problem("branin", (branin_low, branin), {"x1": (-5, 10), "x2": (0, 15)}, costs=(1, 10)),
    Problem("linear-a", _LINEAR_A, unit_cube(1), costs=(1, 10, 100)),
    Problem("linear-b", _LINEAR_B, unit_cube(1), costs=(1, 10, 100)),
    Problem("nonlinear-a", _NONLINEAR_A, unit_cube(1), costs=(1, 10, 100)),
    Problem("nonlinear-b", _NONLINEAR_B, unit_cube(1), costs=(1, 10, 100)),
    Problem("damped-wave", _DAMPED_WAVE, {"x": (0, 5)}, costs=(1, 10, 100)),
)
