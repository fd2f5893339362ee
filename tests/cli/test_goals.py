"""The flags for objectives and constraints, in `suggest`, `recommend` and `report`."""

import io

import pandas as pd
import pytest

import mfzoo
from mfzoo.cli.main import main
from tests.acquisition.test_goals import BOTH, LIGHTEST, known

BOUNDS = ["--bounds", "a=0:1,b=0:1"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(command, *flags, status=0):
        known().save("beam.mfzoo")
        assert main([command, "beam.mfzoo", *flags]) == status
        return capsys.readouterr()

    return run


def table(printed):
    return pd.read_csv(io.StringIO(printed.out))


@pytest.mark.parametrize(
    "limits",
    [
        ["strength>=0.25"],
        ["0.25 < Strength"],
        ["0.25<=strength<=9"],
        ["strength>0.1", "9>=strength", "strength>=.25"],
    ],
)
def test_recommend_prints_the_design_that_python_finds(limits, run):
    printed = run("recommend", "--minimize", "mass", *(f"--require={limit}" for limit in limits), *BOUNDS)
    (design,) = mfzoo.recommend(known(), [[0, 0], [1, 1]], **LIGHTEST)
    (row,) = table(printed).to_dict("records")
    assert [row["a"], row["b"], row["mass_mean"]] == pytest.approx(
        [*design.x, design.prediction.mean[0]], abs=5e-3
    )
    assert row["feasible"] >= 0.95
    assert row["strength_lower"] >= 0.25
    assert row["strength_lower"] < row["strength_mean"] < row["strength_upper"]


def test_suggest_takes_several_objectives_and_a_budget(run):
    rows = table(
        run(
            "suggest",
            "--minimize",
            "mass",
            "--maximize",
            "strength",
            "--costs",
            "1,5",
            "-q",
            "4",
            "--budget",
            "10",
            *BOUNDS,
        )
    )
    runs = mfzoo.suggest(known(), [[0, 0], [1, 1]], costs=[1, 5], q=4, budget=10, **BOTH)
    assert rows.to_numpy().tolist() == [pytest.approx([*each.x, each.level], abs=5e-4) for each in runs]
    assert "pays for no further run" in run("suggest", "--costs", "1,5", "--budget", "0.5").err


def test_the_report_gives_the_probability_of_breaking_a_limit(run):
    printed = run("report", "--goal", "boundary", "--require", "mass<=1.5", "-q", "1", *BOUNDS)
    assert printed.out.splitlines()[-1] in [
        f"How likely is it that a limit is broken? 0.1{last}." for last in "23"
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "Say which design is best"),
        (["--minimize", "mas"], "--minimize: Unknown output 'mas'"),
        (["--minimize", "mass", "--maximize", "mass"], "minimized and maximized at once"),
        (["--minimize", "mass", "--goal", "maximize"], "leave out --goal"),
        (["--minimize", "mass", "--require", "strength"], "Put it in quotes"),
        (["--minimize", "mass", "--require", "1<strength>2"], "expected a limit"),
        (["--minimize", "mass", "--require", "mass>2,mass<1"], "leaves no room"),
        (["--minimize"], "--minimize needs a value"),
    ],
)
def test_a_bad_goal_is_one_message(flags, message, run):
    assert message in run("recommend", *flags, status=2).err
