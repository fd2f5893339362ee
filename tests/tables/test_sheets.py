"""An engineer's own sheet: failed runs, columns that are no inputs, merged cells, and what is kept of it."""

import openpyxl
import pytest

from mfzoo import MfzooWarning, read_table

pytestmark = pytest.mark.filterwarnings("error::mfzoo.MfzooWarning")


def with_column(name, cells):
    return f"{name},x,y\n" + "".join(f"{cell},{row / 8},{row**2}\n" for row, cell in enumerate(cells))


@pytest.mark.parametrize("mark", ["diverged", "FAILED", "did not converge", "err", "N/C", "tbd", "timed out"])
def test_a_failed_run_is_left_out_and_counted(write, mark):
    with pytest.warns(MfzooWarning, match=f"left out 2 failed runs, marked '{mark}': rows 2, 4"):
        ((X, y),) = read_table(write(f"x,y\n0.1,{mark}\n0.2,5\n0.3,{mark}\n"), outputs="y")
    assert (X.tolist(), y.tolist()) == ([[0.2]], [5])


@pytest.mark.parametrize(("name", "good", "bad"), [("status", "ok", "diverged"), ("converged", "yes", "no")])
def test_a_column_of_statuses_takes_out_the_results_beside_it(write, name, good, bad):
    with pytest.warns(MfzooWarning, match=f"left out 1 failed run, marked '{name} = {bad}': row 3"):
        data = read_table(write(with_column(name, [good, bad, good])), outputs="y")
    assert (data.names.inputs, data[0][1].tolist()) == (("x",), [0, 4])


@pytest.mark.parametrize(
    ("name", "cells", "reason"),
    [
        ("run", range(1, 9), "numbers the runs"),
        ("Case ID", [107, 103, 120, 111], "numbers the runs"),
        ("cpu time [s]", [10.5, 12.1, 9.7], "is the time that a run took"),
        ("made", ["2024-01-02", "2024-01-03", "2024-02-01"], "has dates"),
        *((name, [0.5, 0.1, 0.7], "looks like a derivative") for name in ("grad_x", "dy_dx", "dydx", "dy_x")),
    ],
)
def test_a_column_that_is_no_input_is_left_out_unless_it_is_named(write, name, cells, reason):
    path = write(with_column(name, cells))
    with pytest.warns(MfzooWarning, match=reason):
        assert read_table(path, outputs="y").names.inputs == ("x",)
    if name != "made":
        assert read_table(path, [name, "x"], "y").names.inputs == (name, "x")


@pytest.mark.parametrize("content", [with_column("n", range(1, 9)), "x,cd,y,z\n0.1,1,2,3\n0.2,4,5,6\n"])
def test_a_doubtful_input_is_taken_with_a_warning(write, content):
    with pytest.warns(MfzooWarning, match="name the true inputs with --inputs"):
        read_table(write(content), outputs="y")


def test_the_default_inputs_are_named(write, caplog):
    with caplog.at_level("INFO", "mfzoo"):
        read_table(write(with_column("fins", [4, 6, 4, 8])), outputs="y")
    assert "inputs: fins, x." in caplog.text


def test_a_merged_cell_holds_for_all_its_rows(tmp_path):
    book = openpyxl.Workbook()
    for row in [["fidelity", "x", "y"], ["low", 0.1, 1], [None, 0.2, 2], ["high", 0.3, 3]]:
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.save(tmp_path / "runs.xlsx")
    assert [y.tolist() for _, y in read_table(tmp_path / "runs.xlsx", outputs="y")] == [[1, 2], [3]]


def test_a_report_of_fluent_is_read(write):
    content = '"drag-rfile"\n"Iteration" "drag"\n("Iteration" "mach" "drag")\n1 0.3 0.02\n2 0.4 0.03\n'
    ((X, y),) = read_table(write(content, "drag.out"), "mach", "drag")
    assert (X.tolist(), y.tolist()) == ([[0.3], [0.4]], [0.02, 0.03])


def test_units_and_rows_are_kept(write):
    names = read_table(write("Wing\nmach,span,drag\n-,m,N\n0.3,2,5\n\n0.4,3,6\n"), outputs="drag").names
    assert (dict(names.units), names.rows) == ({"span": "m", "drag": "N"}, ((4, 6),))
