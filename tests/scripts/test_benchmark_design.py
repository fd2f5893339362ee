import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2] / "scripts"))

from benchmarks import sequential, suggestion_time
from benchmarks.cli import main
from benchmarks.sequential import MultiFidelity, Outcome

from mfzoo import problems
from tests.runs import RUNS


def test_the_suggested_runs_spend_the_fixed_designs_budget_exactly():
    contest = MultiFidelity(problems.get("branin"), start=(6, 3), sizes=(8, 4))
    assert np.dot(contest.suggested(0).runs, contest.problem.costs) == 48


def test_the_table_has_ratios_of_medians_and_their_geometric_mean(monkeypatch, capsys):
    def contest(*errors):
        return SimpleNamespace(
            fixed=lambda seed: Outcome(2.0, (9, 1)), suggested=lambda seed: Outcome(errors[seed], (seed, 2))
        )

    monkeypatch.setattr(sequential, "CONTESTS", {"a": contest(0.1, 0.5, 9), "b": contest(2, 2, 2)})
    assert main(["--sequential", "--draws", "3"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[-3] == "| `a` | 2 | 9 + 1 | 0.5 | 1 + 2 | 2 | 0.25 |"
    assert lines[-1].endswith("| 0.50 |")
    assert main(["--sequential", "c"]) == 2


def test_botorch_gets_as_many_points_and_restarts_as_suggest(monkeypatch):
    def record(acquisition, bounds, q, restarts, screened, **options):
        return acquisition.mc_points.shape, bounds.shape, q, restarts, screened

    monkeypatch.setattr(suggestion_time, "optimize_acqf", record)
    monkeypatch.setattr(suggestion_time, "fit_gpytorch_mll", lambda objective: None)
    assert suggestion_time.theirs(RUNS, 0)() == ((256, 3), (2, 3), 1, 8, 256)


def test_the_two_ways_of_training_are_scored_on_the_same_draws(monkeypatch, capsys):
    monkeypatch.setattr("benchmarks.two_ways.EPOCHS", 30)
    assert main(["--lightning", "--models", "ar1", "--draws", "1"]) == 0
    name, *cells, ratio = (
        cell.strip() for cell in capsys.readouterr().out.strip().splitlines()[-1].split("|")[1:-1]
    )
    errors = [float(cell.split()[0]) for cell in cells]
    assert (name, len(errors)) == ("`ar1`", 3)
    assert abs(float(ratio) - errors[0] / errors[1]) < 0.02
