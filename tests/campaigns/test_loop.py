"""Whole campaigns, from Python."""

import math
import multiprocessing
import threading
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mfzoo
from mfzoo.campaigns import Simulator, read_journal, run_campaign
from mfzoo.campaigns.adviser import Adviser
from mfzoo.campaigns.campaign import schema_of
from mfzoo.campaigns.jobs import Job, Program
from mfzoo.errors import CampaignError
from mfzoo.models import Kriging
from tests.campaigns.toys import JOURNAL, PYTHON, lines, one_level, quick, two_levels, wait_until

pytestmark = pytest.mark.usefixtures("unrehearsed")

GRID = np.linspace(0, 1, 50)


def test_it_spends_the_budget_and_a_larger_one_continues():
    def error(result):
        return np.abs(result.model.predict(GRID).mean - 2 * np.sin(9 * GRID) - GRID).max()

    start, before = run_campaign(two_levels(), "out"), JOURNAL.read_bytes()
    end, runs = run_campaign(two_levels(budget=20.5), "out"), read_journal(JOURNAL)
    assert JOURNAL.read_bytes().startswith(before)
    assert (end.reason, end.spent, runs["cost"].sum()) == ("budget", 20, 20)
    assert list(runs["origin"]) == ["design"] * 7 + ["suggestion"] * (len(runs) - 7)
    assert list(runs["simulator"][:4]) == ["low", "high", "low", "high"]
    assert not runs.duplicated(["x", "fidelity"]).any()
    assert error(end) < error(start) / 5

    exported = mfzoo.fit(mfzoo.read_table("out/runs.csv", outputs="y"), quick())
    for model in (exported, mfzoo.load("out/model.mfzoo")):
        np.testing.assert_allclose(model.predict(GRID).mean, end.model.predict(GRID).mean)


def test_runs_overlap_and_count_against_the_budget():
    Path("arrived").mkdir()

    def meet(x):
        """Return only once three runs have begun."""
        import time

        Path("arrived", repr(x)).touch()
        while len(list(Path("arrived").iterdir())) < 3:
            time.sleep(0.01)
        return math.sin(9 * x)

    result = run_campaign(one_level(meet, cost=0.1, budget=0.7, workers=3), "out")
    in_flight = np.cumsum([1 if "start" in line else -1 for line in lines()[1:]])
    assert (result.spent, len(list(Path("arrived").iterdir())), in_flight.max()) == (0.7, 7, 3)
    assert np.diff(np.sort(read_journal(JOURNAL)["x"])).min() > 0.01


def test_a_run_that_ends_during_a_fit_is_journalled_at_once(monkeypatch):
    def gated(x):
        import time

        while Path("gate").exists() and Path("gate").read_text() == repr(x):
            time.sleep(0.01)
        return math.sin(9 * x)

    def suggest(self, runs, *request):
        if any(run.pending for run in runs):
            Path("gate").unlink()
            wait_until(lambda: len(read_journal(JOURNAL)) == 5)
        found = real(self, runs, *request)
        if len(found) == 2:
            Path("gate").write_text(repr(found[1].inputs["x"]))
        return found

    real = Adviser.suggest
    monkeypatch.setattr(Adviser, "suggest", suggest)
    assert run_campaign(one_level(gated, budget=6, workers=2), "out").spent == 6
    assert not Path("gate").exists()


def test_it_stops_at_the_target_but_not_on_a_few_runs():
    result = run_campaign(one_level("1e6 * x", budget=50, target=0.5), "out")
    y = read_journal(JOURNAL)["y"].to_numpy()
    assert (result.reason, result.spent) == ("target", 5)
    within = np.linspace(0, 1, 1000)
    assert result.error == pytest.approx(result.model.expected_error(within, noise=True) / y.std(), rel=0.01)


def test_a_target_that_is_not_met_does_not_stop_it():
    assert run_campaign(one_level("abs(x - 0.4)", 5, budget=6, target=1e-6), "out").spent == 6


@pytest.mark.parametrize(("goal", "sign"), [("minimize", 1), ("maximize", -1)])
def test_it_seeks_the_optimum(goal, sign):
    result = run_campaign(one_level(f"{sign} * cosh(4 * x - 1)", 4, budget=7, goal=goal), "out")
    assert result.best["x"] == pytest.approx(0.25, abs=0.05)
    assert f"Best run: x = {result.best['x']:.6g}" in str(result)


def test_a_table_is_free_and_joins_the_model():
    table = pd.DataFrame(
        {"Fidelity": ["HIGH", "low"] * 2, "y": [1, 2, 3, 5], "x": [0, 0.2, 0.5, 1], "id": "a"}
    )
    levels = [Simulator("low", lambda x: x), Simulator("high", lambda x: x, cost=5)]
    result = run_campaign(two_levels(levels=levels, table=table, budget=1), "out")
    (low, high), new = mfzoo.read_table("out/runs.csv", outputs="y"), read_journal(JOURNAL)
    assert (list(low[1]), list(high[1])) == ([2, 5, *new["y"]], [1, 3])
    assert "low: 1 succeeded, 2 from the table" in str(result)


def test_the_best_run_lies_within_the_bounds():
    table = pd.DataFrame({"x": [0.2, 0.6, 2], "y": [1, 3, 9]})
    result = run_campaign(one_level(start=0, cost=2, budget=1, table=table, goal="maximize"), "out")
    assert result.best == {"x": 0.6, "y": 3}


def test_an_earlier_campaigns_runs_are_not_made_again():
    run_campaign(one_level(), "first")
    run_campaign(one_level(table="first/runs.csv"), "out")
    assert not pd.read_csv("out/runs.csv").duplicated().any()


def test_a_level_that_the_model_ignores_gets_no_suggestion():
    assert run_campaign(two_levels(model=quick(Kriging), budget=15), "out").spent == 13


def test_failed_runs_are_charged_and_avoided():
    result = run_campaign(one_level("nan if x > 0.3 else x", budget=8), "out")
    runs = read_journal(JOURNAL)
    failed = runs[runs["x"] > 0.3]
    assert result.spent == len(runs) == 8
    assert set(failed["failure"]) == {"returned nan for y"}
    assert np.diff(np.sort(failed["x"])).min() >= 0.03
    assert (runs["origin"] == "design").sum() > 3  # replacements, until a model could be fitted
    assert len(pd.read_csv("out/runs.csv")) == 8 - len(failed)


def test_a_simulator_that_always_fails_ends_it_until_it_is_mended():
    with pytest.raises(CampaignError, match=r"high failed 5 times in a row.*runs/\d+: .*ZeroDivisionError"):
        run_campaign(two_levels(high="1 / 0", budget=1e9), "out")
    assert run_campaign(two_levels(budget=25), "out").model.data.levels[-1].size == 2


def test_quick_failures_do_not_condemn_a_simulator_that_is_still_at_work():
    # Runs 1 and 2 succeed, but only once the six after them have failed.
    script = "case $PWD in *[12]) until [ -e ../0008/.ended ]; do sleep .1; done; echo $0;; *) false;; esac"
    level = Simulator("only", command=["sh", "-c", script, "{x}"], start=8)
    assert "2 succeeded, 6 failed" in str(run_campaign(one_level(levels=[level], budget=8, workers=3), "out"))


def test_a_simulator_that_stops_working_ends_it():
    level = Simulator("only", command=["sh", "-c", "mkdir ../worked && echo 1"], start=30)
    with pytest.raises(CampaignError, match="failed 20 times in a row"):
        run_campaign(one_level(levels=[level], budget=1e9), "out")


def test_a_budget_that_failures_use_up_is_explained():
    with pytest.raises(CampaignError, match=r"budget ran out before only had the 2 runs.*returned inf"):
        run_campaign(one_level("inf", 2), "out")


def test_it_ends_when_no_point_is_left(monkeypatch):
    monkeypatch.setattr("mfzoo.acquisition.batch.SAME_RUN", 1.0)
    assert run_campaign(one_level(budget=9), "out").reason == "exhausted"


def test_several_outputs_and_names_that_a_spreadsheet_would_run():
    campaign = one_level(
        lambda **x: [x["=A1"], x["cost"]], bounds={"=A1": (0, 1), "cost": 7}, outputs=["a", "b"]
    )
    assert math.isnan(run_campaign(campaign, "out").error)  # b never varies
    assert Path("out/runs.csv").read_text().startswith("'=A1,cost,a,b,fidelity\n")
    assert read_journal(JOURNAL).loc[0, ["cost", "b", "_cost"]].tolist() == [7, 7, 1]


def test_a_model_with_the_users_own_code_is_saved_without_it():
    model = Kriging(estimator="ml", restarts=1, trend=lambda x: x)
    run_campaign(one_level(model=model), "out")
    assert mfzoo.load("out/model.mfzoo", trend=model.trend).fitted


def test_simulators_share_the_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    level = Simulator(
        "only", command=[*PYTHON, "-c", "import os; print(os.getenv('OMP_NUM_THREADS'))"], start=2
    )
    run_campaign(one_level(levels=[level], budget=2, workers=10_000), "out")
    assert list(read_journal(JOURNAL)["y"]) == [1, 1]


def test_a_pool_of_processes_makes_the_same_runs():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        run_campaign(one_level(budget=4), "out", executor=pool)
        assert pool.submit(abs, -1).result() == 1  # it is the caller's to close
    run_campaign(one_level(budget=4), "serial")
    assert Path("out/runs.csv").read_text() == Path("serial/runs.csv").read_text()


def test_a_lost_worker_loses_no_run():
    class Dying(ThreadPoolExecutor):
        calls = threading.Semaphore(1)

        def submit(self, job):
            def perform():
                outcome = job()
                if self.calls.acquire(blocking=False):
                    return outcome
                raise BrokenExecutor

            return super().submit(perform)

    with Dying(1) as pool, pytest.raises(CampaignError, match="Run 2 was lost"):
        run_campaign(one_level(), "out", executor=pool)
    assert read_journal(JOURNAL)["y"].count() == 2


def test_a_run_that_outlived_its_campaign_is_adopted():
    class Releasing(ThreadPoolExecutor):
        def submit(self, job):
            Path("hold").unlink()
            return super().submit(job)

    script = 'echo >> "$0/starts"; while [ -e "$0/hold" ]; do sleep 0.01; done; echo {x}'
    campaign = one_level(
        levels=[Simulator("only", command=["sh", "-c", script, Path.cwd()], start=2)], budget=2
    )
    run_campaign(campaign, "out")
    *kept, _ = JOURNAL.read_text().splitlines(keepends=True)
    JOURNAL.write_text("".join(kept))
    program = Program.of(campaign.levels[0], schema_of(campaign).simulators[0])
    survivor = Job(program, lines()[-1]["inputs"], Path("out/runs/0002").absolute(), {})
    survivor.prepare()
    Path("hold").touch()
    with ThreadPoolExecutor(1) as old, Releasing(1) as new:
        outcome = old.submit(survivor.perform)
        wait_until(lambda: len(Path("starts").read_text()) == 3)
        run_campaign(campaign, "out", executor=new)
    assert len(Path("starts").read_text()) == 3
    assert lines()[-1]["outputs"] == outcome.result().outputs


def test_a_run_whose_guard_is_signalled_starts_again_but_not_for_ever():
    def campaign(first):
        command = ["sh", "-c", f"{first} && kill $PPID && sleep 3600; echo {{x}}"]
        return one_level(levels=[Simulator("only", command=command, start=2)], budget=2)

    said = []
    assert run_campaign(campaign("mkdir ../once"), "out", progress=said.append).spent == 2
    assert ["started 2 times" in line for line in said] == [True, False]
    with pytest.raises(CampaignError, match="Run 1 was lost: it was stopped from outside"):
        run_campaign(campaign("echo >> ../starts"), "always")
    assert Path("always/runs/starts").read_text() == "\n" * 3


def test_a_worker_that_cannot_see_the_folder_says_so():
    class Elsewhere(ThreadPoolExecutor):
        def submit(self, job):
            return super().submit(replace(job.__self__, folder=Path("absent")).perform)

    with Elsewhere(1) as pool, pytest.raises(CampaignError, match="file system that the workers share"):
        run_campaign(one_level(), "out", executor=pool)
