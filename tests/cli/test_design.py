"""From `mfzoo design` through `mfzoo fit` to `mfzoo suggest`."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.cli.main import main
from tests.runs import RUNS, truth

DESIGN = "design --bounds mach=0.2:0.8,alpha=-5:10 --sizes 12,4"
TABLE = pd.concat(
    pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": y, "solver": label})
    for (x, y), label in zip(RUNS, ["coarse", "fine"], strict=True)
)
OPTIONS = {"estimator": "ml", "restarts": 1}


@pytest.fixture(scope="module")
def model():
    return mfzoo.fit(mfzoo.read_table(TABLE, outputs="y", fidelity="solver"), "ar1", **OPTIONS)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, model):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("runs.csv", index=False)
    model.save("model.bin")


@pytest.fixture
def run(capsys):
    def run(command):
        status = main(command.split())
        out, err = capsys.readouterr()
        assert status == 0, err
        return pd.read_csv(io.StringIO(out)) if out else None

    return run


def test_a_design_with_its_outputs_filled_in_is_a_table_of_runs(run):
    table = run(f"{DESIGN} --nested --outputs drag --seed 2")
    assert table["drag"].isna().all()
    table.assign(drag=truth(table[["mach", "alpha"]].to_numpy())).to_csv("filled.csv", index=False)
    expected = mfzoo.design([[0.2, -5], [0.8, 10]], [12, 4], nested=True, seed=2)
    for (x, _), inputs in zip(mfzoo.read_table("filled.csv", outputs="drag"), expected, strict=True):
        assert (np.abs(x - inputs) <= [5e-5, 5e-3]).all()  # four digits of each range


def test_a_design_and_usage_errors_need_no_torch():
    calls = f"main({DESIGN.split()}), main(['suggest', '--help']), main(['suggest', 'runs.csv', '-q', '0'])"
    code = f"import sys; from mfzoo.cli.main import main; assert ({calls}) == (0, 0, 2)"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'torch' not in sys.modules"], check=True)


def test_a_table_and_a_saved_model_give_what_python_does(run, model):
    expected = mfzoo.suggest(model, costs=[1, 5], q=2)
    options = "--fidelity solver --costs 1,5 -q 2"
    table = run(f"suggest runs.csv --outputs y --model ar1 --model.estimator ml --model.restarts 1 {options}")
    assert table.equals(run(f"suggest model.bin {options}"))
    assert_allclose(table[["a", "b"]], [each.x for each in expected], atol=5e-4)  # four digits
    assert table["solver"].tolist() == [["coarse", "fine"][each.level] for each in expected]


def test_bounds_and_levels_can_be_narrowed(run):
    table = run("suggest model.bin --bounds b=0.25 --only COARSE -q 2")
    assert table[["b", "fidelity"]].to_numpy().tolist() == [[0.25, "coarse"]] * 2
    assert table["a"].between(TABLE["a"].min(), TABLE["a"].max()).all()


def test_its_own_output_is_read_back_as_pending_or_failed(run):
    Path("candidates.csv").write_text("b,a\n0.1,0.2\n0.9,0.7\n1.5,0.5\n")
    command = "suggest model.bin --candidates candidates.csv --only fine"
    run(f"{command} --out first.csv")
    run(f"{command} --pending first.csv --out second.csv")
    third = run(f"{command} --pending first.csv --avoid second.csv")
    chosen = pd.concat([pd.read_csv("first.csv"), pd.read_csv("second.csv"), third])
    assert sorted(chosen["a"]) == [0.2, 0.5, 0.7]


def test_the_goal_and_the_distribution_reach_the_library(run, model):
    Path("use.csv").write_text("a,b\n0.1,0.9\n")
    for flags, options in [
        ("--distribution use.csv", {"distribution": [[0.1, 0.9]]}),
        ("--goal minimize", {"goal": "minimize"}),
    ]:
        table = run(f"suggest model.bin {flags}")
        assert_allclose(table[["a", "b"]], [mfzoo.suggest(model, **options)[0].x], atol=5e-4)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("design --sizes 4", "both --bounds and --sizes"),
        ("design --sizes 4 --bounds a=1:0", "lower number first"),
        ("design --sizes 4 --bounds 0:1", "NAME=LOW:HIGH"),
        ("design --sizes 4 --bounds a=0:1,a=1:2", "each name once"),
        ("design --sizes 4.5 --bounds a=0:1", "whole numbers"),
        ("design --sizes 4,9 --bounds a=0:1 --nested", "as many runs"),
        (f"{DESIGN} --outputs mach", "2 columns called 'mach'"),
        (f"{DESIGN} --out runs.csv", "may hold your results"),
        ("suggest", "Give a table"),
        ("suggest model.bin --costs 1,x", "expected numbers"),
        ("suggest model.bin --costs 1,2,3", "2 positive"),
        ("suggest model.bin --goal explor", "Did you mean 'explore'"),
        ("suggest model.bin --bounds c=0:1", "Unknown input 'c'"),
        ("suggest model.bin --only medium", "Unknown level"),
        ("suggest model.bin --outputs y", "--outputs does not apply"),
        ("suggest model.bin --pending absent.csv", "absent.csv"),
        ("suggest model.bin --pending runs.csv", "column 'fidelity'"),
        ("suggest model.bin --avoid runs.csv --out runs.csv", "would be overwritten"),
    ],
)
def test_bad_input_gets_one_message(command, message, capsys):
    assert main(command.split()) == 2
    out, err = capsys.readouterr()
    assert not out
    assert message in err.splitlines()[-1]


@pytest.mark.parametrize("command", ["suggest", "report"])
def test_a_folder_of_models_is_refused_with_its_files(command, model, capsys):
    Path("models").mkdir()
    model.save("models/left.mfzoo")
    assert main([command, "models"]) == 2
    assert f"one of the models there: {Path('models/left.mfzoo')}" in capsys.readouterr().err


@pytest.mark.parametrize("command", ["fit", "suggest"])
def test_a_model_option_without_its_prefix_is_pointed_to(command, capsys):
    assert main([command, "runs.csv", "--transform", "log"]) == 2
    assert "write --model.transform" in capsys.readouterr().err
