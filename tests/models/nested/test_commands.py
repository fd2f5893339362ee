"""Chains from the command line, their studies, and the problems behind those."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import mfzoo
from mfzoo.cli.main import main
from mfzoo.problems import chain as problem

CONFIG = Path(__file__).parents[3] / "configs" / "nested.yaml"
QUICK = ["--model.kernel", "matern52", "--model.samples", "2", "--model.restarts", "1"]


@pytest.fixture
def command(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        assert main(list(map(str, words))) == status
        return capfd.readouterr()[bool(status)]

    return run


def test_fit_predict_and_suggest(command):
    Path("again.yaml").write_text(command("fit", "--config", CONFIG, "--print_config", *QUICK))
    assert "range, share of the chain's variance" in command("fit", "--config", "again.yaml", "--details")
    model = mfzoo.load("nested.mfzoo")
    new = pd.DataFrame(problem("cone").design(5), columns=model.names.inputs)
    new.iloc[:, ::-1].to_csv("new.csv", index=False)
    for flags, column, level in [([], "range_std", 1), (["--level", 0], "drag_std", 0)]:
        table = pd.read_csv(io.StringIO(command("predict", "nested.mfzoo", "new.csv", *flags)))
        assert_allclose(table[column], model.predict(new, level).std)

    words = "suggest", "nested.mfzoo", "--criterion", "chained", "--candidates", "new.csv"
    command(*words, "--out", "pending.csv")
    first, second = (
        pd.read_csv("pending.csv"),
        pd.read_csv(io.StringIO(command(*words, "--pending", "pending.csv"))),
    )
    assert first["code"].tolist() == [0, 1]
    assert first[["height", "drag"]].notna().to_numpy().tolist() == [[True, False], [False, True]]
    assert first["height"][0] != second["height"][0]


DRAG = {"table": str(CONFIG.with_name("nested-drag.csv")), "outputs": "drag"}
RANGE = {"table": str(CONFIG.with_name("nested-range.csv")), "outputs": "range"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"codes": [DRAG]}, "two or more codes"),
        ({"codes": [DRAG, RANGE | {"input": "speed"}]}, "Did you mean 'inputs'"),
        ({"codes": [RANGE, DRAG]}, "no column 'range', the output of code 0"),
        ({"codes": [DRAG, RANGE], "model": "ar1"}, "is nested, not ar1"),
        ({"codes": [DRAG, RANGE], "outputs": "range"}, "`outputs` does not apply"),
        ({"codes": [DRAG, RANGE], "out": DRAG["table"]}, "would be overwritten"),
        (DRAG | {"model": "nested"}, "`codes:`"),
    ],
)
def test_bad_configs(command, settings, message):
    Path("bad.yaml").write_text(yaml.safe_dump(settings))
    assert message in command("fit", "--config", "bad.yaml", status=2)


def test_a_study_spends_equal_budgets_and_resumes(command):
    chain = {"problem": "analytic", "kernel": "matern52", "estimator": "ml", "restarts": 1, "sizes": [6, 7]}
    models = [{"predictor": "blind-box"}, {"design": "chained"}, {"design": "best", "costs": [1, 2]}]
    Path("s.yaml").write_text(
        yaml.safe_dump({"chains": [chain | {"test": 20}], "models": models, "repetitions": 1})
    )
    command("study", "--config", "s.yaml")
    whole, rows = (path := Path("results/s/results.csv")).read_text(), pd.read_csv(path)
    assert rows["cost"].tolist() == [12, 12, 18, 14, 14, 21]
    assert rows["nmse"][1] == rows["nmse"][2] != rows["nmse"][0]
    assert {plot.name for plot in Path("results/s/plots").iterdir()} == {"error.png", "runs.png"}
    path.write_text(whole[:-9])
    command("study", "--config", "s.yaml")
    assert path.read_text() == whole


def test_the_analytic_example_has_the_papers_values():
    assert_allclose(problem("analytic").runs([[0.0], [4.0]])[0][1], [-2.25, -0.25])
    assert_allclose(problem("analytic")([[4.0]]), 6 + 1.25 - 0.125 - 1 / 64)


@pytest.mark.parametrize("drag", [0.0, 0.04, 5.0])
def test_the_range_is_that_of_an_adaptive_integrator(drag):
    def motion(time, state):
        slowing = 1.225 * np.exp(-state[1] / 8500) * 3 * drag / (2 * 7800) * np.hypot(*state[2:])
        return [*state[2:], -slowing * state[2], -slowing * state[3] - 9.81]

    def landing(time, state):
        return state[1]

    landing.terminal, landing.direction = True, -1
    flight = solve_ivp(
        motion, (0, 1e3), [0, 0, 3000 * np.cos(0.6), 3000 * np.sin(0.6)], events=landing, rtol=1e-9
    )
    assert problem("cone").run([drag, 3000, 0.6], 1) == pytest.approx(flight.y[0, -1] / 1000, rel=1e-4)
