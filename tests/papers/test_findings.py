"""Each paper's central finding, on a few draws. docs/papers.md has the full studies."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import torch

import mfzoo
from mfzoo.data.designs import latin_hypercube
from mfzoo.evaluation import q2_over_time, rmse
from mfzoo.models import blind_box_trend
from mfzoo.studies.chains.config import PAPERS_TRENDS
from tests.runs import stack

ML = {"estimator": "ml", "trend": "none"}


def drawn(name, sizes, draws, **design):
    """Return a batch of draws, and a function that gives a fitted model's median RMSE."""
    problem = mfzoo.problems.get(name)
    X = np.linspace(*problem.bounds, 200)
    runs = stack(*(problem.draw(sizes, seed=seed, **design) for seed in range(draws)))
    return runs, lambda model: np.median(np.sqrt(np.square(model.predict(X).mean - problem(X)).mean(-1)))


def test_baillie_cheap_runs_pay_where_the_accurate_ones_are_few_and_noisy():
    runs, error = drawn("sine", [40, 10], 8, noise=[0, 0.166])
    assert error(mfzoo.fit(runs, "ar1", estimator="em")) < 0.8 * error(
        mfzoo.fit(runs, "kriging", estimator="ml")
    )


def test_liu_a_shared_residual_carries_the_cheap_level_into_a_region_with_no_accurate_run():
    runs, error = drawn("pedagogical", [12, 5], 6, top_bounds=[[0], [0.5]])
    model = mfzoo.fit(runs, "residual-shared", **ML)
    assert error(model) < 0.4 * min(error(mfzoo.fit(runs, name, **ML)) for name in ("kriging", "multitask"))
    assert (model.summary().levels[1]["shared share of the residual"] > 0.95).mean() >= 1 / 3
    np.testing.assert_allclose(model.runs(1).y.var(-1, correction=0), 1, rtol=1e-6)  # step 1 of section 3.5


def test_rex_features_beat_a_linear_link_where_the_levels_are_nonlinearly_related():
    runs, error = drawn("nonlinear-a", [60, 40, 14], 3, nested=True)
    assert error(mfzoo.fit(runs, "hyperkriging", propagate=False, **ML)) < 0.3 * error(
        mfzoo.fit(runs, "ar1", **ML)
    )


def test_rex_seven_runs_give_the_product_of_two_levels_under_leave_one_out():
    runs, error = drawn("damped-wave", [50, 25, 7], 3, nested=True)
    assert error(mfzoo.fit(runs, "hyperkriging", estimator="loo", trend="none", propagate=False)) < 0.02


def test_marque_pucheu_the_intermediate_outputs_beat_a_blind_box():
    problem, trends, X = (
        mfzoo.problems.chain("analytic"),
        PAPERS_TRENDS["analytic"],
        np.linspace([-7], [7], 200),
    )
    runs = problem.runs(design := problem.design(45, maximin=True))
    chain = mfzoo.fit_nested(
        runs, kernel="gaussian", trend=trends, estimator="loo", nugget=1e-6, predictor="linearised"
    )
    box = mfzoo.fit([(design, runs[1][1])], "kriging", trend=blind_box_trend(runs, trends), estimator="loo")
    assert rmse(chain.predict(X), problem(X)) < 0.5 * rmse(box.predict(X), problem(X))


def test_the_floor_in_the_cones_trend_lies_below_every_drag():
    cone = mfzoo.problems.chain("cone")
    least = torch.tensor(cone.run([[cone.bounds[0, 0], cone.bounds[1, 1]]], 0))[:, None]
    assert PAPERS_TRENDS["cone"][1](least).item() == pytest.approx(1 / least.item())


def test_kerleguer_kriging_the_remainder_beats_projection_alone():
    problem = mfzoo.problems.get("pendulum")
    X = problem.bounds[0] + np.ptp(problem.bounds, axis=0) * latin_hypercube(200, len(problem.ranges), seed=9)

    def error(remainder, seed):
        model = mfzoo.fit(problem.draw([100, 10], seed=seed, nested=True), "time-series", remainder=remainder)
        return 1 - np.nanmean(q2_over_time(model.predict(X), problem(X)))

    assert error("loo", 0) + error("loo", 1) < 0.9 * (error("none", 0) + error("none", 1))


def test_the_script_of_single_figures():
    script = runpy.run_path(str(Path(__file__).parents[2] / "scripts/paper_figures.py"))
    assert [len(draw().axes) for draw in script["FIGURES"].values()] == [3, 7, 3, 3]
    assert "simplified" in script["kerleguer_table_2"](designs=2, runs=10)
