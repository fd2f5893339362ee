from itertools import product
from math import cos, e, exp, pi, sin, sqrt, tanh

import numpy as np
import pytest
from scipy.integrate import solve_bvp

from mfzoo import problems
from mfzoo.errors import DataError, OptionError
from mfzoo.problems import fin

HARTMANN_6_MINIMUM = [0.20169, 0.150011, 0.476874, 0.275332, 0.311652, 0.6573]
BOREHOLE_CENTRE = [0.1, 25050, 89335, 1050, 89.55, 760, 1400, 10950]
WING_CENTRE = [175, 260, 8, 0, 30.5, 0.75, 0.13, 4.25, 2100, 0.0525]

# Published optima and reference values, and points at which a formula collapses.
KNOWN = [
    ("sine", 0, [0.25], 1),
    ("sine", 1, [0.25], sqrt(2) - 1 / 16),
    ("park", 0, [0, 0, 0, 0], 0.5),
    ("park", 1, [0, 1, 0, 1], 0.5 + 3 * e),
    ("park", 1, [1, 1, 1, 1], 25.5893),
    ("park", 0, [1, 1, 1, 1], 28.2425),
    ("pedagogical", 1, [pi / 24], 5 * (pi / 24) ** 2),
    ("pedagogical", 0, [0], 4 + sin(0.5) / 2),
    ("branin", 1, [-pi, 12.275], 0.397887),
    ("branin", 1, [9.42478, 2.475], 0.397887),
    ("branin", 0, [pi + 2, 4.275], 10 * sqrt(0.397887) + 2 * pi - 19.475),
    ("linear-a", 0, [1 / 3], -4 / 3),
    ("linear-a", 1, [1], 8 * sin(8) + 10),
    ("linear-b", 0, [0], -12 * tanh(0.5)),
    ("linear-b", 1, [1], 10 * sin(12) + sin(2.5) / 2 + 4 * cos(2)),
    ("nonlinear-a", 0, [1 / 16], exp(-pi / 16)),
    ("nonlinear-a", 1, [3 / 16], -1),
    ("nonlinear-a", 2, [3 / 16], 3 / 16 - sqrt(2)),
    ("nonlinear-b", 0, [pi / 15], tanh(1)),
    ("nonlinear-b", 1, [pi / 15], -1),
    ("nonlinear-b", 2, [0.1], e / 10 - 1),
    ("damped-wave", 2, [0.75], -exp(-0.75)),
    ("forrester", 1, [0.757249], -6.02074),
    ("forrester", 0, [1 / 3], -20 / 3),
    ("currin", 1, [0.216667, 0], 13.79872),
    ("currin", 1, [0.5, 0.5], 7.40512),
    ("currin", 0, [0.5, 0.5], 7.44248),
    ("hartmann-3", 2, [0.114614, 0.555649, 0.852547], -3.86278),
    ("hartmann-6", 2, HARTMANN_6_MINIMUM, -3.32237),
    ("borehole", 1, BOREHOLE_CENTRE, 70.8729),
    ("borehole", 0, BOREHOLE_CENTRE, 56.3987),
    ("wing-weight", 1, WING_CENTRE, 267.6247),
    ("friedman", 1, [1, 0.5, 0, 1, 1, *[0.3] * 7], 30),
]


@pytest.mark.parametrize(("name", "level", "x", "value"), KNOWN)
def test_known_values(name, level, x, value):
    assert problems.get(name)([x], level) == pytest.approx([value], rel=1e-5)


@pytest.mark.parametrize("name", problems.names())
@pytest.mark.filterwarnings("error")
def test_levels_are_distinct_and_finite_up_to_the_corners(name):
    problem = problems.get(name)
    X = np.array([*product(*problem.bounds.T), problem.bounds.T @ [0.63, 0.37]])
    values = np.array([problem(X, level) for level in range(len(problem.costs))])
    assert np.isfinite(values).all()
    assert len(np.unique(values[:, -1], axis=0)) == len(values)
    assert problem(np.stack([X, X[::-1]])) == pytest.approx(np.stack([values[-1], values[-1, ::-1]]))


def reference_heat(length_mm, diameter_mm, base_k, radiation, tip):
    """Solve the fin's equation by collocation, and return the heat conducted in at the base."""
    k, diameter = fin.CONDUCTIVITY, diameter_mm / 1000

    def loss(T):
        return fin.CONVECTION * (T - fin.AIR_K) + radiation * (T**4 - fin.AIR_K**4)

    solution = solve_bvp(
        lambda _, u: [u[1], 4 * loss(u[0]) / (k * diameter)],
        lambda base, end: [base[0] - base_k, end[1] + tip * loss(end[0]) / k],
        np.linspace(0, length_mm / 1000, 50),
        np.tile([[base_k], [0.0]], 50),
        tol=1e-5,
    )
    return -k * pi * diameter**2 / 4 * solution.y[1, 0]


@pytest.mark.parametrize(("level", "radiation", "tip"), [(0, 0, False), (1, fin.RADIATION, True)])
def test_the_fin_agrees_with_an_independent_solver(level, radiation, tip):
    X = [[5, 12, 700], [200, 1, 700], [60, 5, 320]]
    expected = [reference_heat(*x, radiation, tip) for x in X]
    assert problems.get("cooling-fin")(X, level) == pytest.approx(expected, rel=1e-3)


def test_a_draw_is_seeded_named_and_in_natural_units():
    problem = problems.get("cooling-fin")
    runs = problem.draw([20, 4], seed=1)
    assert (runs.names.inputs, runs.names.outputs) == (("length_mm", "diameter_mm", "base_k"), ("heat_w",))
    assert np.ptp(runs[0][0], axis=0) == pytest.approx([195, 11, 380], rel=0.1)
    assert np.array_equal(runs[0][1], problem(runs[0][0], level=0))
    assert np.array_equal(runs[1][0], problem.draw([20, 4], seed=1)[1][0])
    assert not np.array_equal(runs[1][0], problem.draw([20, 4], seed=2)[1][0])


def test_noise_is_a_standard_deviation_for_each_level():
    problem = problems.get("sine")
    runs = problem.draw([2000, 2000], noise=[0.1, 3])
    stds = [np.std(y - problem(X, level)) for level, (X, y) in enumerate(runs)]
    assert stds == pytest.approx([0.1, 3], rel=0.05)


def test_a_confined_top_level_can_be_nested():
    (low, _), (top, _) = problems.get("branin").draw([40, 10], nested=True, top_bounds=[[2.5, 0], [10, 15]])
    assert set(map(tuple, top)) < set(map(tuple, low))
    assert sorted((top[:, 0] - 2.5) // 0.75) == list(range(10))
    assert low[:, 0].min() < -4


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda _: problems.get("branon"), OptionError, "Did you mean 'branin'"),
        (lambda p: p([[1, 2, 3]]), DataError, "takes the columns"),
        (lambda p: p([[1, 2]], level=2), OptionError, "levels 0 to 1"),
        (lambda p: p.draw([5]), OptionError, "sizes"),
        (lambda p: p.draw([5, 3], noise=[1, 2, 3]), OptionError, "noise"),
        (lambda p: p.draw([5, 3], noise=-1), OptionError, "0 or more"),
        (lambda p: p.draw([5, 3], top_bounds=[[0, 0], [11, 1]]), OptionError, "top_bounds"),
        (lambda p: problems.Problem("p", p.functions, {"x": (1, 0)}, p.costs), OptionError, "range"),
        (lambda _: problems.get("cooling-fin")([[10, 0, 400]]), DataError, "positive"),
    ],
)
def test_bad_input_names_its_cause(call, error, message):
    with pytest.raises(error, match=message):
        call(problems.get("branin"))
