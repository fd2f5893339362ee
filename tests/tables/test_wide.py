"""Tables with a column of results for each level, and tables that hide their levels in other ways."""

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
