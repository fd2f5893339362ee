"""Tables with a column of results for each level, and tables that hide their levels in other ways."""

import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mfzoo import DataError, MfzooWarning, read_table

pytestmark = pytest.mark.filterwarnings("error::mfzoo.MfzooWarning")

ROWS = [[0.1, 1.5, 2.5], [0.3, 3.5, None], [0.5, 5.5, 6.5], [0.7, 7.5, None], [0.9, 9.5, None]]
LEVELS = [([[0.1], [0.3], [0.5], [0.7], [0.9]], [1.5, 3.5, 5.5, 7.5, 9.5]), ([[0.1], [0.5]], [2.5, 6.5])]
COLUMNS = ["cd_xfoil", "cd_rans"]


def text(*header, between=",", empty="", rows=ROWS):
    body = [between.join(empty if cell is None else str(cell) for cell in row) for row in rows]
    return "\n".join([*header, *body]) + "\n"


def runs_of(data):
    return [(X.tolist(), y.tolist()) for X, y in data]


FORMS = {
    "plain": text("mach,cd_xfoil,cd_rans"),
    "NaN": text("mach,cd_xfoil,cd_rans", empty="NaN"),
    "#N/A": text("mach,cd_xfoil,cd_rans", empty="#N/A"),
    "a dash": text("mach,cd_xfoil,cd_rans", empty="-"),
    "words for not run": text("mach,cd_xfoil,cd_rans", empty="not run"),
    "units in round brackets": text("mach,cd xfoil (N),cd rans (N)"),
    "units in full-width brackets": text("mach,cd xfoil （N）,cd rans （N）"),
    "names without a gap": text("mach,cdXfoil,cdRans"),
    "tabs": text("mach\tcd_xfoil\tcd_rans", between="\t"),
    "decimal commas": text("mach;cd_xfoil;cd_rans", between=";").replace(".", ","),
    "a title and units": text("Wing 3", "", "Mach,Cd XFOIL,Cd RANS", "-,-,-"),
    "units in the names": text("mach [-],cd_xfoil [-],cd_rans [-]"),
    "the accurate level first": text("mach,cd_rans,cd_xfoil", rows=[[a, c, b] for a, b, c in ROWS]),
    "a header of two rows": text(",cd,", "mach,xfoil,rans"),
    "two rows with the level above": text(",xfoil,rans", "mach,cd,cd"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_levels(write, form):
    columns = {
        "a header of two rows": ["xfoil", "rans"],
        "two rows with the level above": ["xfoil cd", "rans cd"],
        "names without a gap": ["cdXfoil", "cdRans"],
    }
    data = read_table(write(FORMS[form]), level_columns=columns.get(form, COLUMNS))
    assert runs_of(data) == LEVELS
    assert [name.lower() for name in (*data.names.outputs, *data.names.levels)] == ["cd", "xfoil", "rans"]


def test_a_frame_and_a_workbook_with_merged_headings_do_too(tmp_path):
    assert (
        runs_of(read_table(pd.DataFrame(ROWS, columns=["mach", *COLUMNS]), level_columns=COLUMNS)) == LEVELS
    )
    book = openpyxl.Workbook()
    for row in [["mach", "cd"], [None, "xfoil", "rans"], *ROWS]:
        book.active.append(row)
    book.active.merge_cells("A1:A2")
    book.active.merge_cells("B1:C1")
    book.save(tmp_path / "runs.xlsx")
    data = read_table(tmp_path / "runs.xlsx", level_columns=["xfoil", "rans"])
    assert (runs_of(data), data.names.outputs, data.names.rows) == (
        LEVELS,
        ("cd",),
        ((3, 4, 5, 6, 7), (3, 5)),
    )


@pytest.mark.parametrize("between", [",", "\t", "  "])
def test_a_line_may_end_before_its_accurate_result_but_no_earlier(write, between):
    content = text(between.join(["mach", *COLUMNS]), between=between).replace(f"{between}\n", "\n")
    with pytest.warns(MfzooWarning, match=r"last results are missing in 3 rows \(3, 5, 6\)"):
        assert runs_of(read_table(write(content), level_columns=COLUMNS)) == LEVELS
    with pytest.raises(DataError, match="row 7: the header has 3 cells and this row has 1"):
        read_table(write(content + "0.8\n"), level_columns=COLUMNS)


@pytest.mark.parametrize(
    "footer",
    [
        ["", "Average,0.5,5.5,4.5", "Max,0.9,9.5,6.5"],
        ["Min,0.1,1.5,2.5", "Max,0.9,9.5,6.5", "Average,0.5,5.5,4.5"],
        ["", ",2.5,27.5,9"],
        ["", ",0.5,5.5,4.5", ",2.5,27.5,9"],
    ],
)
def test_rows_that_sum_the_table_up_are_no_runs(write, footer):
    content = text("run,mach,cd_xfoil,cd_rans", rows=[[run, *row] for run, row in enumerate(ROWS)])
    with pytest.warns(MfzooWarning, match="a total or mean of the others"):
        data = read_table(write(content + "\n".join(footer)), "mach", level_columns=COLUMNS)
    assert runs_of(data) == LEVELS


def test_a_label_called_max_and_a_run_after_a_gap_are_runs(write):
    content = "fan,x,y\noff,1,2\nhalf,2,3\noff,3,5\nhalf,4,6\n\noff,2.5,9\nhalf,1,1\nmax,5,7\n"
    assert read_table(write(content), ["fan", "x"], "y")[0][1].tolist() == [2, 3, 5, 6, 9, 1, 7]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (text("mach,cd_xfoil,cd_rans", empty="0", rows=ROWS * 2), "6 results in 'cd_rans' are exactly 0"),
        (text("mach,cd_xfoil [N],cd_rans [kN]"), "in different units"),
        (
            text("mach,cd_xfoil,cd_rans,gap", rows=[[*row, row[2]] for row in ROWS]),
            "'gap' is empty on many rows, so it is no input",
        ),
    ],
)
def test_a_doubtful_column_gets_a_warning(write, content, message):
    with pytest.warns(MfzooWarning, match=message):
        assert read_table(write(content), level_columns=COLUMNS).names.inputs == ("mach",)


def test_a_row_may_have_the_accurate_result_alone(write):
    data = read_table(write("mach,cd_xfoil,cd_rans\n0.1,1,\n0.2,,2\n0.3,3,\n"), level_columns=COLUMNS)
    assert runs_of(data) == [([[0.1], [0.3]], [1, 3]), ([[0.2]], [2])]


@pytest.mark.parametrize(
    ("columns", "outputs"),
    [
        ([["cd_lo", "cd_hi"], ["cl_lo", "cl_hi"]], ("cd", "cl")),
        ({"drag": ["cd_lo", "cd_hi"], "lift": ["cl_lo", "cl_hi"]}, ("drag", "lift")),
    ],
)
def test_several_outputs_each_have_their_columns(write, columns, outputs):
    path = write("mach,cd_lo,cl_lo,cd_hi,cl_hi\n0.1,1,2,3,4\n0.2,5,6,,\n0.3,7,8,9,\n")
    data = read_table(path, level_columns=columns)
    assert (data.names.outputs, data.names.levels) == (outputs, ("lo", "hi"))
    np.testing.assert_array_equal(data[1][1], [[3, 4], [9, np.nan]])


def test_a_run_that_failed_at_one_level_stays_at_the_other(write):
    with pytest.warns(MfzooWarning, match="left out 1 failed run, marked 'diverged': row 3"):
        data = read_table(write(FORMS["plain"].replace("3.5,", "3.5,diverged")), level_columns=COLUMNS)
    assert runs_of(data) == LEVELS


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level_columns": ["cd_rans"]}, "two or more levels"),
        ({"level_columns": ["cd_rans", "cd_rans"]}, "more than once"),
        ({"level_columns": ["cd_xfoil", "cd_les"]}, "Unknown column 'cd_les'"),
        ({"level_columns": COLUMNS, "fidelity": "mach"}, "does not go with"),
        ({"level_columns": COLUMNS, "levels": ["a", "b", "c"]}, "names the 2 levels"),
    ],
)
def test_wrong_level_columns_name_the_cause(write, options, message):
    with pytest.raises(DataError, match=message):
        read_table(write(FORMS["plain"]), **options)


@pytest.mark.parametrize("outputs", ["cd_rans", COLUMNS])
def test_a_wide_table_that_is_read_as_one_level_points_to_the_option(write, outputs):
    with pytest.warns(MfzooWarning) as said:
        read_table(write(FORMS["plain"]), outputs=outputs)
    assert any("give --level-columns cd_xfoil,cd_rans" in str(each.message) for each in said)


CHEAP, ACCURATE = ["0.1,1", "0.3,3", "0.5,5", "0.7,7"], ["0.1,2", "0.5,6"]


def marked(name, cheap, accurate):
    return [f"x,y,{name}", *(f"{row},{cheap}" for row in CHEAP), *(f"{row},{accurate}" for row in ACCURATE)]


@pytest.mark.filterwarnings("ignore:.*(left out|took|no input)")
@pytest.mark.parametrize(
    "lines",
    [
        marked("mesh", 1, 2),
        marked("kind", "coarse", "fine"),
        marked("who", "ann", "bob"),
        ["x,y", *CHEAP, "", *ACCURATE],
        ["x,y", *CHEAP, "x,y", *ACCURATE],
        ["x,y", *CHEAP, "# high fidelity", *ACCURATE],
    ],
)
def test_levels_are_not_pooled_in_silence(write, lines):
    with pytest.warns(MfzooWarning, match="level"):
        read_table(write("\n".join(lines)), "x", "y")


def test_a_fidelity_for_each_run_is_refused(write):
    rows = "".join(f"{run / 10},{run / 24},{run}\n" for run in range(24))
    with pytest.raises(DataError, match="24 different values in 24 runs, too many for levels"):
        read_table(write(f"x,fidelity,y\n{rows}"), outputs="y")


def read_noting(path, **options):
    """Return the runs, and all the warnings as one text."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        data = read_table(path, **options)
    return data, " ".join(str(each.message) for each in said)


def beside(name, cells):
    rows = [[*row, cell] for row, cell in zip(ROWS, cells, strict=True)]
    return text(f"mach,cd_xfoil,cd_rans,{name}", rows=rows)


@pytest.mark.parametrize(
    ("columns", "levels", "unit"),
    [
        (["dp (coarse)", "dp (fine)"], ("coarse", "fine"), None),
        (["dp [RANS]", "dp [LES]"], ("RANS", "LES"), None),
        (["dp [kPa] (coarse)", "dp [kPa] (fine)"], ("coarse", "fine"), "kPa"),
        (["dp (kPa) - hand calc", "dp (kPa) - CFD"], ("hand calc", "CFD"), "kPa"),
        (["dp_lo(kPa)", "dp_hi(kPa)"], ("lo", "hi"), "kPa"),
        (["dp low fidelity (N/(m m))", "dp high fidelity (N/(m m))"], ("low", "high"), "N/(m m)"),
    ],
)
def test_headings_give_the_output_the_levels_and_the_unit(write, columns, levels, unit):
    names = read_table(write(text(",".join(["mach", *columns]))), level_columns=columns).names
    assert (names.outputs, names.levels, names.units.get("dp")) == (("dp",), levels, unit)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        (["mach,cd [N],", ",xfoil,rans"], ["xfoil", "rans"]),
        (["Inputs,Results,", "mach,cd_xfoil [N],cd_rans [N]"], COLUMNS),
    ],
)
def test_an_upper_heading_gives_what_the_lower_ones_lack(write, header, columns):
    rows = ROWS + [[1.1, 9.9, None]] * 3  # so that the typical row has no accurate result
    data = read_table(write(text(*header, rows=rows)), level_columns=columns)
    assert (runs_of(data)[1], data.names.outputs, data.names.units) == (LEVELS[1], ("cd",), {"cd": "N"})


@pytest.mark.parametrize("units", [("(kPa)", "(Pa)"), ("lo (kPa)", "hi (Pa)")])
def test_different_units_in_round_brackets_get_a_warning(write, units):
    columns = [f"dp {unit}" for unit in units]
    with pytest.warns(MfzooWarning, match="in different units"):
        read_table(write(text(",".join(["mach", *columns]))), level_columns=columns)


@pytest.mark.parametrize("empty", ["tbc", "to do", "in progress", "not yet", "no data", "/", "#NV"])
def test_other_words_for_a_run_not_made(write, empty):
    content = text("mach,cd_xfoil,cd_rans", empty=empty)
    assert runs_of(read_table(write(content), level_columns=COLUMNS)) == LEVELS


def test_a_stray_word_is_refused_in_the_column_that_the_file_has(write):
    with pytest.raises(DataError, match="row 3, column 'cd_rans': expected a finite number, found 'Bob'"):
        read_table(write(text("mach,cd_xfoil,cd_rans", empty="Bob")), level_columns=COLUMNS)


@pytest.mark.parametrize(
    ("name", "cells", "sizes", "message"),
    [
        ("rans status", ["ok", "diverged", "ok", "", ""], [5, 2], "1 failed run"),
        ("rans status", ["diverged", "", "ok", "", ""], [5, 1], "1 failed run"),
        ("notes", ["RANS diverged", "", "", "", ""], [5, 1], "1 failed run"),
        ("status", ["mesh failed", "ok", "ok", "ok", "ok"], [4, 1], "2 failed runs"),
        ("converged", ["yes", "no", "yes", "no", "no"], [5, 2], "3 failed runs"),
        ("notes", ["error below 2%", "failure at the weld", "-", "-", "-"], [5, 2], "has remarks"),
        ("status", ["done", "open", "done", "open", "open"], [5, 2], "only tells which rows"),
        ("ratio", [1.6, "#DIV/0!", 1.2, "-", "#N/A"], [5, 2], "empty on many rows"),
        ("day", ["2026-01-02", "-", "2026-01-05", "-", "-"], [5, 2], "has dates"),
        ("cl_xfoil", [1, 4, 2, 6, 3], [5, 2], "another result of one level"),
    ],
)
def test_a_column_beside_the_results_costs_only_the_runs_that_failed(write, name, cells, sizes, message):
    data, said = read_noting(write(beside(name, cells)), level_columns=COLUMNS)
    assert ([len(y) for _, y in data], data.names.inputs) == (sizes, ("mach",))
    assert message in said


def test_a_number_to_the_right_of_the_results_is_no_input_in_silence(write):
    with pytest.warns(MfzooWarning, match="took 'mass' for an input"):
        read_table(write(beside("mass", [3.1, 1.2, 4.7, 1.9, 5.5])), level_columns=COLUMNS)


def test_nor_is_a_count_of_the_rows(write):
    rows = [[101 + run, *row] for run, row in enumerate(ROWS * 2)]
    with pytest.warns(MfzooWarning, match="took 'serial' for an input"):
        read_table(write(text("serial,mach,cd_xfoil,cd_rans", rows=rows)), level_columns=COLUMNS)


@pytest.mark.parametrize("header", ["beam length,sag beam,sag FEA", "x_1,y_1,y_2"])
def test_an_input_may_have_a_level_s_label_in_its_name(write, header):
    data, _ = read_noting(write(text(header)), level_columns=header.split(",")[1:])
    assert runs_of(data) == LEVELS


def test_a_signature_may_follow_the_totals(write):
    content = FORMS["plain"] + "\nAverage,5.5,4.5\n\nChecked by,AB,\n"
    assert runs_of(read_noting(write(content), level_columns=COLUMNS)[0]) == LEVELS


def test_columns_of_like_values_point_to_the_option_as_a_shell_takes_it(write):
    rows = [[run % 5, run, None if run % 2 else 1.1 * run] for run in range(10)]
    _, said = read_noting(write(text("x,by hand,Abaqus", rows=rows)), outputs="Abaqus")
    assert "--level-columns 'by hand,Abaqus'" in said


@pytest.mark.parametrize("mark", [("tool", "Excel", "Abaqus"), ("data", "CFD", "experiment")])
def test_levels_that_share_no_inputs_are_not_pooled_in_silence(write, mark):
    content = "\n".join(marked(*mark)).replace("0.1,2", "0.2,2").replace("0.5,6", "0.6,6")
    assert (
        f"If column {mark[0]!r} gives their levels" in read_noting(write(content), inputs="x", outputs="y")[1]
    )
