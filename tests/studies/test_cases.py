"""A study's file: what it draws, and what it refuses before any fit."""

import pickle
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import mfzoo
from mfzoo import evaluation, problems
from mfzoo.config.yaml_file import read_config
from mfzoo.studies.kinds import read_study
from mfzoo.studies.levels import tasks
from mfzoo.studies.levels.config import read_level_study
from mfzoo.studies.levels.tasks import level_tasks

ROOT = Path(__file__).parents[2]
REAL_TABLES = {"baillie-sst": "sst_mass_bay", "liu-budget": "flame_speed"}
SINE = "problem: sine, sizes: [12, 6]"
TABLE = "table: runs.csv, inputs: [x, t], outputs: [y]"


@pytest.fixture
def study(tmp_path):
    """Read a study of one case beside runs.csv: four sites, at 3 times on level 0, 2 on 1 and 5 on 2."""
    sites = {"a": 0.0, "b": 1.0, "c": 2.0, "d": 3.0}
    rows = [
        (x, t, level, site, 100 * level + 10 * x + t)
        for (site, x), (level, times) in product(sites.items(), enumerate([3, 2, 5]))
        for t in range(times)
    ]
    pd.DataFrame(rows, columns=["x", "t", "Fidelity", "site", "y"]).to_csv(tmp_path / "runs.csv", index=False)

    def read(case, more=""):
        values = {"models": ["kriging"], "cases": [yaml.safe_load(f"{{{case}}}")]}
        return read_level_study(values | yaml.safe_load(f"{{{more}}}"), tmp_path)

    return read


@pytest.mark.parametrize("path", sorted(ROOT.glob("configs/studies/*.yaml")), ids=lambda path: path.stem)
def test_shipped_studies_are_valid(path):
    table = REAL_TABLES.get(path.stem) and ROOT.parent / "shared/data" / REAL_TABLES[path.stem] / "data.csv"
    if table and not table.exists():
        pytest.skip("the real tables in ../shared/data are absent")
    study, _ = read_study(read_config(path), path.parent, table and str(table))
    assert study.cases
    assert f"mfzoo study --config configs/studies/{path.name}" in path.read_text()


def test_a_sweep_is_every_combination(study):
    cases = study("problem: sine, sweep: {noise: [0, [0, 0.5]], sizes: [[9, 3], [9, 4]]}").cases
    assert [(case.key.noise, case.key.sizes) for case in cases] == [
        *product(["0, 0", "0, 0.5"], ["9 + 3", "9 + 4"])
    ]
    assert [len(case.draw(0, 0).levels[1][0]) for case in cases] == [3, 4, 3, 4]


def test_a_problem_is_drawn_as_asked(study):
    (case,) = study(f"{SINE}, noise: [0, 0.5], nested: true, top_bounds: [[0], [0.5]], test: 4000").cases
    ((low, y_low), (top, y_top)), X, measured, truth = case.draw(0, 0)
    sine = problems.get("sine")
    assert top.max() <= 0.5 < 1.99 < X.max()
    assert np.isin(top, low).all()
    assert (y_low == sine(low, 0)).all()
    assert (y_top != sine(top)).all()
    assert (truth == sine(X)).all()
    assert (measured - truth).std() == pytest.approx(0.5, rel=0.05)


def test_maximin_spreads_the_runs(study):
    plain, spread = study("problem: park, sizes: [0, 10], sweep: {maximin: [false, true]}").cases
    gaps = [np.sort(np.linalg.norm(X - X[:, None], axis=-1))[:, 1].min() for X in map(_top, (plain, spread))]
    assert gaps[0] < gaps[1]


def _top(case, seed=0, repetition=0):
    return case.draw(seed, repetition).levels[-1][0]


def test_a_draw_depends_on_the_seed_and_the_repetition_alone(study):
    first, again = study(SINE).cases[0], study(f"{SINE}, label: other", "models: [ar1]").cases[0]
    assert (_top(first, 1, 2) == _top(again, 1, 2)).all()
    assert len({_top(first, *pair).tobytes() for pair in [(1, 2), (2, 1), (1, 1), (2, 2)]}) == 4


def test_a_level_of_size_zero_is_left_out(study):
    (low, y_low), _ = study("problem: linear-a, sizes: [0, 7, 3]").cases[0].draw(0, 0).levels
    assert (y_low == problems.get("linear-a")(low, 1)).all()
    levels = study(f"{TABLE}, sizes: [6, 0, 3]").cases[0].draw(0, 0).levels
    assert [(y // 100).tolist() for _, y in levels] == [[0] * 6, [2] * 3]


def test_a_table_is_tested_on_the_top_level_rows_that_are_not_fitted(study):
    draw = study(f"{TABLE}, sizes: [6, 4, 7], top_bounds: [[0, 0], [1, 9]]").cases[0].draw(0, 0)
    X, y = draw.levels[-1]
    assert X[:, 0].max() == 1
    assert sorted([*y, *draw.measured]) == [200 + 10 * x + t for x, t in product(range(4), range(5))]
    assert (draw.measured == 200 + draw.X @ [10, 1]).all()


def test_splits_of_a_budget_share_their_top_level_and_test_rows(study):
    cases = study(f"{TABLE}, test: 5, sweep: {{sizes: [[12, 0, 4], [0, 8, 4]]}}").cases
    first, second = (case.draw(0, 3) for case in cases)
    assert (first.levels[-1][1] == second.levels[-1][1]).all()
    assert len(first.measured) == 5
    assert (first.measured == second.measured).all()


def test_named_test_rows_are_fitted_at_no_level(study):
    (case,) = study(f"{TABLE}, where: {{Fidelity: [0, 2]}}, test: {{site: B}}").cases
    draw = case.draw(0, 0)
    assert case.key.sizes == "9 + 15"
    assert all(1 not in X[:, 0] for X, _ in draw.levels)
    assert draw.measured.tolist() == [210, 211, 212, 213, 214]


def test_slices_lie_where_they_are_asked_for(study):
    asked = "[{along: [t], groups: {site: [b, d]}}, {along: t, at: {x: 0.5}}, {along: [t, x]}]"
    b, d, between, plane = study(f"{TABLE}, sizes: [3, 3, 3], slices: {asked}").cases[0].slices
    assert [each.title for each in (b, d, between)] == ["site b", "site d", "x = 0.5"]
    assert [set(each.points[:, 0]) for each in (b, d, between)] == [{1}, {3}, {0.5}]
    assert plane.points[[0, 99, -1]].tolist() == [[0, 0], [0, 4], [3, 4]]
    assert d.holds(np.array([[3, 1.5], [2, 1.5]])).tolist() == [True, False]


@pytest.mark.parametrize(
    ("case", "more", "message"),
    [
        (SINE, "repetition: 3", "Did you mean 'repetitions'"),
        (SINE, "repetitions: 0", "repetitions: expected a whole number, 1 or more"),
        (SINE, "seed: true", "seed: expected a whole number"),
        (SINE, "interval: 90", "a probability"),
        (SINE, "models: []", "models: expected one or more"),
        (SINE, "models: null", "`models` is missing"),
        (SINE, "models: [kriging, krigin]", "models: entry 2: Unknown model 'krigin'"),
        (SINE, "models: [{name: ar1, estimater: em}]", "Did you mean 'estimator'"),
        (SINE, "models: [{name: kriging, estimator: em}]", "Unknown estimator 'em'"),
        (SINE, "models: [ar1, {name: ar1, estimator: em}]", "Two models are called 'ar1'"),
        (SINE, "metrics: [rmes]", "Did you mean 'rmse'"),
        (SINE, "figures: [rmse]", "two columns 'rmse'"),
        ("problem: sin, sizes: [4, 3]", "", "cases: entry 1: Unknown problem 'sin'"),
        ("problem: sine", "", "`sizes` is missing"),
        ("problem: sine, sizes: [4]", "", "2 numbers of runs"),
        ("problem: sine, sizes: [4, 0]", "", "at the top level"),
        ("problem: sine, sizes: [3, 4], nested: true", "", "cannot be nested"),
        ("problem: sine, sweep: {sizes: [[4, 3], [4, 3]]}", "", "Two cases are 'sine'"),
        ("problem: sine, sweep: {sizes: 4}", "", "a list of values to sweep"),
        (f"{SINE}, sweep: {{sizes: [[4, 3]]}}", "", "both set and swept"),
        (f"{SINE}, noise: [0, -1]", "", "a standard deviation"),
        (f"{SINE}, top_bounds: [[1], [3]]", "", "top_bounds must be"),
        (f"{SINE}, top_bounds: [[1], [0]]", "", "a lower and an upper corner"),
        (f"{SINE}, outputs: [y]", "", "Unknown key 'outputs'"),
        (f"{SINE}, slices: [{{along: [y]}}]", "", "Unknown input 'y'"),
        (f"{SINE}, slices: [{{along: x, at: {{x: 1}}}}]", "", "not in `along`"),
        (f"{SINE}, slices: [{{along: x, groups: {{a: b}}}}]", "", "Only a table"),
        ("problme: sine", "", "Did you mean 'problem'"),
        ("outputs: [y]", "", "--table FILE"),
        ("table: runs.csv, inputs: [x], outputs: [z]", "", "Unknown column 'z'"),
        ("table: runs.csv, inputs: [x], outputs: [y, t]", "", "one output"),
        (TABLE, "", "No top-level row is left"),
        (f"{TABLE}, sizes: [3, 9, 3]", "", "Level 1 has 8 rows to draw from, not 9"),
        (f"{TABLE}, test: {{Fidelity: 0}}", "", "some of the top level's rows"),
        (f"{TABLE}, top_bounds: [[7, 7], [8, 8]]", "", "around some of"),
        (f"{TABLE}, sizes: [3, 3, 3], sweep: {{nested: [true]}}", "", "Unknown key 'nested'"),
        (f"{TABLE}, slices: [{{along: t, groups: {{site: e}}}}]", "", "Unknown value 'e'"),
    ],
)
def test_a_mistake_is_named(study, case, more, message):
    with pytest.raises(mfzoo.MfzooError, match=message):
        study(case, more)


def test_a_pickled_batch_scores_as_single_fits_do(study):
    more = """models: [{name: ar1, estimator: ml}], repetitions: 2, seed: 5, interval: 0.8,
              figures: [rho, {name: noise std, level: 0}, absent, discrepancy length scale by input]"""
    asked = study("problem: park, sizes: [30, 15], noise: 1, test: 200", more)
    (task,) = level_tasks(asked)
    row = pickle.loads(pickle.dumps(task)).perform().rows[1]
    levels, X, measured, truth = asked.cases[0].draw(5, 1)
    model = mfzoo.fit(levels, "ar1", seed=5, estimator="ml")
    latent, noisy, y = model.predict(X), model.predict(X, noise=True), levels[-1][1]
    expected = evaluation.assess(latent, truth, noisy, measured, 0.8)
    expected |= {
        "nmse": 1 - expected["q2"],
        "scaled_rmse": expected["rmse"] / abs(y - y.mean()).max(),
        "cicp_50": evaluation.coverage(latent, truth, 0.5),
        "picp_95": evaluation.coverage(noisy, measured, 0.95),
        "rho": model.summary().levels[1]["rho"],
        "noise std, level 0": model.summary().levels[0]["noise std"],
    }
    np.testing.assert_allclose([row[name] for name in expected], list(expected.values()), rtol=1e-3)
    assert not {"absent", "discrepancy length scale by input"} & row.keys()


def test_a_table_has_no_confidence_metrics_and_one_test_row_no_q2(study):
    (task,) = level_tasks(study(f"{TABLE}, sizes: [0, 0, 8], test: 1", "repetitions: 1"))
    (row,) = task.perform().rows
    assert (row["failure"], "cicp" in row, row["picp"] in (0, 1)) == ("", False, True)
    assert np.isnan(row["q2"])


def test_one_failure_in_a_batch_leaves_the_others_whole(study, monkeypatch):
    asked = study(SINE, "repetitions: 3, models: [{name: kriging, estimator: ml}]")
    cursed = _top(asked.cases[0], repetition=1)

    def fit(levels, *arguments, **options):
        if np.isin(cursed, levels[-1][0]).all():
            raise ZeroDivisionError("on two\nlines")
        return mfzoo.fit(levels, *arguments, **options)

    monkeypatch.setattr(tasks, "fit", fit)
    (task,) = level_tasks(asked)
    rows = task.perform().rows
    assert [(row["repetition"], row["failure"], "rmse" in row) for row in rows] == [
        (0, "", True),
        (1, "ZeroDivisionError: on two lines", False),
        (2, "", True),
    ]
