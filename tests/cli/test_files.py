"""The commands on users' own files: messy, streamed, in groups, with categories and with curves."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.cli import predict
from mfzoo.cli.main import main
from mfzoo.tables.groups import file_name

CONFIGS = Path(__file__).parents[2] / "configs"
QUICK = "--model kriging --model.estimator ml --model.restarts 1"
X = np.linspace(0, 1, 7)
WALLS = pd.DataFrame(
    [(x, wall, np.sin(3 * x) + step) for wall, step in [("steel", 0), ("+15 deg", 2)] for x in X],
    columns=["x", "wall", "y"],
)


def quick(table, **columns):
    return mfzoo.fit(mfzoo.read_table(table, **columns), "kriging", estimator="ml", restarts=1)


@pytest.fixture(scope="module")
def model():
    return quick(WALLS[:7], inputs="x", outputs="y")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, model):
    monkeypatch.chdir(tmp_path)
    model.save("m")
    WALLS.to_csv("walls.csv", index=False)


@pytest.fixture
def run(capsys):
    """Run a command, and return its stdout and stderr."""

    def run(command, *more, status=0):
        ended, (out, err) = main([*command.split(), *map(str, more)]), capsys.readouterr()
        assert ended == status, err
        return out, err

    return run


def table(text):
    return pd.read_csv(io.StringIO(text))


def test_the_sample_workbook_holds_the_sample_tables_runs(run):
    _, err = run(
        f"fit --inputs length,diameter,base --outputs heat {QUICK} --out fin", CONFIGS / "cooling-fin.xlsx"
    )
    assert "passed over row 1 above the header and read the units in row 4" in err
    assert "Low (40 runs) < High (8 runs)" in err
    assert "left out 1 row with an empty or NaN output (heat): row 54" in err
    clean = quick(CONFIGS / "cooling-fin.csv", outputs="heat_w")
    rows = table(run("predict fin", CONFIGS / "cooling-fin.xlsx")[0])
    assert list(rows)[:7] == ["Length", "Diameter", "Base", "Fidelity", "Heat", "Notes", "heat_mean"]
    assert_allclose(rows.heat_mean, clean.predict(rows.iloc[:, :3].to_numpy()).mean)


def test_a_file_for_each_level_from_flags_or_a_config(run):
    Path("data").mkdir()
    WALLS[:7].to_csv("data/rans.csv", index=False)
    WALLS[7:10][["y", "x"]].to_csv("data/dns.csv", sep=";", decimal=",", index=False)
    Path("data/c.yaml").write_text("table: [rans.csv, dns.csv]")
    out, err = run(f"fit data/rans.csv data/dns.csv --inputs x --outputs y {QUICK}")
    assert "rans (7 runs) < dns (3 runs)" in err
    assert run(f"fit --config data/c.yaml --inputs x --outputs y {QUICK}")[0] == out
    assert "overwritten" in run("fit --config data/c.yaml --outputs y --out data/dns.csv", status=2)[1]


def test_predict_writes_plain_csv_whatever_it_read(run):
    Path("clean.csv").write_text("Höhe,X\n-1.5,0.25\n2,0.5\n", encoding="utf-8")
    Path("messy.csv").write_bytes(
        "Titel\r\n\r\nHöhe;X;\r\nm;mm;\r\n-1,5;0,25;\r\n2;0,5;\r\n;;".encode("cp1252")
    )
    assert run("predict m messy.csv")[0] == run("predict m clean.csv")[0]
    assert "does not write .xlsx" in run("predict m clean.csv --out p.xlsx", status=2)[1]


def test_predict_refuses_to_pass_on_text_that_it_cannot_decode(run):
    Path("new.csv").write_bytes("x,note\n0.5,проверка\n".encode("cp1251"))
    assert "--encoding" in run("predict m new.csv", status=2)[1]
    assert table(run("predict m new.csv --encoding cp1251")[0]).note.tolist() == ["проверка"]


def test_predict_streams_and_a_late_fault_leaves_the_old_result(run, monkeypatch, model):
    monkeypatch.setattr(predict, "_CELLS_AT_ONCE", 20)
    monkeypatch.setattr(predict, "_PREDICTIONS_AT_ONCE", 8)
    x = np.linspace(0, 1, 50)
    pd.DataFrame({"x": x}).to_csv("new.csv", index=False)
    run("predict m new.csv --out p.csv")
    whole = Path("p.csv").read_text()
    assert_allclose(table(whole).y_mean, model.predict(x).mean, atol=1e-9)
    Path("new.csv").write_text(Path("new.csv").read_text() + "oops\n")
    out, err = run("predict m new.csv", status=2)
    assert "row 52" in err
    assert len(table(out)) > 40
    run("predict m new.csv --out p.csv", status=2)
    assert Path("p.csv").read_text() == whole
    assert not list(Path().glob(".*"))


def test_a_category_goes_through_fit_predict_and_suggest(run):
    run(f"fit walls.csv --outputs y {QUICK} --out walls")
    Path("new.csv").write_text("Wall,x\nSTEEL ,0.4\n+15 deg,0.4\n")
    assert_allclose(table(run("predict walls new.csv")[0]).y_mean, np.sin(1.2) + np.array([0, 2]), atol=0.05)
    run("suggest walls --bounds", "wall=+15 DEG,X=0.1:0.4", "--out", "next.csv")
    ((x, wall),) = pd.read_csv("next.csv").to_numpy()
    assert (0.1 <= x <= 0.4, wall) == (True, "'+15 deg")
    chosen = table(run("suggest walls --candidates new.csv --pending next.csv --bounds wall=steel")[0])
    assert chosen.to_numpy().tolist() == [[0.4, "steel"]]
    Path("new.csv").write_text("wall,x\nsteel,0\nstel,0\n")
    message = "row 3, column 'wall': Unknown category 'stel'. Did you mean 'steel'"
    assert message in run("predict walls new.csv", status=2)[1]
    assert "Unknown category 'wood'" in run("suggest walls --bounds wall=wood", status=2)[1]


def test_rows_outside_the_runs_are_flagged_and_counted(run):
    Path("new.csv").write_text("x,outside\n0.5,rain\n3,sun\n-2,sun\n")
    out, err = run("predict m new.csv")
    assert table(out)["_outside"].tolist() == [0, 1, 1]
    assert "2 rows of 3 outside the region" in err
    assert run("predict m walls.csv")[1] == ""


def curves(level, xs, times):
    rows = [
        (f"run {x:.2f}", x, level, t, np.sin(2 * x + t) + (level == "high") * x * t)
        for x in xs
        for t in times
    ]
    return pd.DataFrame(rows, columns=["id", "x", "fidelity", "t", "p"])


def test_curves_are_written_as_they_were_read_on_each_levels_grid(run):
    grids = {"low": [0, 0.75, 1.5, 2], "high": [0, 0.5, 1, 1.5, 2]}
    long = pd.concat([curves("low", X, grids["low"]), curves("high", X[::2], grids["high"])])
    long.sample(frac=1, random_state=0).to_csv("long.csv", index=False)
    long.pivot(index=["x", "fidelity"], columns="t", values="p").add_prefix("p_").to_csv("wide.csv")
    Path("new.csv").write_text("x\n0.25\n0.6\n")
    options = "--model.coefficients 1"
    assert "4 times from 0 to 2, then 5 times" in run(f"fit wide.csv --outputs p_* {options} --out wide")[1]
    run(f"fit long.csv --outputs p --time t --run id {options} --out long")
    for index, (level, grid) in enumerate(grids.items()):
        expected = {name: mfzoo.load(name).predict([0.25, 0.6], index).mean for name in ("wide", "long")}
        assert_allclose(expected["long"].ravel(), curves(level, [0.25, 0.6], grid).p, atol=0.1)
        wide, rows = (table(run(f"predict {name} new.csv --level {level}")[0]) for name in expected)
        means = wide.filter(like="_mean")
        assert [float(name.split("_")[1]) for name in means] == grid
        assert_allclose(means, expected["wide"])
        assert list(rows) == ["x", "t", "p_mean", "p_std", "p_lower", "p_upper", "outside"]
        assert_allclose(rows[["t", "p_mean"]].T, [grid * 2, expected["long"].ravel()])
    Path("at.csv").write_text("t,x\n2,0.6\n0.5,0.25\n1,0.6\n")
    assert_allclose(table(run("predict long at.csv")[0]).p_mean, expected["long"][[1, 0, 1], [4, 1, 2]])
    assert (
        "row 3, column 't': expected one of the model's 4 times"
        in run("predict long at.csv --level low", status=2)[1]
    )


def test_each_group_gets_its_own_model_and_predicts_its_own_rows(run):
    out, _ = run(f"fit walls.csv --outputs y --by wall {QUICK} --out models")
    assert out.index("wall = steel") < out.index("wall = +15 deg")
    new = WALLS.assign(x=WALLS.x / 2).sample(frac=1, random_state=0)
    new.to_csv("new.csv", index=False)
    rows = table(run("predict models new.csv")[0])
    for wall, runs in WALLS.groupby("wall"):
        own = (new.wall == wall).to_numpy()
        assert_allclose(rows.y_mean[own], quick(runs, inputs="x", outputs="y").predict(new.x[own]).mean)
    assert "overwritten" in run("predict models new.csv --out models/steel.mfzoo", status=2)[1]
    Path("new.csv").write_text("wall,x\nwood,0\n")
    assert "Unknown group 'wood'" in run("predict models new.csv", status=2)[1]


def test_a_group_that_fails_leaves_the_others(run):
    Path("walls.csv").write_text(WALLS[:7].to_csv(index=False) + ",gap,1\n0.5,unrun,\n")
    _, err = run(f"fit walls.csv --outputs y --by wall {QUICK} --out models", status=2)
    assert "wall = gap has no model: walls.csv, row 9, column 'x'" in err
    assert "2 of 3 groups failed: gap, unrun" in err
    assert json.loads(Path("models/groups.json").read_text())["models"] == {"steel": "steel.mfzoo"}


def test_a_groups_file_name_is_safe_and_its_own():
    labels = [
        "a",
        "../a",
        "/a",
        "a/",
        "a b",
        "a_b",
        "..",
        "-rf",
        "NUL",
        "con.txt",
        "é",
        "è",
        "x" * 300,
        "x" * 301,
    ]
    names = list(map(file_name, labels))
    assert len({name.lower() for name in names}) == len(labels)
    for name in names:
        assert Path(name).name == name
        assert name.isascii() & name[0].isalnum() & (len(name) < 100)
        assert name.partition(".")[0].lower() not in ("nul", "con")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fit walls.csv --outputs y --workers 2", "--by"),
        ("fit walls.csv --outputs y --by wall --trainer.max_steps 1", "without Lightning"),
        ("fit walls.csv --outputs y --by wal", "Did you mean 'wall'"),
        ("fit walls.csv --outputs y --inputs x,wall --by wall", "used more than once"),
        ("fit walls.csv --outputs y --by wall --out walls.csv", "is a file"),
        ("fit walls.csv --outputs y --decimal dot", "point, comma"),
        ("fit walls.csv --outputs y --encoding klingon", "Unknown encoding"),
        ("fit walls.csv --outputs y --model.noise " + "[" * 99, "levels of nesting"),
        ("predict . walls.csv", "no groups.json"),
    ],
)
def test_bad_flags(run, command, message):
    assert message in run(command, status=2)[1]
