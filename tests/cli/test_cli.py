import csv
import io
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from gpytorch.kernels import RQKernel

import mfzoo
from mfzoo.cli.main import main
from mfzoo.models.registry import MODELS

ROOT = Path(__file__).parents[2]
CONFIGS = ROOT / "configs"
SHARED = ROOT.parent / "shared" / "data"
INPUTS = ["length_mm", "diameter_mm", "base_k"]
NEW = "base_k,id,diameter_mm,length_mm\n500,007,4,50\n650,a,9.50,120\n"
X = [[50, 4, 500], [120, 9.5, 650]]
FIT = "fit runs.csv --outputs heat_w"

real_data = pytest.mark.skipif(not SHARED.is_dir(), reason="the real tables in ../shared/data are absent")


@pytest.fixture(scope="module")
def fitted():
    return mfzoo.fit(mfzoo.read_table(CONFIGS / "cooling-fin.csv", outputs="heat_w"), "ar1")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, fitted):
    """A working folder that holds runs.csv, new.csv and fin.mfzoo."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(CONFIGS / "cooling-fin.csv", "runs.csv")
    Path("new.csv").write_text(NEW)
    fitted.save("fin.mfzoo")


@pytest.fixture
def run(capsys):
    """Run a command that must succeed, and return its stdout."""

    def run(command, *more):
        status = main([*command.split(), *map(str, more)])
        out, err = capsys.readouterr()
        assert status == 0, err
        assert all(line.startswith("mfzoo: ") for line in err.splitlines()), err
        return out

    return run


@pytest.fixture
def refuse(capsys):
    """Run a command that must fail as bad input, and return its one message."""

    def refuse(command):
        assert main(command.split()) == 2
        out, err = capsys.readouterr()
        assert out == ""
        *notes, message = err.splitlines()
        assert message.startswith("mfzoo: error: ")
        assert all(line.startswith(("mfzoo: inputs", "mfzoo: levels")) for line in notes)
        return message

    return refuse


def table(text):
    return pd.read_csv(io.StringIO(text))


def python(*arguments, **options):
    return subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options
    )


@pytest.mark.parametrize("name", MODELS)
def test_fit_and_predict_give_the_librarys_numbers(run, name):
    summary = run(
        f"{FIT} --inputs {','.join(INPUTS)} --model {name} --seed 2 --trainer.accelerator cpu --out m"
    )
    model = mfzoo.fit(mfzoo.read_table("runs.csv", INPUTS, "heat_w"), name, seed=2)
    assert summary == f"{model.summary()}\n"
    rows, expected = table(run("predict m new.csv")), model.predict(X)
    added = [f"heat_w_{statistic}" for statistic in ("mean", "std", "lower", "upper")]
    assert list(rows) == [*table(NEW), *added, "outside"]
    np.testing.assert_allclose(
        rows[added].T, [expected.mean, expected.std, *expected.interval(0.9)], rtol=1e-12
    )
    assert {path.name for path in Path().iterdir()} == {"runs.csv", "new.csv", "fin.mfzoo", "m"}


@pytest.mark.parametrize("name", MODELS)
def test_each_model_has_a_config_that_runs_from_any_folder(run, name):
    run("fit --config", CONFIGS / f"{name}.yaml")
    assert mfzoo.load(f"{name}.mfzoo").name == name


@pytest.mark.parametrize("name", MODELS)
def test_print_config_shows_every_option_and_reads_back(run, name):
    printed = run(f"{FIT} --model {name} --where fidelity=low,high --print_config")
    config = yaml.safe_load(printed)
    assert set(config["model"]) == {"name", *(field.name for field in fields(MODELS[name]) if field.init)}
    assert {"accelerator", "devices", "logger", "callbacks"} <= set(config["trainer"])
    Path("elsewhere").mkdir()
    Path("elsewhere/all.yaml").write_text(printed)
    assert run("fit --config elsewhere/all.yaml --print_config") == printed
    assert run("fit --config elsewhere/all.yaml") == run(f"{FIT} --model {name}")


@pytest.mark.parametrize("order", ["{flags} --config c.yaml", "--config c.yaml {flags}"])
def test_flags_override_the_file_wherever_they_stand(run, order):
    Path("c.yaml").write_text(
        "table: a.csv\nseed: 1\noutputs: [y]\n"
        "model: {name: ar1, restarts: 3, noise: zero}\ntrainer: {max_steps: 9}"
    )
    flags = "runs.csv --seed 0 --model.noise 1e-6,learned --trainer.max_epochs=5"
    config = yaml.safe_load(run(f"fit {order.format(flags=flags)} --print_config"))
    assert (Path(config["table"]).name, config["seed"], config["outputs"]) == ("runs.csv", 0, ["y"])
    assert (config["model"]["restarts"], config["model"]["noise"]) == (3, [1e-6, "learned"])
    assert (config["trainer"]["max_steps"], config["trainer"]["max_epochs"]) == (9, 5)


def test_another_model_keeps_the_files_options_that_it_shares(run):
    Path("c.yaml").write_text("model: {name: ar1, rho: linear, restarts: 3}")
    model = yaml.safe_load(run("fit --config c.yaml --model kriging --print_config"))["model"]
    assert (model["name"], model["restarts"]) == ("kriging", 3)
    assert "rho" not in model


def test_options_and_noise_columns_reach_the_model(run):
    pd.read_csv("runs.csv").assign(variance=0.25).to_csv("runs.csv", index=False)
    summary = run(f"{FIT} --noise variance --model ar1 --model.trend linear")
    data = mfzoo.read_table("runs.csv", outputs="heat_w", noise="variance")
    assert summary == f"{mfzoo.fit(data, 'ar1', trend='linear').summary()}\n"


def test_a_gpytorch_kernel_can_be_named_in_yaml(run):
    Path("c.yaml").write_text("model:\n  name: kriging\n  kernel: {class_path: gpytorch.kernels.RQKernel}")
    model = mfzoo.fit(mfzoo.read_table("runs.csv", outputs="heat_w"), "kriging", kernel=RQKernel())
    assert run(f"{FIT} --config c.yaml") == f"{model.summary()}\n"


def test_loggers_checkpoints_and_resuming(run, refuse, fitted):
    Path("c.yaml").write_text(
        "model: ar1\ntrainer:\n  accelerator: cpu\n"
        "  callbacks: [{class_path: ModelCheckpoint, init_args: {dirpath: saved, filename: fit}}]"
    )
    assert "saved/fit.ckpt" in refuse(f"{FIT} --config c.yaml --trainer.max_steps 1 --out m")
    assert not Path("m").exists()
    assert "seed 0, not 1" in refuse(f"{FIT} --model ar1 --ckpt_path saved/fit.ckpt --seed 1")
    logger = "--trainer.logger CSVLogger --trainer.logger.save_dir logs --trainer.accelerator cpu"
    assert run(f"{FIT} --model ar1 --ckpt_path saved/fit.ckpt {logger}") == f"{fitted.summary()}\n"
    assert pd.read_csv(next(Path("logs").rglob("metrics.csv"))).epoch.min() == 1


def test_predict_options(run, fitted):
    assert run("predict fin.mfzoo --noise new.csv --interval 0.5 --level LOW --out p.csv") == ""
    rows, expected = table(Path("p.csv").read_text()), fitted.predict(X, level=0, noise=True)
    np.testing.assert_allclose(rows.heat_w_std, expected.std, rtol=1e-12)
    np.testing.assert_allclose(rows.heat_w_upper, expected.interval(0.5)[1], rtol=1e-12)


def test_other_columns_pass_through_as_text_and_formulas_do_not_run(run):
    kept = ["007", "1.50", "NA", "", " é ", 'a,"b"\nc', "a\rb", "-1e-3", "+5", "-", "a=b"]
    formulas = ["=1+1", "@SUM(A1)", "-2+3", "+A1", "\t=A1"]
    with Path("new.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["=h", *INPUTS], *([cell, "5e1", 4, 500] for cell in kept + formulas)])
    header, *rows = csv.reader(io.StringIO(run("predict fin.mfzoo new.csv"), newline=""))
    assert header[0] == "'=h"
    assert [row[:2] for row in rows] == [[cell, "5e1"] for cell in kept + [f"'{each}" for each in formulas]]


def test_a_model_of_unnamed_arrays(run, refuse):
    x = np.random.default_rng(0).random((8, 2))
    model = mfzoo.fit([(x, np.sin(3 * x))], "kriging")
    model.save("m")
    for content in ("a,b\n0.2,0.7\n", "x1,id,x0\n0.7,a,0.2\n"):
        Path("q.csv").write_text(content)
        rows = table(run("predict m q.csv --level 0"))
        np.testing.assert_allclose(rows[["y0_mean", "y1_mean"]], model.predict([[0.2, 0.7]]).mean)
    assert "call them x0, x1" in refuse("predict m new.csv")


def test_a_batch_of_models_is_refused(refuse):
    x = np.random.default_rng(0).random((2, 6, 1))
    mfzoo.fit([(x, x[..., 0] ** 2)], "kriging").save("m")
    assert "batch" in refuse("predict m new.csv")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "Give a command"),
        ("fti", "Did you mean 'fit'"),
        ("fit", "Give a table"),
        ("fit runs.csv", "Say which columns are the `outputs`"),
        ("fit absent.csv --outputs y", "absent.csv: No such file"),
        ("fit runs.csv --outptus y", "Did you mean '--outputs'"),
        ("fit runs.csv --outputs heat", "Did you mean 'heat_w'"),
        (f"{FIT} --outputs base_k", "more than once"),
        (f"{FIT} --seed one", "seed"),
        (f"{FIT} --where low", "COLUMN=VALUE"),
        (f"{FIT} --model krigging", "Did you mean 'kriging'"),
        (f"{FIT} --model ar1 --model.kernal x", "Did you mean 'kernel'"),
        (f"{FIT} --model ar1 --model.trend lnear", "Did you mean 'linear'"),
        (f"{FIT} --model ar1 --model.trend absent.basis", "absent"),
        (f"{FIT} --model ar1 --model.restarts many", "model.restarts: expected int or null, not many."),
        (f"{FIT} --model ar1 --model.trend torch.sin --out m", "--out cannot keep this trend"),
        (f"{FIT} --trainer.logger CSVLogger", "required: save_dir."),
        (f"{FIT} --trainer.callbacks EarlyStopping --trainer.callbacks.monitor absent", "`absent`"),
        (f"{FIT} --model ar1 --model.restarts -1", "restarts"),
        (f"{FIT} --model.restarts", "needs a value"),
        (f"{FIT} --trainer.acelerator cpu", "Did you mean 'accelerator'"),
        (f"{FIT} --trainer.accelerator abacus", "abacus"),
        (f"{FIT} --trainer.logger Absent", "Absent"),
        (f"{FIT} --ckpt_path absent.ckpt", "absent.ckpt: No such file"),
        (f"{FIT} --ckpt_path fin.mfzoo", "not a checkpoint"),
        (f"{FIT} --config absent.yaml", "absent.yaml: No such file"),
        (f"{FIT} --config fin.mfzoo", "YAML"),
        (f"{FIT} --out ./runs.csv", "would be overwritten"),
        ("fit absent.csv --out absent/m", "Cannot write absent/m"),
        (f"{FIT} --out .", "not a regular file"),
        ("predict fin.mfzoo", "required: table"),
        ("predict absent.mfzoo new.csv", "absent.mfzoo"),
        ("predict runs.csv new.csv", "runs.csv"),
        ("predict fin.mfzoo new.csv --interval 90", "between 0 and 1"),
        ("predict fin.mfzoo new.csv --level hgih", "Did you mean 'high'"),
        ("predict fin.mfzoo new.csv --level 2", "Unknown level"),
        ("predict fin.mfzoo new.csv --out new.csv", "would be overwritten"),
        ("predict fin.mfzoo new.csv --out fin.mfzoo", "would be overwritten"),
    ],
)
def test_bad_arguments(refuse, command, message):
    assert message in refuse(command)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("seed: 1\nmodel: [ar1\n", "c.yaml, line 3: not valid YAML"),
        ("- a\n", "`key: value`"),
        ("seed: !!python/name:os.getcwd ''", "not valid YAML"),
        ("sede: 1", "Did you mean 'seed'"),
        ("seed: 1.5", "c.yaml: seed"),
        ("inputs: [x, no]", "put it in quotes"),
        ("model: [ar1]", "option: value"),
        ("model: {name: ar1, restart: 2}", "Did you mean 'restarts'"),
        ("model: {name: ar1, 1: 2}", "Unknown model option"),
        ("model: {rho: linear}", "auto has no option 'rho'. Drop it, or choose among: ar1."),
        ("model: {name: ar1, noise: lerned}", "Did you mean 'learned'"),
        ("trainer: {callbacks: [{class_path: ModelCheckpoint, init_args: {mode: up}}]}", "got up."),
        ("out: c.yaml", "would be overwritten"),
    ],
)
def test_bad_configs(refuse, content, message):
    Path("c.yaml").write_text(content)
    assert message in refuse(f"{FIT} --config c.yaml")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (NEW.replace("base_k", "base_c"), "'base_k'"),
        (",".join(INPUTS), "has no rows"),
        (NEW.replace("650", "hot"), "row 3, column 'base_k'"),
        (NEW.replace("id", "heat_w_std"), "already has a column 'heat_w_std'"),
    ],
)
def test_bad_tables_to_predict(refuse, content, message):
    Path("new.csv").write_text(content)
    assert message in refuse("predict fin.mfzoo new.csv")


def test_a_link_to_an_input_is_not_overwritten(refuse):
    Path("link").symlink_to("runs.csv")
    assert "would be overwritten" in refuse(f"{FIT} --out link")


def test_help_usage_errors_and_tables_need_no_torch():
    commands = ["--help", "--version", "fit --help", "predict -h", "fit --sede 1", "fit runs.csv --outputs a"]
    code = (
        "import sys; from mfzoo.cli.main import main\n"
        f"print([main(each.split()) for each in {commands}], 'torch' in sys.modules)"
    )
    out = python("-c", code, text=True).communicate()[0]
    assert "--model.OPTION" in out
    assert out.endswith("[0, 0, 0, 0, 2, 2] False\n")


def test_a_real_process_is_quiet_even_when_its_reader_has_gone():
    with python("-m", "mfzoo", *FIT.split(), "--model", "kriging", "--out", "m") as process:
        process.stdout.close()
        assert [line for line in process.stderr.read().splitlines() if b"fitting" not in line] == [
            b"mfzoo: inputs: length_mm, diameter_mm, base_k. --inputs chooses others.",
            b"mfzoo: levels, lowest fidelity first: low (40 runs) < high (8 runs)",
        ]
    assert process.returncode == 141
    assert mfzoo.load("m").fitted


def test_the_example_table_comes_from_the_simulator():
    data, fin = mfzoo.read_table("runs.csv", outputs="heat_w"), mfzoo.problems.get("cooling-fin")
    for level, (inputs, heat) in enumerate(data):
        np.testing.assert_allclose(heat, fin(inputs, level), rtol=1e-7)


@real_data
def test_five_levels_of_flame_speed(run):
    path = SHARED / "flame_speed" / "data.csv"
    run("fit --outputs flame_speed_m_s --model ar1 --out m", path)
    assert mfzoo.load("m").names.levels == ("0", "1", "2", "3", "4")
    for level in (2, 4):
        rows = table(run(f"predict --level {level} m", path)).query(f"fidelity == {level}")
        assert (
            rows.flame_speed_m_s_mean - rows.flame_speed_m_s
        ).abs().mean() < 0.02 * rows.flame_speed_m_s.std()


@real_data
def test_held_out_stations_of_the_sea_temperature_table(run):
    path = SHARED / "sst_mass_bay" / "data.csv"
    run(
        "fit --inputs lon,lat,day --outputs sst_c --where split=train,fidelity=1 --model kriging --out m",
        path,
    )
    rows = table(run("predict --noise m", path)).query("split == 'test'")
    assert len(rows) == 53
    assert np.sqrt(((rows.sst_c_mean - rows.sst_c) ** 2).mean()) < 0.3 * rows.sst_c.std()
