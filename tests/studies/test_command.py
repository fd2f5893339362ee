"""`mfzoo study`: its folder, resuming, and its plots."""

import io
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from filelock import FileLock
from matplotlib.text import Text

from mfzoo import problems
from mfzoo.cli.main import main
from mfzoo.evaluation.markup import csv_lines, file_stem, markdown, unguarded
from mfzoo.studies import canvas, runner
from mfzoo.studies.levels.tasks import LevelTask

QUICK = {"name": "kriging", "estimator": "ml", "restarts": 1}
SINE = {"problem": "sine", "test": 50, "sweep": {"sizes": [[0, 8], [0, 12]]}}
STUDY = {"models": [QUICK | {"label": "=é"}], "cases": [SINE], "repetitions": 2}
RESULTS = Path("results/s/results.csv")
WRITE_PLOTS = runner.write_plots

KILLED_IN_THE_SECOND_TASK = """
import os, signal
from mfzoo.cli.main import main
from mfzoo.studies.levels.tasks import LevelTask
steps = iter([LevelTask.perform, lambda task: os.kill(os.getpid(), signal.SIGKILL)])
LevelTask.perform = lambda task: next(steps)(task)
main(["study", "--config", "s.yaml"])
"""


@pytest.fixture(autouse=True)
def fits(tmp_path, monkeypatch):
    """Work in an empty folder, with no plots, and list each fit's top size and repetition."""
    fitted, perform = [], LevelTask.perform

    def counted(task):
        fitted.extend((task.cases[0].design.sizes[-1], each) for each in task.repetitions)
        return perform(task)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(LevelTask, "perform", counted)
    monkeypatch.setattr(runner, "write_plots", lambda *_: None)
    return fitted


@pytest.fixture
def run(capsys, fits):
    """Run STUDY with some keys changed, and return stdout and stderr."""

    def run(*flags, status=0, **changes):
        fits.clear()
        Path("s.yaml").write_text(yaml.safe_dump(STUDY | changes))
        returned, said = main(["study", "--config", "s.yaml", *flags]), capsys.readouterr()
        assert returned == status, said.err
        assert status == 0 or (said.out, said.err.count("\n"), fits) == ("", 1, [])
        return said

    return run


@pytest.fixture
def figures(monkeypatch):
    """Write plots, and list their figures."""
    drawn, png = [], canvas.png
    monkeypatch.setattr(runner, "write_plots", WRITE_PLOTS)
    monkeypatch.setattr(canvas, "png", lambda figure: drawn.append(figure) or png(figure))
    return drawn


def assert_same_results(content):
    pd.testing.assert_frame_equal(pd.read_csv(RESULTS), pd.read_csv(io.BytesIO(content)), rtol=1e-3)


def test_the_summary_is_that_of_the_rows(run):
    table = run("--repetitions", "3").out
    rows, summary = pd.read_csv(RESULTS), pd.read_csv("results/s/summary.csv")
    errors = rows["rmse"].to_numpy().reshape(2, 3)
    expected = [np.median(errors, axis=1), errors.mean(axis=1), errors.std(axis=1, ddof=1) / 3**0.5]
    np.testing.assert_allclose(summary[["rmse_median", "rmse_mean", "rmse_se"]].T, expected)
    assert table == Path("results/s/summary.md").read_text(encoding="utf-8")
    assert f"{expected[0][1]:#.3g} ({expected[1][1]:#.3g} ± " in table.splitlines()[3]
    assert set(rows["model"]) == set(summary["model"]) == {"'=é"}


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_study_resumes(run, fits):
    run()
    whole = RESULTS.read_bytes()
    shutil.rmtree("results")
    killed = subprocess.run([sys.executable, "-c", KILLED_IN_THE_SECOND_TASK], capture_output=True)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    run()
    assert fits == [(12, 0), (12, 1)]
    assert_same_results(whole)


def test_a_torn_last_line_is_fitted_again_and_nothing_else(run, fits):
    run()
    whole = RESULTS.read_bytes()
    for end in (len(whole) - 2, whole.rindex("é".encode()) + 1):  # within a number, and within a letter
        RESULTS.write_bytes(whole[:end])
        run()
        assert fits == [(12, 1)]
        assert_same_results(whole)


def test_a_study_may_grow_and_fewer_repetitions_lose_nothing(run, fits):
    first = run("--repetitions", "1").out
    run()
    assert fits == [(8, 1), (12, 1)]
    whole = RESULTS.read_bytes()
    assert (run("--repetitions", "1").out, fits, RESULTS.read_bytes()) == (first, [], whole)
    run(models=[QUICK, *STUDY["models"]], metrics=["q2"])
    assert len(fits) == 4
    twin, original = (rows["rmse"].tolist() for _, rows in pd.read_csv(RESULTS).groupby("model"))
    assert twin == pytest.approx(original, rel=1e-3)  # since both saw the same draws


def test_a_changed_study_is_refused(run):
    run()
    before = RESULTS.read_bytes()
    changes = {
        "the seed differs": {"seed": 1},
        "the interval differs": {"interval": 0.5},
        "the list of figures differs": {"figures": ["noise std"]},
        "the model '=é' differs": {"models": [QUICK | {"label": "=é", "restarts": 2}]},
        "the model '=é' is no longer in it": {"models": [QUICK]},
        "'false') differs": {"cases": [SINE | {"test": 51}]},
        "'false') is no longer in it": {"cases": [SINE | {"noise": 0.1}]},
    }
    for message, change in changes.items():
        assert message in run(status=2, **change).err
    assert RESULTS.read_bytes() == before


def test_a_table_may_move_but_not_change(run, fits):
    cases, table = (
        [{"inputs": ["x"], "outputs": ["y"], "sizes": [4]}],
        "x,y\n0,0\n1,1\n2,4\n3,9\n4,16\n5,25\n",
    )
    for name, content in {"a.csv": table, "b.csv": table, "c.csv": table.replace("25", "26")}.items():
        Path(name).write_text(content)
    run("--table", "a.csv", cases=cases)
    run("--table", "b.csv", cases=cases)
    assert fits == []
    assert "differs" in run("--table", "c.csv", cases=cases, status=2).err
    assert "--table has no use" in run("--table", "a.csv", status=2).err


def test_a_folder_that_is_damaged_in_use_or_not_a_studys_is_refused(run):
    assert "not a study's" in run("--out", ".", status=2).err
    run()
    with FileLock("results/s/.lock"):
        assert "A study is running" in run(status=2).err
    RESULTS.write_bytes(damaged := RESULTS.read_bytes().replace(b",0,,", b",0,", 1))
    assert "results.csv is damaged" in run(status=2).err
    assert RESULTS.read_bytes() == damaged
    Path("results/s/study.json").write_text("[]")
    assert "study.json is damaged" in run(status=2).err


def test_a_mistake_in_the_last_case_stops_the_first(run):
    assert "s.yaml: cases: entry 2: " in run(cases=[SINE, {"problem": "nope"}], status=2).err
    assert not Path("results").exists()


def test_usage_errors_need_no_torch():
    commands = ["study", "study --help", "study --config none.yaml", "study --config s --repetitions 0"]
    script = (
        "import sys; from mfzoo.cli.main import main;"
        f"print([main(each.split()) for each in {commands}], 'torch' in sys.modules)"
    )
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, encoding="utf-8")
    assert said.stdout.endswith("[2, 0, 2, 2] False\n")


def test_a_failed_fit_is_a_row_and_is_not_tried_again(run, fits, figures):
    case = {"problem": "sine", "sizes": [0, 2], "slices": [{"along": "x"}]}
    study = {"models": [QUICK | {"trend": "quadratic"}], "cases": [case], "figures": ["rho"]}
    said = run(**study)
    assert "2 of the fits of kriging failed. The first: The trend has 3 terms" in said.err
    assert "no summary has one number called 'rho'" in said.err
    assert said.out.splitlines()[2].replace(" ", "") == "|sine|0+2|kriging|2|2|–|–|–|"
    assert (run(**study).out, fits, figures) == (said.out, [], [])


def test_plots_show_the_results_and_text_as_it_is(run, figures):
    label, credit = r"_$\nosuch{$", r"$\thanks$"
    case = SINE | {"label": f"../{label}", "credit": credit}
    run(models=[QUICK | {"label": label}], cases=[case], metrics=["rmse"], figures=["noise std"])
    box, size, _, alpha = figures
    rows = pd.read_csv(RESULTS).groupby("sizes", sort=False)
    names = {path.name.split("-")[0].removesuffix(".png") for path in Path("results/s/plots").iterdir()}
    assert names == {"box", "size", "alpha"}
    bars = [line.get_xydata().mean(axis=0) for line in box.axes[0].lines if len(line.get_xdata())]
    for tick, median in enumerate(rows["rmse"].median()):
        assert np.isclose(bars, [tick, median]).all(axis=1).any()
    np.testing.assert_allclose(size.axes[0].lines[0].get_data(), [[8, 12], rows["rmse"].median()])
    assert alpha.axes[3].lines[1].get_xydata()[9] == pytest.approx([0.5, rows["picp_50"].mean().iloc[1]])
    shown = {text.get_text().replace(r"\$", "$") for text in box.findobj(Text)}
    assert {label, f"../{label}", credit} <= shown


def test_slices_are_drawn_again_with_no_refit(run, fits, request):
    slices = [{"along": ["x2"], "at": {"x1": 1}}, {"along": ["x2", "x1"]}]
    study = {"cases": [{"problem": "branin", "sizes": [0, 60], "slices": slices}], "repetitions": 1}
    run(**study, metrics=["q2"])
    saved = pd.read_csv(*Path("results/s/slices").iterdir())
    assert (saved["mean"] - problems.get("branin")(saved[["x1", "x2"]])).abs().median() < 0.5
    Path("results/s/plots").mkdir()
    Path("results/s/plots/box-q2.png").touch()
    figures = request.getfixturevalue("figures")
    run(**study, metrics=["piw"])
    names = sorted(path.stem for path in Path("results/s/plots").iterdir())
    assert (names, fits) == (["alpha", "box-piw", "curves-branin", "map-branin"], [])
    (mean, truth), plane = figures[-2].axes[0].lines, figures[-1].axes[0]
    np.testing.assert_allclose(mean.get_xydata(), truth.get_xydata(), atol=1)
    assert (plane.get_xlabel(), plane.get_xlim(), plane.get_ylim()) == ("x2", (0, 15), (-5, 10))


def test_text_stays_text():
    words = ["=1+1", "@a", "-x", " +y", "'quoted", "plain"]
    assert csv_lines([[*words, -1.5, float("nan")]]) == "'=1+1,'@a,'-x,' +y,''quoted,plain,-1.5,\n"
    assert [unguarded(cell) for cell in csv_lines([words]).strip().split(",")] == words
    assert markdown([["iae_ci"], ["_a|<b>[c](d)$"]]).splitlines()[2] == r"| \_a\|\<b\>\[c](d)\$ |"
    stems = [file_stem(name) for name in ("../a", "A", "a", "а")]
    assert len(set(stems)) == 4
    assert all(stem.replace("-", "").isalnum() and stem.isascii() for stem in stems)
