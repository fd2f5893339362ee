"""The speed benchmark's tables, on tiny cases. No time is asserted."""

import sys
from pathlib import Path

import numpy as np
import pytest

sys.path.insert(0, str(Path(__file__).parents[2] / "scripts"))

from benchmarks import exported, floor, inputs_and_gradients, speed, start_up
from benchmarks.cases import DATA
from benchmarks.cli import main
from benchmarks.entrants import Ours
from benchmarks.peers import PEERS, Peer

import mfzoo
from tests.runs import RUNS

QUICK = "ar1:restarts=2,samples=4"


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Run a command in which the rival predicts the mean of the runs, and return the cells by entrant."""
    flat = Peer(lambda levels: lambda X, noise: (np.zeros(len(X)), np.ones(len(X))), ("numpy",))
    monkeypatch.setitem(PEERS, "smt-noisy", flat)
    for name, value in {"PROBLEMS": 3, "ROWS": 40, "names": lambda _: ["pedagogical"]}.items():
        monkeypatch.setattr(speed, name, value)

    def run(command):
        assert main([*command.split(), "--peers", "smt-noisy", "--data", str(tmp_path)]) == 0
        out = capsys.readouterr().out
        lines = [[cell.strip() for cell in line.split("|")[1:-1]] for line in out.splitlines() if "|" in line]
        return {name: cells for name, *cells in lines[2:]}

    return run


@pytest.mark.parametrize("measure", ["scalar", "batch"])
def test_a_fit_stands_beside_the_peer_and_its_floor(run, measure):
    lines = run(f"--speed {measure} --models {QUICK}")
    assert lines.keys() == {QUICK, "smt-noisy", f"floor of {QUICK}"}
    (seconds, error, _, own), theirs = (list(map(float, lines[name])) for name in (QUICK, "smt-noisy"))
    assert error < 0.6 * theirs[1]
    assert (own, theirs[3]) == (1, pytest.approx(theirs[0] / seconds, rel=0.02))


def test_the_likelihoods_ratio_is_that_of_its_times(run):
    ((ours, (least, ratio)),) = run("--speed likelihood --models").items()
    assert float(ratio) == pytest.approx(float(ours) / float(least), rel=0.02)


def test_a_commands_time_is_counted_in_those_of_the_first(run, monkeypatch):
    loops = {f"{size} steps": ["-c", f"sum(range({size}))"] for size in (10**6, 10**7)}
    monkeypatch.setattr(start_up, "COMMANDS", loops)
    (first, one), (second, ratio) = (map(float, row) for row in run("--speed start-up --models").values())
    assert (one, ratio) == (1, pytest.approx(second / first, rel=0.02))


def test_an_exported_model_is_compared_with_predict_in_a_process_without_torch():
    runtime = next(line for line in exported.table(["ar1"], [], 200).splitlines() if "ONNX" in line)
    assert float(runtime.split("|")[-2]) < 1e-6


@pytest.mark.skipif(not (DATA / "h2co_gradients").is_dir(), reason="the real tables are absent")
def test_gradients_are_scored_beside_the_same_runs_without_them():
    rows = (line.split("|") for line in inputs_and_gradients.gradients(DATA, 2, ["ar1"]).splitlines())
    errors = {row[1].strip(): float(row[2]) for row in rows if row[1:] and "`ar1`" in row[1]}
    assert errors["`ar1` with gradients"] < 0.3 * errors["`ar1` without gradients"]
    assert errors["`ar1` with gradients"] < errors["`ar1` with 2% noise on them"]


def test_an_absent_table_is_skipped_and_an_unknown_measure_refused(run, capsys):
    assert run("--speed sst --models") == {}
    assert main(["--speed", "bach", "--peers"]) == 2
    assert "Did you mean 'batch'" in capsys.readouterr().err


def test_a_prediction_is_scored_against_the_truth():
    score, _ = speed.predict_many(Ours(QUICK), 200)
    assert score.error < 0.3
    assert score.coverage > 0.5


def test_the_floor_counts_each_matrix_of_a_fit():
    with floor.counting() as work:
        mfzoo.fit(RUNS[:1], "kriging", restarts=2, samples=1)
    # Sixteen starts are screened for each restart, each step factorises and inverts, and the result is kept.
    assert work["cholesky", 16] == 2 * 16 + work["inverse", 16] + 1
    assert work["inverse", 16] > 2


def test_curves_are_raced_by_name(run):
    lines = run("--cases pendulum --draws 1 --models")
    assert lines["case"] == ["pca+smt-noisy"]
