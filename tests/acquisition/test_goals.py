"""Constraints, fronts, boundaries, budgets and regions of failure, and the designs that they lead to."""

from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.acquisition.analytic import LogConstrainedExpectedImprovement
from botorch.acquisition.multi_objective import ExpectedHypervolumeImprovement
from botorch.utils.multi_objective.box_decompositions.non_dominated import FastNondominatedPartitioning
from numpy.testing import assert_allclose
from scipy import stats
from scipy.spatial.distance import pdist
from scipy.stats import qmc

import mfzoo
from mfzoo.acquisition.gain import Gain
from mfzoo.acquisition.goals import BY_KIND
from mfzoo.acquisition.lookahead import Lookahead
from mfzoo.acquisition.region import Box
from mfzoo.acquisition.search import Search
from mfzoo.acquisition.success import Success
from mfzoo.data.aim import checked_aim
from mfzoo.data.dataset import Names
from mfzoo.data.layout import at_level
from mfzoo.evaluation import failure_probability
from tests.runs import CASES, X, design

SQUARE = [[0, 0], [1, 1]]
NAMES = Names(("a", "b"), ("mass", "strength"))
LIGHTEST = {"goal": {"mass": "minimize"}, "constraints": {"strength": (0.25, None)}}  # 1, at (0.5, 0.5)
BOTH = {"goal": {"mass": "minimize", "strength": "maximize"}}  # the front is the diagonal
POINTS = torch.tensor(design(7, seed=3))


def beam(x, level=1):
    a, b = np.atleast_2d(x).astype(float).T
    return np.column_stack([a + b, a * b]) * (0.8 + 0.2 * level) + 0.1 * (1 - level) * a[:, None]


def runs_of(sizes, function=beam, names=NAMES):
    designs = [design(size, seed=level) for level, size in enumerate(sizes)]
    return mfzoo.Dataset([(x, function(x, level)) for level, x in enumerate(designs)], names)


@cache
def known():
    return mfzoo.fit(runs_of([20, 10]), "ar1", samples=4)


@cache
def unsure():
    return mfzoo.fit(runs_of([6, 4]), "ar1", estimator="ml", noise=1e-3, restarts=1, rho="constant")


def goal_of(model, goal, constraints=None):
    aim, box = checked_aim(goal, constraints, NAMES.outputs), Box(*torch.tensor(SQUARE).double())
    search, success = Search(box, np.random.default_rng(0)), Success(model, torch.zeros(0, 3))
    return BY_KIND[aim.kind](model, aim, search, torch.tensor([1.0, 5.0]).double(), success)


def loop(runs, steps, function=beam, **request):
    model = None
    for _ in range(steps):
        model = mfzoo.fit(runs, "ar1", samples=4, start=model)
        ((x, level),) = mfzoo.suggest(model, SQUARE, costs=[1, 5], **request)
        runs.levels[level] = tuple(
            map(np.concatenate, zip(runs[level], ([x], function(x, level)), strict=True))
        )
    return mfzoo.fit(runs, "ar1", samples=4)


def test_the_gain_is_botorchs_constrained_expected_improvement():
    goal = goal_of(unsure(), {"strength": "maximize"}, {"mass": (0.3, 1.1)})
    moments, record = goal.outputs.moments(unsure(), POINTS), torch.tensor([[0.2], [0.0]]).double()
    gains = Gain(goal.outputs, goal.corners(goal.outputs.standardised(record)[:1]))(
        moments.mean, moments.variance
    )
    expected = LogConstrainedExpectedImprovement(unsure(), 0.2, 1, {0: (0.3, 1.1)})(POINTS[:, None]).exp()
    assert (expected > 1e-3).sum() >= 2
    assert_allclose(gains / goal.outputs.factor[0], expected, rtol=1e-4, atol=1e-8)


def test_the_gain_of_a_front_is_botorchs_expected_hypervolume_improvement():
    goal = goal_of(unsure(), {"mass": "maximize", "strength": "maximize"})
    outputs, front = goal.outputs, torch.tensor([[1.2, 0.1], [0.9, 0.2], [0.4, 0.5]]).double()
    goal.reference = outputs.standardised(torch.zeros(2, 1))[:, 0]
    moments = outputs.moments(unsure(), POINTS)
    gains = Gain(goal.outputs, goal.corners(outputs.standardised(front.T)))(moments.mean, moments.variance)
    partitioning = FastNondominatedPartitioning(torch.zeros(2).double(), front)
    expected = ExpectedHypervolumeImprovement(unsure(), [0, 0], partitioning)(POINTS[:, None])
    assert (expected > 1e-3).sum() >= 2
    assert_allclose(gains / outputs.factor.prod(), expected, rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("level", [0, 1], ids=["knowledge gradient", "two steps"])
def test_the_value_of_a_run_is_that_of_conditioning_on_thousands_of_its_results(level):
    model, goal = unsure(), goal_of(unsure(), **LIGHTEST)
    x, run = torch.tensor(design(40, seed=5)), torch.tensor([[0.5, 0.45, level]]).double()
    moments, gain = (
        partial(goal.outputs.moments, model),
        Gain(goal.outputs, torch.tensor([[[-2.0]]]).double()),
    )
    lookahead = Lookahead(moments, gain, goal.history, x, torch.ones(40), results=10_000)
    result = model.posterior(run, observation_noise=True)
    normal = torch.special.ndtri(torch.from_numpy(qmc.Sobol(2, rng=0).random(4096)))[:, None]
    after = model.condition_on_observations(run, result.mean + result.variance.sqrt() * normal)
    there, own = (goal.outputs.moments(after, points) for points in (x, run))
    feasible = goal.outputs.feasibility(own.mean, own.variance) >= 0.5
    records = torch.where(feasible & bool(level), own.mean[:, 0].clamp_min(-2), -2)
    second = Gain(goal.outputs, records[None, ..., None])(there.mean, there.variance)
    expected = (records + 2 + second).amax(-1).mean() - lookahead.largest_gain
    slopes = (
        moments(x).covariance(moments(run)) / (moments(run).variance + moments(run).noise).sqrt()[..., None]
    )
    assert expected > 0.01 * lookahead.largest_gain
    assert_allclose(
        lookahead.two_steps(run) if level else lookahead.knowledge_gradient(slopes), expected, rtol=0.05
    )


def test_cheap_runs_are_bought_while_two_accurate_runs_leave_the_link_open():
    model = mfzoo.fit(mfzoo.problems.get("forrester").draw([5, 2], seed=0))
    assert mfzoo.suggest(model, [[0], [1]], costs=[1, 5], goal="minimize")[0].level == 0


def test_the_recommended_design_is_the_constrained_optimum_and_just_safely_feasible():
    ((x, prediction, feasible),) = mfzoo.recommend(known(), SQUARE, **LIGHTEST)
    assert_allclose(x, 0.5, atol=0.02)
    assert_allclose(prediction.mean, known().predict([x]).mean[0])
    assert 0.95 <= feasible == pytest.approx(1 - prediction.cdf([0, 0.25])[1])
    assert prediction.mean[1] < 0.25 + 1e-3


def test_the_only_unconstrained_output_is_the_objective_and_indices_serve_as_names():
    designs = [
        mfzoo.recommend(known(), SQUARE, goal=goal, constraints={1: (0.25, None)})[0].x
        for goal in ("minimize", {-2: "minimize"})
    ]
    assert_allclose(*designs)


def test_with_no_feasible_design_the_likeliest_comes_with_a_warning():
    with pytest.warns(mfzoo.MfzooWarning, match="No design meets the constraints"):
        (design,) = mfzoo.recommend(known(), SQUARE, goal="minimize", constraints={"strength": (1.5, None)})
    assert design.feasible < 0.01
    assert design.x.min() > 0.9


def test_the_recommended_front_is_the_true_one_within_any_limit():
    x = np.array(
        [design.x for design in mfzoo.recommend(known(), SQUARE, constraints={"mass": (None, 1.5)}, **BOTH)]
    )
    mass, strength = beam(x).T
    assert len(x) == 20
    assert (np.diff(mass) > 0).all()
    assert mass[0] < 0.3 < 1.45 < mass[-1] <= 1.5
    assert_allclose(strength, mass**2 / 4, atol=0.005)


def test_limits_are_in_the_outputs_own_units_under_a_logarithm():
    model = mfzoo.fit(
        runs_of([16, 8], lambda x, level: np.exp(beam(x, level))), "ar1", transform="log", samples=4
    )
    (design,) = mfzoo.recommend(model, SQUARE, goal="minimize", constraints={"strength": (np.exp(0.25), 1e9)})
    assert_allclose(design.prediction.mean, np.exp([1, 0.25]), rtol=0.02)


def test_a_loop_finds_a_small_feasible_region_that_no_run_has_met():
    def island(x, level=1):
        a, b = np.atleast_2d(x).T
        return np.column_stack([a + b, 0.1 * (1 - level) - np.hypot(a - 0.8, b - 0.3) ** 2])

    runs, request = runs_of([8, 4], island), {"goal": "minimize", "constraints": {"strength": (-0.005, None)}}
    assert runs[1][1][:, 1].max() < -0.005
    (found,) = mfzoo.recommend(loop(runs, 12, island, **request), SQUARE, **request)
    assert island(found.x)[0, 1] >= -0.005
    assert_allclose(found.x, [0.75, 0.25], atol=0.02)


def test_a_batch_spreads_along_the_front():
    x = np.array([run.x for run in mfzoo.suggest(known(), SQUARE, costs=[1, 5], q=4, **BOTH)])
    assert_allclose(x[:, 0], x[:, 1], atol=0.1)
    assert np.diff(np.sort(x.sum(1))).min() > 0.1


def test_boundary_runs_lie_on_the_limit_where_the_inputs_are_likely():
    samples = np.random.default_rng(0).normal([0.35, 0.7], 0.08, (4000, 2))
    model = mfzoo.fit(runs_of([10, 5]), "ar1", samples=4)  # `known` leaves no doubt but rounding
    runs = mfzoo.suggest(
        model, SQUARE, goal="boundary", constraints={"strength": (None, 0.35)}, distribution=samples, q=2
    )
    for run in runs:
        assert beam(run.x)[0, 1] == pytest.approx(0.35, abs=0.05)
        assert run.x[1] > run.x[0]


def test_explore_keeps_to_where_the_constraints_are_met():
    runs = mfzoo.suggest(known(), SQUARE, constraints={"mass": (None, 0.6)}, q=3)
    assert max(run.x.sum() for run in runs) < 0.8


def test_a_budget_ends_with_an_accurate_run_at_the_recommended_design():
    runs = mfzoo.suggest(known(), SQUARE, costs=[1, 5], q=9, budget=7, **LIGHTEST)
    assert [run.level for run in runs] == [0, 0, 1]
    assert_allclose(runs[-1].x, mfzoo.recommend(known(), SQUARE, **LIGHTEST)[0].x, atol=2e-3)
    assert mfzoo.suggest(known(), SQUARE, costs=[1, 5], budget=7, pending=runs, **LIGHTEST) == []
    assert [run.level for run in mfzoo.suggest(known(), SQUARE, costs=[0.1, 5], q=9, budget=0.3)] == [0] * 3


@pytest.mark.parametrize("goal", ["explore", "minimize"])
def test_a_region_of_failures_is_learned_and_not_only_its_points(goal):
    x = design(40, seed=1)
    works = x.sum(1) > 0.7
    model, failed = (
        mfzoo.fit([(x[works], x[works].sum(1))], "kriging", samples=4),
        [(row, 0) for row in x[~works]],
    )
    assert mfzoo.suggest(model, SQUARE, goal=goal, avoid=failed, q=3)[0].x.sum() > 0.55
    (found,) = mfzoo.recommend(model, SQUARE, avoid=failed)
    assert 0.55 < found.x.sum() < 0.85
    assert 0.3 < found.feasible < 1


def test_failures_without_a_pattern_rule_out_no_region():
    x = design(40, seed=1)
    works = np.arange(40) % 6 > 0
    model = mfzoo.fit([(x[works], ((x[works] - 0.4) ** 2).sum(1))], "kriging", samples=4)
    (found,) = mfzoo.recommend(model, SQUARE, avoid=[(row, 0) for row in x[~works]])
    assert_allclose(found.x, 0.4, atol=0.02)
    assert 0.5 < found.feasible < 0.99


@cache
def mixed():
    rng, levels = np.random.default_rng(0), []
    for level, size in enumerate((30, 14)):
        X = pd.DataFrame(
            {
                "a": rng.random(size),
                "ribs": rng.integers(1, 6, size),
                "metal": rng.choice(["alu", "steel"], size),
            }
        )
        y = beam(np.column_stack([X.a, X.ribs / 5]), level) + np.outer(X.metal == "steel", [0.5, 0])
        levels.append((X, pd.DataFrame(y, columns=NAMES.outputs)))
    return mfzoo.fit(levels, "ar1", samples=4)


@pytest.mark.parametrize(
    "asked", [LIGHTEST, BOTH, LIGHTEST | {"goal": "boundary"}], ids=["optimum", "front", "boundary"]
)
def test_every_goal_keeps_to_labels_whole_values_and_candidates(asked):
    candidates = pd.DataFrame({"a": [0.2, 0.45, 0.9], "ribs": [2, 3, 5], "metal": ["alu", "alu", "steel"]})
    (first,) = mfzoo.suggest(mixed(), integer="ribs", costs=[1, 5], **asked)
    assert first.x[1] in range(1, 6)
    assert first.x[2] in ("alu", "steel")
    chosen = mfzoo.suggest(mixed(), candidates=candidates, levels=[1], q=2, pending=[first], **asked)
    assert len({tuple(run.x) for run in chosen} & set(candidates.itertuples(index=False, name=None))) == 2


def test_a_design_is_recommended_among_labels_whole_values_and_candidates():
    (found,) = mfzoo.recommend(mixed(), integer="ribs", **LIGHTEST)
    assert found.x.tolist() == [pytest.approx(0.25 / 0.6, abs=0.01), 3, "alu"]
    candidates = pd.DataFrame({"a": [0.2, 0.6, 0.5], "ribs": [2, 3, 3], "metal": ["alu", "alu", "steel"]})
    assert mfzoo.recommend(mixed(), candidates=candidates, **LIGHTEST)[0].x.tolist() == [0.6, 3, "alu"]


def test_a_conditioned_model_and_tensors_are_taken():
    x, y = at_level(POINTS[:1], 1), torch.tensor(beam(POINTS[:1].numpy()))
    (found,) = mfzoo.recommend(known().condition_on_observations(x, y), torch.tensor(SQUARE), **LIGHTEST)
    assert torch.allclose(found.x, torch.tensor(0.5).double(), atol=0.02)
    assert found.prediction.mean.shape == torch.Size([2])


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"goal": "minimize"}, "does not say which to minimize"),
        ({"goal": {"mas": "minimize"}}, "goal: Unknown output 'mas'"),
        ({"goal": {"mass": "least"}}, "Unknown direction 'least'"),
        ({"goal": {"mass": "minimize", 0: "maximize"}}, "names the output 'mass' twice"),
        ({"goal": {}}, "names no output"),
        ({"goal": "boundary"}, "Give at least one"),
        ({"constraints": [(0, 1)]}, "by output"),
        ({"constraints": {"mass": 1}}, r"must be \(lower, upper\)"),
        ({"constraints": {"mass": (float("nan"), 1)}}, r"must be \(lower, upper\)"),
        ({"constraints": {"mass": (None, None)}}, "open on both sides"),
        ({"constraints": {"mass": (2, 1)}}, "leaves no room"),
        ({"budget": -1}, "budget"),
    ],
)
def test_a_bad_goal_is_named(asked, message):
    with pytest.raises(mfzoo.OptionError, match=message):
        mfzoo.suggest(known(), **asked)


def test_the_times_of_a_curve_are_outputs_by_their_indices():
    model = mfzoo.fit(mfzoo.Dataset(CASES["outputs"], Names(outputs=("y",)), [[0, 1]] * 2), basis="svd")
    with pytest.raises(mfzoo.OptionError, match="does not say which to minimize"):
        mfzoo.suggest(model, goal="minimize")
    (found,) = mfzoo.recommend(model, goal={1: "minimize"}, candidates=X)
    assert_allclose(found.x, X[model.predict(X).mean[:, 1].argmin()])


def test_a_goal_without_an_objective_has_no_design():
    with pytest.raises(mfzoo.OptionError, match="no best design"):
        mfzoo.recommend(known(), goal="explore")


def test_a_limit_that_is_out_of_reach_gives_the_nearest_design_and_not_the_least_known():
    x = np.r_[np.linspace(0.6, 1, 9), 0.3][:, None]
    model = mfzoo.fit([(x, np.c_[x, 67 + 200 * (1 - x) ** 3 + np.sin(9 * x)])], "kriging")
    with pytest.warns(mfzoo.MfzooWarning, match="predicted to come nearest"):
        (design,) = mfzoo.recommend(model, [[0], [1]], goal={0: "minimize"}, constraints={1: (None, 20)})
    assert design.prediction.mean[1] < 68.5


def test_a_spent_budget_buys_nothing():
    assert mfzoo.suggest(known(), costs=[1, 5], budget=0.3 - 0.1 - 0.2, **LIGHTEST) == []


def test_a_distribution_may_go_by_name():
    marginals = {"b": stats.norm(0.5, 0.1), "a": 0.4}
    risks = [
        failure_probability(known(), LIGHTEST["constraints"], each)
        for each in (marginals, [0.4, marginals["b"]])
    ]
    assert risks[0].estimate == risks[1].estimate


def test_a_small_cheap_level_is_filled_first_if_that_is_cheap():
    problem = mfzoo.problems.get("forrester")
    low, high = np.array([[0.05], [0.15], [0.25], [0.35], [0.45]]), np.array([[0.15], [0.35]])
    model = mfzoo.fit([(low, problem(low, 0)), (high, problem(high))])
    runs = mfzoo.suggest(model, [[0], [1]], costs=[1, 5], goal="minimize", q=5)
    assert [run.level for run in runs] == [0] * 5
    assert np.diff(np.sort([*low[:, 0], *(run.x[0] for run in runs), 1])).max() < 0.25


def test_a_noise_that_few_accurate_runs_cannot_rule_out_seldom_draws_a_near_repeat():
    forrester = mfzoo.problems.get("forrester")
    cheap, accurate = np.linspace(0, 1, 10)[:, None], np.array([[0.04], [0.136], [0.96]])
    levels = [(cheap, forrester(cheap, 0)), (accurate, forrester(accurate))]
    request = {"goal": "minimize", "levels": [1], "budget": 3}
    runs = [mfzoo.suggest(mfzoo.fit(levels, seed=seed), seed=seed, **request)[0] for seed in range(6)]
    assert sum(np.abs(accurate - run.x).min() < 0.02 for run in runs) <= 1


def test_cheap_runs_are_bought_sooner_from_what_the_accurate_runs_would_leave_over():
    model = mfzoo.fit(mfzoo.problems.get("branin").draw([12, 5], seed=0), "ar1", samples=4)

    def level(cost, left_over):
        return mfzoo.suggest(model, costs=[cost, 1], budget=5 + left_over, goal="minimize")[0].level

    levels = {(level(cost, 0), level(cost, cost)) for cost in (0.3, 0.45, 0.6, 0.75, 0.9)}
    assert (1, 0) in levels
    assert (0, 1) not in levels


@pytest.mark.parametrize("costs", [None, [0.99, 1]])
def test_a_lower_level_that_is_hardly_cheaper_is_run_only_if_no_other_may_be(costs):
    model = mfzoo.fit(mfzoo.problems.get("currin").draw([10, 5], seed=0), "ar1", samples=4)
    assert mfzoo.suggest(model, costs=[0.2, 1], goal="minimize")[0].level == 0
    assert mfzoo.suggest(model, costs=costs, goal="minimize")[0].level == 1
    assert mfzoo.suggest(model, costs=costs, goal="minimize", levels=[0])[0].level == 0


def test_a_batch_takes_no_fine_step_beside_a_run_whose_result_is_not_in():
    fin = mfzoo.problems.get("cooling-fin")
    model = mfzoo.fit(fin.draw([30, 10], seed=0), "ar1", samples=8)
    x = np.array([run.x for run in mfzoo.suggest(model, fin.bounds, goal="maximize", levels=[1], q=4)])
    assert pdist(x / np.ptp(fin.bounds, axis=0)).min() > 0.01 * 3**0.5


def test_a_batch_explores_once_its_first_runs_leave_nothing_to_gain():
    request = {"goal": {"mass": "minimize"}, "levels": [1], "q": 4}
    x = np.array([run.x for run in mfzoo.suggest(known(), SQUARE, **request)])
    assert_allclose(x[0], 0, atol=1e-3)
    assert pdist(x).min() > 0.05
