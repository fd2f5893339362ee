"""auto on the designs that people run: factorials, sweeps, and codes that lack an input."""

import itertools

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.data.designs import latin_hypercube
from mfzoo.evaluation import coverage, rmse
from mfzoo.models.auto.unchecked import Doubts, Unchecked
from mfzoo.models.auto.weights import variety_of

X, LOW = latin_hypercube(300, 3, seed=1), latin_hypercube(60, 3, seed=2)
CORNERS = np.array(list(itertools.product([0.0, 1.0], repeat=3)))
SWEEPS = np.array([[x, *rest] for rest in ([0.1, 0.3], [0.4, 0.2]) for x in np.linspace(0, 1, 7)])


def additive(x):
    return 2 * np.sin(2.8 * x[:, 0]) + x[:, 1] ** 3 - np.cos(5 * x[:, 2])


def rough_copy(x):
    return 0.9 * additive(x) + 0.05 * np.sin(2 * x.sum(1))


def error(model, truth=additive):
    return rmse(model.predict(X), truth(X)) / truth(X).std()


@pytest.mark.parametrize("design", [CORNERS, SWEEPS], ids=["corners", "sweeps"])
@pytest.mark.parametrize("factor", [1, -40])
def test_an_exact_fit_of_aligned_runs_does_not_silence_the_cheap_level(design, factor):
    model = mfzoo.fit([(LOW, factor * rough_copy(LOW)), (design, additive(design))])
    assert error(model) < 0.25
    assert coverage(model.predict(X), additive(X)) > 0.8
    assert "does not help" not in " ".join(model.summary().findings)


def test_the_corners_alone_leave_the_inside_uncertain():
    def bowl(x):
        return np.exp(1.5 * x[:, 0]) + 2 * x[:, 1] ** 2 - np.sin(2 * x[:, 2])

    model = mfzoo.fit([(CORNERS, bowl(CORNERS))])
    assert model.expected_error() > rmse(model.predict(X), bowl(X)) / 2
    assert coverage(model.predict(X), bowl(X)) > 0.8
    assert model.predict(CORNERS).std.max() < 0.01


def test_a_switch_of_zeros_and_ones_has_nothing_between_them_to_doubt():
    x = np.c_[LOW[:, :2], LOW[:, 2].round()]
    errors = [mfzoo.fit([(x * [1, 1, step], x.sum(1))]).expected_error() for step in (1, 50)]
    assert errors[0] < 0.05 < 0.1 < errors[1]


def test_variety_is_the_share_of_spare_runs_that_test_the_shape():
    grid = np.array(list(itertools.product([0, 0.5, 1], repeat=2)))
    found = [float(variety_of(torch.tensor(x)[None])) for x in (LOW, CORNERS, grid, SWEEPS)]
    assert found == pytest.approx([1, 0, 2 / 6, 5 / 10])


@pytest.mark.parametrize("approximate", [False, True])
def test_a_cheap_code_with_fewer_inputs_helps_everywhere(approximate):
    def truth(x):
        return np.cos(11 * x[:, 1]) + 0.3 * x[:, 0] * x[:, 2]

    line, high = np.c_[np.zeros(40), np.linspace(0, 1, 40), np.ones(40)], latin_hypercube(10, 3, seed=3)
    model = mfzoo.fit([(line, truth(line)), (high, truth(high))], approximate=[approximate, False])
    assert error(model, truth) < 0.1
    assert_allclose(model.predict(X, level=0).mean, np.cos(11 * X[:, 1]), atol=0.02)


def test_an_input_that_the_top_level_holds_constant_stays_uncertain():
    high = latin_hypercube(12, 3, seed=3) * [1, 1, 0]
    model = mfzoo.fit([(LOW, rough_copy(LOW)), (high, additive(high))])
    there, elsewhere = model.predict(high), model.predict(high + np.array([0, 0, 1]))
    assert np.median(elsewhere.std) > 10 * np.median(there.std)
    assert elsewhere.outside.all()


def test_an_input_over_decades_is_found_and_named():
    def truth(unit):
        return np.sin(4 * unit[:, 0]) + unit[:, 1]

    def spread(unit):
        return np.c_[10 ** (5 * unit[:, 0]), unit[:, 1]]

    high = latin_hypercube(8, 2, seed=3)
    model = mfzoo.fit([(spread(LOW), truth(LOW) + 0.3 * LOW[:, 0]), (spread(high), truth(high))])
    assert rmse(model.predict(spread(X)), truth(X)) < 0.03 * truth(X).std()
    assert "log_inputs=['x0']" in " ".join(model.summary().findings)


def test_many_inputs_that_act_alone_are_learned_from_few_runs():
    def truth(x):
        return np.sin(5 * x).sum(1)

    runs, test = latin_hypercube(70, 8, seed=0), latin_hypercube(200, 8, seed=1)
    errors = [
        rmse(mfzoo.fit([(runs, truth(runs))], name).predict(test), truth(test))
        for name in ("auto", "kriging")
    ]
    assert errors[0] < 0.2 * errors[1]


def test_the_weights_are_printed_by_family_and_kept_by_member():
    high = latin_hypercube(10, 3, seed=3)
    summary = mfzoo.fit([(LOW, rough_copy(LOW)), (high, additive(high))]).summary()
    families = [summary.levels[1][f"weight of {link} link"] for link in ("no", "a linear", "a nonlinear")]
    nonlinear = summary.levels[1]["weight of quadratic link"] + summary.levels[1]["weight of deep-gp"]
    assert (sum(families), families[2]) == pytest.approx((1, nonlinear), abs=0.003)
    assert "weight of a linear link" in summary.details()
    (weights,) = (note for note in summary.notes if note.startswith("The weight lies"))
    assert "a linear link" in weights
    assert "ar1" not in weights
    assert "weight" not in str(summary)


def test_the_unchecked_error_is_a_conditioned_gp_plus_a_parabola_and_a_bump():
    runs, x = torch.tensor([[0.0, 0.2, 0.6, 1.0]]).double()[..., None], torch.linspace(0, 1, 21).double()
    ignored = torch.tensor([[0, 3.0, 0, 0]]).double()
    unchecked = Unchecked(
        runs, Doubts(runs.new_tensor([[0.5]]), runs.new_tensor([[[0.1]]]), ignored, ignored < 0), 4
    )

    def matern(a, b):
        t = 3**0.5 * (a[:, None] - b).abs() / 0.4
        return (1 + t) * (-t).exp()

    at, bump = runs.flatten(), 0.7 * 3 * (-(((x - 0.2) / 0.05) ** 2) / 2).exp()
    parabola = 0.4 * x * (1 - x)
    hidden = matern(x, x) - matern(x, at) @ torch.linalg.solve(matern(at, at), matern(at, x))
    covariances = unchecked.covariance(x.view(1, -1, 1), x.view(1, -1, 1))
    assert_allclose(
        covariances.mean(0)[0], 0.5 * hidden + bump.outer(bump) + parabola.outer(parabola), atol=1e-7
    )
    assert_allclose(covariances.diagonal(dim1=-2, dim2=-1), unchecked.variance(x.view(1, -1, 1)), atol=1e-12)


def test_a_few_runs_along_a_line_leave_the_rest_flagged():
    line = np.linspace(0, 1, 8)[:, None] * np.ones(3)
    model = mfzoo.fit([(LOW, rough_copy(LOW)), (line, additive(line))])
    assert model.predict(X).outside.mean() > 0.9
    assert not model.predict(0.9 * line + 0.03).outside.any()
    assert "unexplored" in " ".join(model.summary().findings)


def test_repeats_of_a_lone_run_are_scaled_as_that_run_is():
    once, twice = (mfzoo.fit([(LOW, rough_copy(LOW)), (x, additive(x))]).data for x in (X[:1], X[[0, 0]]))
    assert twice.outputs[1].scale == once.outputs[1].scale
