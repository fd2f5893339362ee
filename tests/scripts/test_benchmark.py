import sys
from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

sys.path.insert(0, str(Path(__file__).parents[2] / "scripts"))

from benchmarks import habits
from benchmarks.cases import CASES, DATA, Draw, PairedTable, Table, names
from benchmarks.cli import main
from benchmarks.entrants import Ours, Theirs
from benchmarks.peers import PEERS, Peer
from benchmarks.report import report
from benchmarks.scoring import Cache, Score, score
from benchmarks.summary import over_draws, versus

import mfzoo
from mfzoo import problems

X = np.array([[0.0], [1.0]])
DRAW = Draw([(X, np.array([8.0, 12.0]))], X, np.array([11.0, 17.0]), noisy=False)


@pytest.fixture
def fits(monkeypatch):
    """Enter a peer, `flat`, that predicts the top level's mean and variance, and list its fits."""
    calls = []

    def flat(levels, variance=1.0):
        calls.append(levels)
        return lambda X, noise: (np.zeros(len(X)), np.full(len(X), variance))

    monkeypatch.setitem(PEERS, "flat", Peer(flat, ("numpy",)))
    return calls


@pytest.fixture
def run(tmp_path, capsys):
    def run(command):
        status = main([*command.split(), "--cache", str(tmp_path), "--data", str(tmp_path)])
        return status, *capsys.readouterr()

    return run


def test_a_chain_runs_both_codes_on_one_hypercube():
    (X, passed), (Z, y) = CASES["chain-40"].draw(0).levels
    assert sorted((40 * X[:, 0]).astype(int)) == list(range(40))
    assert np.array_equal(Z[:, 0], passed)
    assert np.allclose(y, CASES["chain-40"].problem(14 * X - 7))


PAIRED = [name for name, case in CASES.items() if isinstance(case, PairedTable)]


@pytest.mark.parametrize("name", PAIRED)
def test_a_paired_table_has_its_sizes_and_reaches_the_peers_on_the_unit_cube(name):
    case = CASES[name]
    if not (DATA / case.folder).exists():
        pytest.skip(f"the table {case.folder} is not at hand")
    draw = case.draw(0)
    assert [len(y) for _, y in draw.levels] == list(case.sizes.values())
    assert draw.X_test.merge(draw.levels[-1][0]).empty
    levels, X_test, _, _ = draw.for_peers()
    inputs = np.vstack([*(X for X, _ in levels), X_test])
    assert (inputs.min(), inputs.max()) == (0, 1)


def test_a_paired_table_gives_a_nested_design_and_indicators_for_its_labels(tmp_path):
    (tmp_path / "runs").mkdir()
    rows = pd.DataFrame({"x": range(10), "metal": ["alu", "steel"] * 5})
    pd.concat([rows.assign(fidelity=level, y=rows.x + 100 * level) for level in (0, 1)]).to_csv(
        tmp_path / "runs" / "data.csv", index=False
    )
    draw = PairedTable("runs", "y", {0: 7, 1: 3}).draw(0, tmp_path)
    (_, low), (_, top) = draw.levels
    assert set(top - 100) < set(low)
    assert sorted([*top, *draw.y_test]) == list(range(100, 110))
    x = draw.y_test - 100
    assert draw.for_peers().X_test == pytest.approx(np.c_[x / 9, x % 2 == 0, x % 2 == 1])


@pytest.mark.parametrize("name", [name for name in CASES if name not in names("chains") + PAIRED])
def test_every_case_has_its_sizes_on_the_unit_cube(name):
    case = CASES[name]
    if isinstance(case, Table) and not (DATA / case.folder).exists():
        pytest.skip(f"the table {case.folder} is not at hand")
    levels, X_test, y_test, noisy = case.draw(0)
    assert tuple(len(y) for _, y in levels) == (case.sizes or (2526, 195))
    assert len(y_test) == {"flame": 32, "sst-small": 218, "sst-full": 53, "power-bin": 26}.get(name, 1000)
    assert all(X.min() >= 0 and X.max() <= 1 for X, _ in [*levels, (X_test, y_test)])
    assert noisy == isinstance(case, Table)
    assert np.array_equal(levels[-1][1], case.draw(0).levels[-1][1])


def test_the_habits_table_counts_a_fit_that_is_confidently_wrong(run, tmp_path):
    (tmp_path / "problems.py").write_text(
        "import numpy as np\n"
        "def draw(seed):\n"
        "    x = np.linspace(0, 1, 12)[:, None]\n"
        "    y = np.sin(3 * x[:, 0])\n"
        "    return {'design': 'abcd'[seed]}, ([(x, y)], x, y + (seed == 3))\n"
    )
    status, out, _ = run(f"--habits {tmp_path / 'problems.py'} --models ar1 --draws 4")
    assert status == 0
    assert "| confidently wrong | 25.0% |" in out
    assert "| coverage: d | 0.00 |" in out
    assert run("--habits nowhere.py")[0] == 2


@pytest.mark.parametrize("seed", range(len(habits.DESIGNS)))
def test_our_own_habits_lie_in_the_unit_cube(seed):
    design, (levels, X_test, y_test, _) = habits.draw(seed)
    assert design == list(habits.DESIGNS)[seed]
    assert all(0 <= X.min() <= X.max() <= 1 and X.shape == (len(y), X_test.shape[1]) for X, y in levels)
    assert np.array_equal(y_test, habits.draw(seed)[1].y_test)


def test_the_special_designs():
    assert CASES["pedagogical-partial"].draw(0).levels[-1][0].max() <= 0.5
    assert CASES["branin-partial"].draw(0).levels[-1][0][:, 0].min() >= 0.5
    low, middle, top = (set(X.ravel()) for X, _ in CASES["linear-a"].draw(0).levels)
    assert top < middle < low
    _, X_test, y_test, _ = CASES["sine-10"].draw(0)
    assert y_test == pytest.approx(problems.get("sine")(2 * X_test))


def test_the_unrelated_level_is_uncorrelated_with_the_top():
    problem = CASES["unrelated"].problem
    X, y = problem.draw([2000, 1])[0]
    assert abs(np.corrcoef(y, problem(X))[0, 1]) < 0.1


def test_a_table_is_tested_on_the_other_top_level_rows(tmp_path):
    (tmp_path / "runs").mkdir()
    rows = pd.DataFrame({"x": range(30), "y": range(30), "fidelity": np.repeat([0, 1, 2], 10)})
    rows.to_csv(tmp_path / "runs" / "data.csv")
    (low, top), X_test, y_test, _ = Table("runs", ("x",), "y", (0, 2), sizes=(6, 3)).draw(0, tmp_path)
    assert set(low[1]) < set(range(10))
    assert sorted([*top[1], *y_test]) == list(range(20, 30))
    assert X_test.ravel() == pytest.approx(y_test / 29)


def test_a_score_is_in_units_of_the_test_values(fits):
    result = score(Theirs("flat"), DRAW, seed=0)  # predicts N(10, 2²); the test values spread by 3
    assert fits[0][0][1].tolist() == [-1, 1]
    assert (result.rmse, result.error, result.coverage) == pytest.approx((5, 5 / 3, 0.5))
    assert result.log_score == pytest.approx(norm.logpdf([11 / 3, 17 / 3], 10 / 3, 2 / 3).mean())


def test_the_cache_refits_for_other_data_or_settings_or_a_damaged_file(fits, tmp_path):
    def fit_count(draw):
        Cache(tmp_path).score(Theirs("flat"), "case", draw, 0)
        return len(fits)

    assert (fit_count(DRAW), fit_count(DRAW)) == (1, 1)
    next(tmp_path.rglob("*.json")).write_text('{"error"')
    assert fit_count(DRAW) == 2
    assert fit_count(DRAW._replace(y_test=DRAW.y_test + 1)) == 3
    PEERS["flat"] = replace(PEERS["flat"], options={"variance": 2.0})
    assert fit_count(DRAW) == 4


def test_draws_combine_by_medians_and_mean_coverage():
    draws = [Score(1, 2, 0.3, 5, 7), Score(2, 4, 0.9, 6, 8), Score(9, 18, 0.9, 0, 90), Score(failure="x")]
    assert over_draws(draws) == Score(2, 4, pytest.approx(0.7), 5, 8, "1 failed")
    assert over_draws(draws[-1:]).error == inf


def test_the_summary_floors_errors_and_leaves_solved_cases_out_of_coverage():
    rows = {
        "park": {"ar1": Score(0.1, 1, 0.8, 1, 1), "smt": Score(0.8, 1, 0.5, -1, 8)},
        "linear-a": {"ar1": Score(0.002, 1, 0.1, 3, 4), "smt": Score(1e-6, 1, 1.0, 9, 2)},
    }
    text = report({case: {name: [each] for name, each in row.items()} for case, row in rows.items()})
    assert "| `linear-a` | 0.002 (0.10) | **<0.001** (1.00) |" in text
    assert "| error over the best peer's, geometric mean | 0.50 | 1.00 |" in text
    assert "| the same, worst case | 2.00 | 1.00 |" in text
    assert "| mean miss of 90% coverage | 0.10 | 0.40 |" in text
    assert "| lowest coverage | 0.80 | 0.50 |" in text
    assert "| median | 2.00 | 4.00 |" in text
    assert "| geometric mean | 2.00 | 4.00 |" in text
    assert versus(rows.values(), "ar1", "smt") == pytest.approx((0.5, 0.5, 2))


def test_options_reach_fit_as_typed_keywords(monkeypatch):
    seen = {}
    monkeypatch.setitem(vars(mfzoo), "fit", lambda levels, **keywords: seen.update(keywords))
    Ours("ar1:estimator=em,noise=0.5").fit(DRAW.levels, seed=3)
    assert seen == {"model": "ar1", "estimator": "em", "noise": 0.5, "seed": 3}


def test_peers_come_from_the_cache_unless_timed(fits, run):
    command = "--models --peers flat --cases park flame --draws 2"
    assert run(f"{command} --cached-only")[0] == 2
    status, out, err = run(command)
    assert (status, len(fits)) == (0, 2)
    assert "`park`" in out
    assert "Skipping flame" in err
    assert (run(command)[1], len(fits)) == (out, 2)
    run(f"{command} --timing")
    assert len(fits) == 2 + 1 + 2  # one is the warm-up


def test_a_failed_fit_is_a_row_and_only_ours_fails_the_run(fits, run, monkeypatch):
    monkeypatch.setitem(PEERS, "broken", Peer(lambda levels: np.linalg.cholesky([[-1]]), ()))
    monkeypatch.setitem(vars(mfzoo), "fit", lambda levels, **keywords: 1 / 0)
    status, out, _ = run("--models --peers flat broken --cases park --draws 2")
    assert status == 0
    assert "| `park` | broken | 2 | LinAlgError" in out
    assert run("--models ar1 --peers flat --cases park --draws 1")[0] == 1


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("--cases prak", "Did you mean 'park'"),
        ("--peers smt-nosy", "Did you mean 'smt-noisy'"),
        ("--models ar1:em", "estimator=em"),
        ("--models ar1 --peers --versus ar1 smt", "'smt'"),
        ("--draws 0", "1 or more"),
    ],
)
def test_a_wrong_command_gets_one_message(run, command, message):
    status, out, err = run(command)
    assert (status, out) == (2, "")
    assert message in err


def test_held_out_cases_run_only_when_asked_for():
    assert not set(names("scalar")) & set(names("held-out", "unrelated", "sst-full"))
    assert names("park", "scalar")[:2] == ["park", "sine-10"]
