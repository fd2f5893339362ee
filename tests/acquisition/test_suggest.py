from functools import cache

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.optim import optimize_acqf
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mfzoo
from mfzoo.acquisition import CostAwareIMSE
from mfzoo.acquisition.region import Box
from mfzoo.acquisition.weighting import integration_points
from mfzoo.data.dataset import Names
from mfzoo.data.layout import at_level
from tests.runs import RUNS, X, design, draw, fitted, truth

BOUNDS = np.array([[0.0, 0.0], [1.0, 1.0]])
POINTS = torch.tensor(design(200))
QUICK = {"estimator": "ml", "restarts": 1}


@pytest.fixture
def model():
    return fitted("ar1")


@cache
def exact(cheap_runs=5):
    """Return a noise-free model of one input."""
    low, high = np.linspace(0, 1, cheap_runs), np.array([0, 0.3, 0.7, 1])
    levels = [(low, np.sin(4 * low)), (high, 2 * np.sin(4 * high) + np.cos(9 * high))]
    return mfzoo.fit(levels, "ar1", noise="zero", samples=4, restarts=1)


def rows(runs):
    return np.array([[*run.x, run.level] for run in runs])


def score(model, points, costs):
    return CostAwareIMSE(model, POINTS, costs)(torch.as_tensor(points)[:, None])


def test_the_criterion_is_differentiable(model):
    acquisition = CostAwareIMSE(model, X, [1, 4], X_pending=at_level(POINTS[:1], 0))
    for q in (1, 2):
        x = POINTS[1 : 1 + q].clone().requires_grad_()
        assert torch.autograd.gradcheck(lambda x: 1e-5 * acquisition(at_level(x, 0)), x, eps=1e-4, atol=1e-3)


def test_pending_runs_count_as_made(model):
    pending, run = at_level(POINTS[:1], 0), at_level(POINTS[1:2], 1)
    alone = CostAwareIMSE(model, X)
    added = 2 * alone(torch.cat([pending, run])) - alone(pending)
    alone.set_X_pending(pending)
    assert_allclose(alone(run), added, rtol=1e-6)


def test_outputs_count_in_standard_units():
    levels = [(x, np.column_stack([y, np.sin(3 * y)])) for x, y in RUNS]
    plain, scaled = (
        mfzoo.fit([(x, y * [1, unit]) for x, y in levels], "kriging", **QUICK) for unit in (1, 1024)
    )
    assert_allclose(score(scaled, X, None), score(plain, X, None), rtol=1e-6)


@pytest.mark.parametrize(
    ("width", "height", "costs"), [(1e7, 1e-9, [3600, 72000]), (1e-4, 1e6, [1e-9, 2e-8])]
)
def test_optimize_acqf_climbs_to_a_maximum_in_any_units(width, height, costs):
    model = mfzoo.fit([(width * x, height * y) for x, y in draw((30, 9), noise=0)], "ar1", **QUICK)
    acquisition, starts = CostAwareIMSE(model, width * POINTS, costs), width * POINTS[:2, None]
    bounds = starts.new_tensor([[0, 0], [width, width]])
    best, value = optimize_acqf(acquisition, bounds, 1, 2, batch_initial_conditions=starts)
    around = (best + 0.02 * width * torch.cat([torch.eye(2), -torch.eye(2)])).clamp(0, width)
    assert value > 1.01 * acquisition(starts).max() > 0
    assert acquisition(around[:, None]).max() < 1.001 * value


@pytest.mark.parametrize("differentiable", [True, False])
def test_the_suggestion_is_as_good_as_the_best_of_a_fine_grid(model, differentiable, monkeypatch):
    grid = torch.cartesian_prod(*[torch.linspace(0, 1, 15)] * 2, torch.arange(2.0)).double()
    if not differentiable:
        monkeypatch.setattr(type(model), "differentiable", False)
        monkeypatch.setattr(torch.autograd, "grad", None)
    chosen = rows(mfzoo.suggest(model, BOUNDS, costs=[1, 4], distribution=POINTS))
    assert score(model, chosen, [1, 4]) > 0.97 * score(model, grid, [1, 4]).max()


def test_costs_and_allowed_levels_decide_the_level(model):
    assert mfzoo.suggest(model, costs=[1, 1000])[0].level == 0
    assert mfzoo.suggest(model, costs=[1000, 1])[0].level == 1
    assert mfzoo.suggest(model, costs=[1, 1000], levels=[-1])[0].level == 1
    assert mfzoo.suggest(fitted("kriging"), costs=[1, 1000], pending=[(X[0], 0)])[0].level == 1


def test_a_batch_is_its_first_run_and_then_the_best_with_that_pending(model):
    options = {"costs": [1, 4], "candidates": design(20)}
    first, second = mfzoo.suggest(model, BOUNDS, q=2, **options)
    for pending in ([first], [(first.x.tolist(), first.level)]):
        assert_array_equal(rows(mfzoo.suggest(model, BOUNDS, pending=pending, **options)), rows([second]))
    assert not np.array_equal(first.x, second.x)


def test_failed_runs_have_an_exclusion_zone_even_where_noise_allows_repeats():
    model = mfzoo.fit(RUNS[1:], "kriging", noise=1.0, **QUICK)
    candidates = [[0.5, 0.5], [0.51, 0.51], [0.99, 0.99]]
    near = {"candidates": candidates, "distribution": candidates[:1]}
    assert (rows(mfzoo.suggest(model, q=3, **near))[:, 0] < 0.6).all()
    assert mfzoo.suggest(model, avoid=[([0.5, 0.5], 0)], **near)[0].x.tolist() == [0.99, 0.99]


@pytest.mark.parametrize("goal", ["explore", "minimize"])
def test_no_finished_or_pending_run_comes_again(goal):
    options = {"candidates": [0, 0.25, 0.3], "costs": [1, 5], "goal": goal}
    with pytest.warns(mfzoo.MfzooWarning, match="Only 2 of 3") as warned:
        runs = mfzoo.suggest(exact(), q=3, **options)
    assert warned.pop(mfzoo.MfzooWarning).filename == __file__
    assert sorted(rows(runs).tolist()) == [[0.25, 1], [0.3, 0]]
    with pytest.raises(mfzoo.DataError, match="No run is left"):
        mfzoo.suggest(exact(), pending=runs, **options)


def test_a_learned_noise_allows_a_repeat_only_once_runs_have_disagreed():
    x, y = RUNS[1]
    with pytest.raises(mfzoo.DataError, match="give its noise variance"):
        mfzoo.suggest(fitted("kriging"), candidates=x)
    repeated = mfzoo.fit([(np.vstack([x, x[:1]]), np.append(y, y[0] + 0.1))], "kriging", **QUICK)
    assert mfzoo.suggest(repeated, candidates=x)[0].x in x


def test_runs_that_the_model_was_conditioned_on_are_finished():
    model = exact().condition_on_observations(torch.tensor([[0.5]]), torch.tensor([[1.6]]))
    with pytest.raises(mfzoo.DataError, match="No run is left"):
        mfzoo.suggest(model, candidates=[0.5], levels=[1])


@pytest.mark.parametrize("goal", ["explore", "minimize"])
def test_an_uninformative_level_is_left_however_cheap_it_is(goal):
    assert mfzoo.suggest(exact(40), costs=[1, 1e15], goal=goal)[0].level == 1


def test_a_batch_moves_up_once_the_cheap_level_is_uninformative():
    levels = [run.level for run in mfzoo.suggest(exact(), costs=[1, 1e9], q=12, candidates=design(40, 1))]
    assert levels[0] == 0
    assert 1 in levels


@pytest.mark.parametrize(("goal", "sign"), [("minimize", 1), ("maximize", -1)])
def test_a_loop_finds_the_optimum_in_any_units(goal, sign):
    def f(x):
        return sign * 1e-9 * ((x - 0.37) ** 2 - 0.1 * np.cos(8 * (x - 0.37)))

    x = np.array([0.0, 0.2, 0.6, 0.8, 1.0])
    for _ in range(3):
        model = mfzoo.fit([(x, f(x))], "kriging", noise="zero", samples=4, restarts=1)
        x = np.append(x, mfzoo.suggest(model, goal=goal)[0].x)
    assert np.abs(x - 0.37).min() < 0.01


def test_a_batch_for_an_optimum_holds_no_near_duplicates():
    def forrester(x):
        return (6 * x - 2) ** 2 * np.sin(12 * x - 4)

    x = np.linspace(0, 1, 8)
    model = mfzoo.fit([(x, forrester(x))], "kriging", samples=4, restarts=1)
    batch = rows(mfzoo.suggest(model, goal="minimize", q=3))[:, 0]
    assert abs(batch[0] - 0.757) < 0.05
    assert np.diff(np.sort(batch)).min() > 0.01


NEAR = np.array([0.8, 0.3])
DISTRIBUTIONS = {
    "samples": np.random.default_rng(0).normal(NEAR, 0.01, (1000, 2)),
    "scipy": stats.multivariate_normal(NEAR, 1e-4),
    "torch": torch.distributions.Normal(torch.tensor(NEAR), 0.01),
    "marginals": [stats.norm(0.8, 0.01), torch.distributions.Normal(0.3, 0.01)],
    "newer scipy": [stats.Normal(mu=0.8, sigma=0.01), stats.Normal(mu=0.3, sigma=0.01)],
}


@pytest.mark.parametrize("form", DISTRIBUTIONS)
def test_every_form_of_distribution_is_sampled_by_the_seed_alone(form):
    box, state = Box(*torch.tensor(BOUNDS)), torch.get_rng_state()
    first, again = (
        integration_points(DISTRIBUTIONS[form], box, Names(), 256, np.random.default_rng(1)) for _ in range(2)
    )
    assert_allclose(first.mean(0), NEAR, atol=0.003)
    assert_allclose(first.std(0), 0.01, rtol=0.2)
    assert torch.equal(first, again)
    assert torch.equal(torch.get_rng_state(), state)


@pytest.mark.parametrize("centre", [0.15, 0.85])
def test_runs_go_where_the_distribution_is(centre):
    (run,) = mfzoo.suggest(exact(40), distribution=stats.norm(centre, 0.005))
    assert abs(run.x[0] - centre) < 0.02


def test_units_and_a_constant_input_change_nothing():
    units = np.array([2.0**-30, 2.0**30])
    scaled = mfzoo.fit([(x * units, y * 2.0**-40) for x, y in RUNS], "ar1", **QUICK)
    bounds, options = np.array([[0, 0.4], [1, 0.4]]), {"costs": [1, 4], "q": 2}
    plain = rows(mfzoo.suggest(mfzoo.fit(RUNS, "ar1", **QUICK), bounds, **options))
    assert_allclose(rows(mfzoo.suggest(scaled, bounds * units, **options)) / [*units, 1], plain, atol=1e-4)
    assert (plain[:, 1] == 0.4).all()


@pytest.mark.parametrize("goal", ["explore", "maximize"])
def test_the_seed_alone_decides_and_tensors_give_tensors(goal):
    model, bounds, state = exact(), torch.tensor([[0.0], [1.0]]), torch.get_rng_state()
    (first,) = mfzoo.suggest(model, bounds.numpy(), goal=goal, seed=3)
    assert torch.equal(torch.get_rng_state(), state)
    with torch.random.fork_rng(), torch.inference_mode(), torch.device("meta"):
        torch.manual_seed(5)
        (again,) = mfzoo.suggest(model, bounds, goal=goal, seed=3)
    assert (type(first.x), type(first.level), type(again.x)) == (np.ndarray, int, torch.Tensor)
    assert_array_equal(again.x, first.x)


def test_named_columns_are_matched_and_the_bounds_default_to_the_runs():
    x = pd.DataFrame(10 + RUNS[1][0], columns=["a", "b"])
    model = mfzoo.fit([(x, truth(RUNS[1][0]))], "kriging", **QUICK)
    inside = rows(mfzoo.suggest(model, q=2))[:, :2]
    assert ((inside >= x.min().to_numpy()) & (inside <= x.max().to_numpy())).all()
    assert mfzoo.suggest(model, candidates=pd.DataFrame({"b": [12], "a": [11]}))[0].x.tolist() == [11, 12]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": [[0, 0, 0], [1, 1, 1]]}, r"bounds as \(2, 2\)"),
        ({"bounds": [[0, 0]]}, "1 row"),
        ({"bounds": [[0, 1], [1, 0]]}, "input 1 is above"),
        ({"bounds": [[0, 0], [1, np.inf]]}, "infinity"),
        ({"costs": [1]}, "2 positive"),
        ({"costs": [0, 1]}, "2 positive"),
        ({"q": 0}, "q must"),
        ({"q": 1.5}, "q must"),
        ({"seed": -1}, "seed must"),
        ({"goal": "minimise"}, "Did you mean 'minimize'"),
        ({"goal": "minimize", "distribution": X}, "weights the goal explore"),
        ({"levels": [2]}, "levels are 0 to 1"),
        ({"levels": []}, "must hold one"),
        ({"levels": 1}, "must be a list"),
        ({"pending": X}, "pending"),
        ({"pending": [([0.5], 0)]}, "1 input"),
        ({"avoid": [0.5]}, r"\(x, level\) pairs"),
        ({"candidates": X[:0]}, "one or more rows"),
        ({"candidates": X + 5, "bounds": BOUNDS}, "No candidate"),
        ({"distribution": stats.norm()}, "distribution"),
        ({"distribution": [stats.norm()]}, "1 distribution"),
    ],
)
def test_bad_arguments_are_named(model, options, message):
    with pytest.raises(mfzoo.MfzooError, match=message):
        mfzoo.suggest(model, **options)


def test_what_is_not_one_fitted_model_is_refused():
    with pytest.raises(mfzoo.OptionError, match="batch of models"):
        mfzoo.suggest(fitted("kriging", "batch"))
    with pytest.raises(mfzoo.OptionError, match="2 outputs"):
        mfzoo.suggest(fitted("kriging", "outputs"), goal="minimize")
    with pytest.raises(mfzoo.OptionError, match="not a list"):
        mfzoo.suggest(RUNS)
    with pytest.raises(mfzoo.FitError, match="no data"):
        mfzoo.suggest(mfzoo.models.AR1())


@pytest.mark.parametrize("weights", [[1, 2], [0] * 6, [1, 1, 1, 1, 1, -1]])
def test_bad_weights_are_refused(model, weights):
    with pytest.raises(mfzoo.DataError, match="6 numbers"):
        CostAwareIMSE(model, X, weights=weights)


def test_an_optimum_is_sought_when_the_variances_are_down_to_rounding():
    low, high = np.array([0, 0.3, 0.5, 0.8, 1]), np.array([0, 0.5, 1, 0.9975684527307749])
    model = mfzoo.fit([(low, low), (high, high + 0.3 * high**2)], "ar1", samples=4, restarts=2)
    (run,) = mfzoo.suggest(model, [[0], [1]], costs=[1, 100], goal="maximize")
    assert 0 <= run.x[0] <= 1
