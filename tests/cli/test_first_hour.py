"""From a wide workbook to a design: what the commands print, and what they refuse to replace."""

import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import mfzoo
from mfzoo.cli.main import main
from mfzoo.evaluation import Report
from mfzoo.training import progress
from mfzoo.wording import rounded

WORKBOOK = Path(__file__).parents[2] / "configs" / "cooling-fin-wide.xlsx"
COLUMNS = ["heat_handbook", "heat_solver"]
FIT = f"fit wide.xlsx --level-columns {','.join(COLUMNS)} --model ar1 --model.samples 4"
RESULTS = "length,diameter,base,fidelity,heat\n50,4,500,solver,2.5\n"
WRITERS = [
    FIT,
    "suggest fin.mfzoo",
    "recommend fin.mfzoo --maximize heat",
    "predict fin.mfzoo new.csv",
    "export fin.mfzoo",
    "design --bounds a=0:1 --sizes 4",
    "report fin.mfzoo -q 1",
]

pytestmark = pytest.mark.filterwarnings("ignore:.*failed run")


@cache
def fitted():
    return mfzoo.fit(mfzoo.read_table(WORKBOOK, level_columns=COLUMNS), "ar1", samples=4)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(WORKBOOK, "wide.xlsx")
    Path("new.csv").write_text("length,diameter,base\n50,4,500\n")
    fitted().save("fin.mfzoo")


@pytest.fixture
def run(capsys):
    def run(command, status=0):
        found, printed = main(command.split()), capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


def test_the_summary_leads_with_the_verdict_one_error_and_the_coverage(run):
    out = run(FIT).out
    _, _, verdict, error, coverage, *_ = out.splitlines()
    assert verdict == f"Can I trust this model? {Report(fitted()).answers()[0].verdict}."
    assert float(re.search(r"inputs +(\S+) W", error)[1]) == pytest.approx(
        fitted().expected_error(), rel=0.05
    )
    lower, upper = fitted().loo().interval(0.9)
    y = fitted().data.levels[-1].y.numpy()
    assert f"{((lower <= y) & (y <= upper)).sum()} of 16" in coverage
    assert "length scale" not in out
    assert re.search(
        r"heat, level solver.*length scale by input +length: \S+ mm", run(f"{FIT} --details").out, re.S
    )


def test_a_config_takes_the_level_columns(run):
    Path("c.yaml").write_text(f"table: wide.xlsx\nlevel_columns: {COLUMNS}\nmodel: {{name: ar1, samples: 4}}")
    assert run("fit --config c.yaml").out == run(FIT).out


def test_units_labels_and_rows_survive_the_model_file():
    model = mfzoo.load("fin.mfzoo")
    assert model.names.rows == fitted().names.rows
    assert "heat [W]" in Report(model).plot("leave-one-out").layout.xaxis.title.text


def test_the_report_names_the_output_that_each_answer_is_about(run):
    x = np.linspace(0, 1, 8)
    mfzoo.fit([(x, np.column_stack([x**2, np.sin(3 * x)]))], "kriging").save("two.mfzoo")
    lines = run("report two.mfzoo -q 1").out.splitlines()
    assert [line[:4] for line in lines] == ["y0: "] * 3 + ["y1: "] * 3 + ["What"]


def test_a_suspicious_run_is_named_by_its_row():
    x = np.linspace(0, 1, 20)
    y = np.sin(3 * x) + 0.01 * np.cos(50 * x) + 3 * (np.arange(20) == 9)
    Path("runs.csv").write_text("Title\nx,y\n" + "".join(f"{a},{b}\n" for a, b in zip(x, y, strict=True)))
    with pytest.warns(mfzoo.MfzooWarning, match="row 12"):
        model = mfzoo.fit(mfzoo.read_table("runs.csv", outputs="y"))
    assert "row 12" in str(model.summary())


@pytest.mark.parametrize("command", WRITERS)
def test_no_command_replaces_a_table_of_results(run, command):
    Path("runs.csv").write_text(RESULTS)
    shutil.copy(WORKBOOK, "workbook")
    for name in ("runs.csv", "workbook"):
        before = Path(name).read_bytes()
        assert "--force" in run(f"{command} --out {name}", 2).err
        assert Path(name).read_bytes() == before


@pytest.mark.parametrize("command", WRITERS[:4])
def test_an_empty_file_and_the_commands_own_output_are_replaced(run, command):
    Path("out").touch()
    run(f"{command} --out out")
    first = Path("out").read_bytes()
    run(f"{command} --out out")
    Path("out").write_text(RESULTS)
    run(f"{command} --out out --force")
    assert len(Path("out").read_bytes()) == len(first) > 0


def test_results_that_end_in_a_column_called_feasible_are_kept(run):
    Path("runs.csv").write_text("length,heat,feasible\n40,7.5,1\n")
    assert "--force" in run("recommend fin.mfzoo --maximize heat --out runs.csv", 2).err


def test_the_summary_says_why_it_trusts_the_model_only_near_the_runs():
    cheap, accurate = np.linspace(0, 1, 15)[:, None], np.linspace(0, 0.4, 8)[:, None]
    model = mfzoo.fit([(cheap, np.sin(3 * cheap[:, 0])), (accurate, 2 * np.sin(3 * accurate[:, 0]))], "ar1")
    assert re.search("why only near the runs +the accurate runs cover only part .* x0", str(model.summary()))


def test_suggestions_with_results_typed_beside_them_are_kept(run):
    run("suggest fin.mfzoo --out next.csv")
    Path("next.csv").write_text(Path("next.csv").read_text().rstrip() + ",2.5\n")
    run("suggest fin.mfzoo --out next.csv", 2)


@pytest.mark.parametrize(
    ("value", "low", "high", "shown"),
    [
        (123.456789, 5, 200, "123.5"),
        (300.123456, 300, 301, "300.123"),
        (1.23456e-5, 1e-6, 1, "1.23e-05"),
        (0.123456, 0.123456, 1, "0.123456"),
        (0.99996, 0, 0.99997, "0.99997"),
    ],
)
def test_a_suggested_input_has_few_digits_and_stays_in_its_range(value, low, high, shown):
    assert rounded(value, low, high) == shown


@pytest.mark.parametrize(
    ("content", "message"),
    [("model:\n\tname: ar1\n", "line 2 has a tab"), ("seed:\xa01\n", "line 1 has a non-breaking space")],
)
def test_a_wrong_space_in_a_config_is_named(run, content, message):
    Path("c.yaml").write_text(content, encoding="utf-8")
    assert message in run("fit --config c.yaml", 2).err


def test_costs_that_fall_and_a_design_without_results_are_named(run):
    assert "The costs fall from one level to the next: 20, 1" in run("suggest fin.mfzoo --costs 20,1").err
    run("design --bounds a=0:1 --sizes 4,2 --outputs drag --out plan.csv")
    assert "no result yet in drag" in run("fit plan.csv --outputs drag", 2).err


def test_a_long_fit_names_its_stages_in_a_log(run, monkeypatch):
    monkeypatch.setattr(progress, "_PATIENCE_OF_A_LOG", 0)
    assert "fitting level solver (2 of 2)" in run(FIT).err


def test_a_plain_fit_and_a_prediction_load_no_trainer_and_no_plots():
    Path("runs.csv").write_text("x,y\n0.1,1\n0.4,2\n0.6,4\n0.9,3\n")
    commands = ["fit runs.csv --outputs y --out m", "predict m runs.csv"]
    heavy = {"lightning", "matplotlib", "plotly", "openpyxl", "pandas"}
    code = (
        f"import sys; from mfzoo.cli.main import main; assert not any(main(c.split()) for c in {commands}); "
        f"sys.exit(' '.join({heavy} & set(sys.modules)) or 0)"
    )
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
