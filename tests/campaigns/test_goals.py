"""Campaigns with constraints, several objectives, labels, whole values and candidates; and their reports."""

from pathlib import Path

import pandas as pd
import pytest

import mfzoo
from mfzoo.campaigns import Campaign, Simulator, read_journal, run_campaign
from mfzoo.cli.main import main
from mfzoo.models import AR1
from tests.campaigns.toys import JOURNAL, PYTHON, lines, one_level

BEAM = "a, n = {a}, int('{n}'); print(a + n / 5 + 0.5 * ('{metal}' == 'steel') + OFF, a * n / 5 * (1 + OFF))"
LIGHTEST = {"goal": {"mass": "minimize"}, "constraints": {"strength": [0.25, None]}}


def beams(**settings):
    """Return a campaign whose starting design costs 10 + 15."""
    levels = [
        Simulator(name, command=[*PYTHON, "-c", BEAM.replace("OFF", off)], cost=cost, start=start)
        for name, off, cost, start in (("low", "0.1", 1, 10), ("high", "0", 3, 5))
    ]
    bounds = {"a": (0, 1), "n": (1, 5), "metal": ["steel", "alu"]}
    defaults = {"outputs": ["mass", "strength"], "levels": levels, "integer": "n", "model": AR1(samples=4)}
    return Campaign(bounds=bounds, **defaults | settings)


@pytest.mark.parametrize("workers", [1, 2])
def test_it_ends_with_an_accurate_run_and_has_run_the_lightest_feasible_design(workers):
    result = run_campaign(beams(budget=40, workers=workers, **LIGHTEST), "out")
    expected = {"a": 0.25 / 0.6, "n": 3, "metal": "alu", "mass": 0.25 / 0.6 + 0.6, "strength": 0.25}
    assert result.best == pytest.approx(expected, abs=0.01)
    assert result.best["strength"] >= 0.25
    started, ended = lines()[-2:]  # so all other runs had ended
    assert (started["level"], started["start"]) == (1, ended["end"])
    # The last run goes elsewhere if the recommended design has been run already.
    assert result.designs[0].x.tolist() == [pytest.approx(result.best["a"], abs=1e-3), 3, "alu"]
    assert "Recommended design: a = 0.41" in str(result)
    assert set(pd.read_csv("out/runs.csv")["metal"]) == {"alu", "steel"}


def test_a_resumed_campaign_repeats_its_refits_and_so_its_runs():
    def interrupt(line):
        if "run 18," in line:
            raise KeyboardInterrupt

    run_campaign(beams(budget=36, **LIGHTEST), "whole")
    with pytest.raises(KeyboardInterrupt):
        run_campaign(beams(budget=36, **LIGHTEST), "out", progress=interrupt)
    run_campaign(beams(budget=36, **LIGHTEST), "out")
    assert len(read_journal(JOURNAL)) > 19
    assert Path("out/runs.csv").read_text() == Path("whole/runs.csv").read_text()


def test_a_front_is_found_and_reported_with_the_progress(capsys):
    result = run_campaign(beams(budget=40, goal={"mass": "minimize", "strength": "maximize"}), "out")
    front = pd.DataFrame(result.front)
    assert result.best is None
    assert front["mass"].is_monotonic_increasing
    assert front["strength"].is_monotonic_increasing
    assert (front["metal"] == "alu").sum() >= 4
    flags = [
        "--minimize",
        "mass",
        "--maximize",
        "strength",
        "--integer",
        "n",
        "--journal",
        str(JOURNAL),
        "-q",
        "1",
    ]
    assert main(["report", "out/model.mfzoo", *flags]) == 0
    assert "Which design is best? 20 designs on the Pareto front." in capsys.readouterr().out
    assert all(f'data-plot="{name}"' in Path("model.html").read_text() for name in ("front", "progress"))
    report = mfzoo.evaluation.Report(result.model, journal=read_journal(JOURNAL), integer="n", **LIGHTEST)
    runs = read_journal(JOURNAL).query("fidelity == 1 and strength >= 0.25")
    line = report.plot("progress").data[-1]
    assert (line.x[-1], line.y[-1]) == pytest.approx((result.spent, runs["mass"].min()), rel=1e-4)
    assert report.decision().table.header[3:] == ["mass", "strength", "feasible"]


def test_only_candidates_are_run_and_none_twice():
    table = pd.DataFrame({"X": [0.05, 0.2, 0.32, 0.5, 0.7, 0.9, 7.0]})
    result = run_campaign(one_level(candidates=table, goal="minimize", budget=9), "out")
    assert sorted(read_journal(JOURNAL)["x"]) == table["X"].tolist()[:-1]
    assert (result.reason, result.best["x"]) == ("exhausted", 0.32)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"goal": "minimize"}, "does not say which to minimize"),
        ({"constraints": {"stress": [None, 1]}}, "Unknown output 'stress'"),
        ({"integer": "metal"}, "is categorical"),
        ({"integer": "m"}, "Unknown input 'm'"),
        (LIGHTEST | {"distribution": "samples.csv"}, "Leave it out of an optimisation"),
    ],
)
def test_a_bad_goal_is_refused_at_once(settings, message):
    with pytest.raises(mfzoo.OptionError, match=message):
        beams(budget=40, **settings)
