"""The pendulum, its study and its benchmark."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import mfzoo
from mfzoo import problems
from mfzoo.cli.main import main
from mfzoo.problems import pendulum
from mfzoo.problems.pendulum import BOB, GRAVITY, LENGTH, TIMES

sys.path.insert(0, str(Path(__file__).parents[3] / "scripts"))
from benchmarks import curves
from benchmarks.entrants import Ours, Theirs
from benchmarks.scoring import Score, score

RUN = [4.0, 1.5, 0.6, 1.2, 0.1]


def solved(linear):
    mass, stiffness, position, angle, spin = RUN

    def slope(_, state):
        y, theta, speed, rate = state
        sine, cosine, swing = (theta, 1, 0) if linear else (np.sin(theta), np.cos(theta), rate**2)
        inertia = [[mass + BOB, BOB * LENGTH * cosine], [cosine, LENGTH]]
        return [
            speed,
            rate,
            *np.linalg.solve(inertia, [BOB * LENGTH * swing * sine - stiffness * y, -GRAVITY * sine]),
        ]

    return solve_ivp(slope, (0, 10), [position, angle, 0, spin], t_eval=TIMES, rtol=1e-9, atol=1e-11).y[0]


def test_the_cheap_pendulum_solves_the_small_angle_equations():
    assert_allclose(problems.get("pendulum-wide")([RUN], 0)[0], solved(linear=True), atol=1e-6)


def test_the_accurate_pendulum_tends_to_newtons_equations(monkeypatch):
    monkeypatch.setattr(pendulum, "TIMES", np.linspace(0, 10, 10_001))
    assert_allclose(pendulum.stepped(*np.array(RUN))[::100], solved(linear=False), atol=5e-3)


def test_a_study_of_curves_scores_each_time_and_resumes(tmp_path, capsys):
    models = [{"name": "time-series", "coefficients": 2, "restarts": 1}, {"name": "network", "steps": 60}]
    study = {
        "curves": {"problem": "pendulum", "sizes": [16, 6], "test": 50},
        "models": models,
        "repetitions": 1,
    }
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(study))
    command = ["study", "--config", str(tmp_path / "study.yaml"), "--out", str(tmp_path / "out")]
    assert main(command) == 0
    table, rows = capsys.readouterr().out, pd.read_csv(tmp_path / "out" / "results.csv")
    assert_allclose(rows["nmse"], 1 - rows.filter(like="q2 at").mean(axis=1))
    assert (rows["nmse"] < 0.5).all()
    assert_allclose(rows["coefficients"], [2, np.nan])
    assert rows["remainder at 5"][0] > rows["basis at 5"][0] == 0
    assert {path.stem for path in (tmp_path / "out" / "plots").iterdir()} == {
        "q2",
        "variance",
        "coefficients",
    }
    assert main(command) == 0
    assert capsys.readouterr().out == table


def test_a_sweep_of_sizes_gives_each_its_rows_and_the_medians_standard_error(tmp_path):
    curves = {"problem": "pendulum", "sweep": {"sizes": [[16, 8], [16, 4]]}, "test": 30}
    models = [{"name": "time-series", "coefficients": 2, "restarts": 1, "samples": 1}]
    (tmp_path / "study.yaml").write_text(
        yaml.safe_dump({"curves": curves, "models": models, "repetitions": 4})
    )
    mfzoo.run_study(tmp_path / "study.yaml", tmp_path / "out", workers=1)
    rows, summary = (pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("results", "summary"))
    assert summary["sizes"].tolist() == ["16 + 8", "16 + 4"]
    assert summary["nmse"].is_monotonic_increasing
    # Of four values, the quantiles 1/2 ± 1/(2√4) are the quartiles.
    quartiles = rows.groupby("sizes", sort=False)["nmse"].quantile([0.25, 0.75]).unstack()
    assert_allclose(summary["nmse_se"], (quartiles[0.75] - quartiles[0.25]) / 2)
    assert (tmp_path / "out/plots/sizes.png").exists()


def test_a_peer_fits_the_principal_components_of_curves():
    draw = curves.CASES["pendulum"].draw(0)
    cheap = draw.levels[0][1]
    axes = np.linalg.svd(cheap - cheap.mean(0))[2][:2]
    x = draw.levels[0][0][:3]
    y = x[:, :2] @ axes  # three curves, which two components span
    prediction = Theirs("botorch-top").fit([(x, y)], 0)(x, False)
    assert_allclose(prediction.mean @ axes.T @ axes, prediction.mean, atol=1e-9)
    assert_allclose(prediction.mean, y, atol=0.1 * np.ptp(y))


def test_the_benchmark_scores_curves_by_their_mean_q2():
    class Mean:
        def fit(self, levels, seed):
            return lambda X, noise: mfzoo.Prediction.gaussian(
                draw.y_test.mean(0) + 0 * draw.y_test, 1 + 0 * draw.y_test
            )

    draw = curves.CASES["pendulum"].draw(0)
    assert score(Mean(), draw, 0).error == pytest.approx(1)
    scores = {"time-series": Score(0.01, coverage=0.9), "smt": Score(0.04, coverage=0.2)}
    entrants = [Ours("time-series"), Theirs("smt")]
    table = curves.report(curves.race(["pendulum"], entrants, 1, Path(), lambda each, *_: scores[each.name]))
    assert "| `pendulum` | 0.01 (0.90) | 0.04 (0.20) |" in table
    assert "| the same, worst case | 0.25 | 1.00 |" in table
