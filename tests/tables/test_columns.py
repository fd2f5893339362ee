"""Missing outputs, categories, and a file for each level."""

import numpy as np
import pandas as pd
import pytest

from mfzoo import DataError, MfzooWarning, read_table

pytestmark = pytest.mark.filterwarnings("error::mfzoo.MfzooWarning")

WALLS = "x,wall,y\n1,steel,1\n2,Copper,2\n3, STEEL,3\n4,steel,4\n5,316L,5\n"
LOW, HIGH = "a,b,y\n1,2,3\n4,5,6\n", "Y;B;A\n0,5;8;7\n"


@pytest.mark.parametrize("cell", ["", " ", "NaN", "nan", "-nan(ind)", "NA", "#N/A"])
def test_a_run_without_its_output_is_left_out_and_counted(write, cell):
    with pytest.warns(MfzooWarning, match=r"left out 2 rows with an empty or NaN output \(y\): rows 2, 4"):
        ((X, y),) = read_table(write(f"x,y\n1,{cell}\n2,5\n3,{cell}\n"), outputs="y")
    assert (X.tolist(), y.tolist()) == ([[2]], [5])


def test_a_run_keeps_the_outputs_that_it_has(write):
    ((_, y, noise),) = read_table(
        write("x,y,z,u,v\n1,2,,0.1,\n3,4,5,0.2,0.3\n"), "x", ["y", "z"], noise=["u", "v"]
    )
    np.testing.assert_array_equal(y, [[2, np.nan], [4, 5]])
    np.testing.assert_array_equal(noise, [[0.1, np.nan], [0.2, 0.3]])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("x,y,z\n1,2,\n", {"outputs": ["y", "z"]}, "column 'z' has no value"),
        ("x,y,v\n1,2,\n", {"noise": "v"}, "row 2, column 'v': expected a variance"),
        ("x,y\n1,2\n,3\n", {}, "row 3, column 'x'.*an empty cell"),
        (WALLS.replace("Copper", ""), {}, "row 3, column 'wall': expected a label"),
        (WALLS.replace("Copper", "#REF!"), {}, "row 3, column 'wall': expected a label"),
        (WALLS.replace("316L", "316"), {}, "row 2, column 'wall'.*--categorical"),
        (WALLS, {"inputs": "x", "categorical": "wall"}, "not among the `inputs`"),
        ("T,y\n1,2\n", {"inputs": ["T", "t"]}, "'t' is used more than once, also as 'T'"),
    ],
)
def test_gaps_that_cannot_be_left_out(write, content, options, message):
    with pytest.raises(DataError, match=message):
        read_table(write(content), **{"outputs": "y"} | options)


def test_a_level_does_not_vanish_with_its_outputs(write):
    with (
        pytest.warns(MfzooWarning, match="left out"),
        pytest.raises(DataError, match="no run at level 'high'"),
    ):
        read_table(write("x,fidelity,y\n1,low,2\n2,high,\n"), outputs="y")


def test_a_column_without_numbers_is_a_category(write, caplog):
    with caplog.at_level("INFO", "mfzoo"):
        data = read_table(write(WALLS), outputs="y")
    assert data.names.categories == {"wall": ("316L", "Copper", "steel")}
    assert data[0][0].tolist() == [[1, "steel"], [2, "Copper"], [3, "steel"], [4, "steel"], [5, "316L"]]
    assert "'wall' is a category, with the labels 316L, Copper, steel" in caplog.text


def test_numbers_are_categories_when_named_or_typed_so(write):
    path = write("alloy,y\n6061,1\n304,2\n304.0,3\n")
    assert read_table(path, outputs="y").names.categories == {}
    assert read_table(path, outputs="y", categorical="Alloy").names.categories == {"alloy": ("304", "6061")}
    frame = pd.DataFrame({"alloy": pd.Categorical([6061, 304]), "y": [1.0, 2.0]})
    assert read_table(frame, outputs="y").names.categories == {"alloy": ("304", "6061")}


def test_true_and_false_are_one_and_zero_in_a_file_as_in_a_dataframe(write):
    for table in (write("on,y\nTRUE,1\nfalse,2\n"), pd.DataFrame({"on": [True, False], "y": [1, 2]})):
        assert read_table(table, outputs="y")[0][0].tolist() == [[1], [0]]


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ("abc", "names the runs"),
        ("aaa", "the same text"),
        (["", "odd", ""], "few rows"),
        ([""] * 3, "is empty"),
    ],
)
def test_ids_and_remarks_are_no_inputs_by_default(write, cells, reason):
    path = write("x,note,y\n" + "".join(f"{row},{cell},1\n" for row, cell in enumerate(cells)))
    with pytest.warns(MfzooWarning, match=f"column 'note' .*{reason}"):
        assert read_table(path, outputs="y").names.inputs == ("x",)


def test_levels_in_a_column_of_another_name_are_pointed_out(write):
    with pytest.warns(MfzooWarning, match="one level. If column 'mesh' gives their levels"):
        read_table(write("x,mesh,y\n1,coarse,1\n2,fine,2\n"), "x", "y")


def test_a_top_level_with_the_most_runs_is_pointed_out(write):
    path = write("x,h,y\n1,0.5,1\n2,0.5,2\n3,0.25,3\n")
    with pytest.warns(MfzooWarning, match=r"0.25 \(1 run\) < 0.5 \(2 runs\).*--levels 0.5,0.25"):
        read_table(path, "x", "y", "h")
    assert read_table(path, "x", "y", "h", levels=[0.5, 0.25]).names.levels == ("0.5", "0.25")


def test_a_file_for_each_level_has_its_own_form_and_order_of_columns(write):
    paths = [write(LOW, "rans.csv"), write(HIGH, "dns.txt")]
    data = read_table(paths, outputs="y")
    assert [[part.tolist() for part in level] for level in data] == [
        [[[1, 2], [4, 5]], [3, 6]],
        [[[7, 8]], [0.5]],
    ]
    assert (data.names.inputs, data.names.levels) == (("a", "b"), ("rans", "dns"))
    assert read_table(paths, outputs="y", levels=["lo", "hi"]).names.levels == ("lo", "hi")
    frames = [pd.DataFrame({"a": [1, 2], "y": [1, 2]}), pd.DataFrame({"y": [3], "a": [4]})]
    assert read_table(frames, outputs="y").names.levels == ("0", "1")


def test_files_with_a_column_of_levels_are_joined(write):
    paths = [write("x,fidelity,y\n1,high,2\n3,low,4\n", "a.csv"), write("fidelity,y,x\nlow,6,5\n", "b.csv")]
    assert [y.tolist() for _, y in read_table(paths, outputs="y")] == [[4, 6], [2]]


def test_files_whose_names_run_the_other_way_are_pointed_out(write):
    with pytest.warns(MfzooWarning, match="their names say otherwise"):
        read_table([write(LOW, "wing_high.csv"), write(HIGH, "wing_low.csv")], outputs="y")


@pytest.mark.parametrize(
    ("low", "high", "options", "message"),
    [
        ("a,y\n1,2\n", "b,y\n1,2\n", {"inputs": ["a", "c"]}, "Unknown column 'c'"),
        (LOW, "a,b,z\n1,2,3\n", {"inputs": "a"}, "high.csv has no column 'y'"),
        (LOW, "a,b,y\n1,x,2\n", {}, r"row 2 of \S*high.csv, column 'b'"),
        (LOW, "a,b,y\n", {}, "high.csv has no rows"),
        (LOW, HIGH, {"levels": ["one"]}, "each of the 2 tables"),
        ("a [m],y\n1,2\n", "a,y\nmm,N\n1,2\n", {"inputs": "a"}, r"a \[m\], a \[mm\]"),
    ],
)
def test_files_that_disagree_name_the_one_at_fault(write, low, high, options, message):
    with pytest.raises(DataError, match=message):
        read_table([write(low, "low.csv"), write(high, "high.csv")], outputs="y", **options)
