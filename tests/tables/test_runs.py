import numpy as np
import pandas as pd
import pytest

from mfzoo import DataError, read_table
from mfzoo.data.dataset import Names

RUNS = "a,b,fidelity,y,z\n1,2,1,10,-1\n3,4,0,20,-2\n5,6,0,30,-3\n"


def as_lists(data):
    return [[array.tolist() for array in level] for level in data]


def with_levels(*labels):
    return "x,fidelity,y\n" + "".join(f"{row},{label},0\n" for row, label in enumerate(labels))


def test_rows_go_to_their_levels_and_columns_come_in_the_order_asked(write):
    data = read_table(write(RUNS), inputs=["b", "a"], outputs=["y"])
    assert as_lists(data) == [[[[4, 3], [6, 5]], [20, 30]], [[[2, 1]], [10]]]
    assert data.names == Names(("b", "a"), ("y",), ("0", "1"))


def test_several_outputs_are_columns_and_the_rest_are_inputs(write):
    data = read_table(write(RUNS), outputs=["z", "y"])
    assert data.names.inputs == ("a", "b")
    assert data[0][1].tolist() == [[-2, 20], [-3, 30]]


def test_a_table_without_fidelity_is_one_level(write):
    data = read_table(write("x,y\n1,2\n3,4\n"), outputs="y")
    assert as_lists(data) == [[[[1], [3]], [2, 4]]]
    assert data.names.levels == ()


def test_fidelity_may_be_another_column_or_an_input(write):
    assert read_table(write(RUNS), "a", "y", fidelity="z").names.levels == ("-3", "-2", "-1")
    assert len(read_table(write(RUNS), ["a", "fidelity"], "y")) == 1
    assert len(read_table(write(RUNS.replace("fidelity", "Fidelity")), outputs="y")) == 2


def test_a_dataframe_reads_as_its_file_and_is_not_shared(write):
    frame = pd.read_csv(write(RUNS)).astype({"a": float})
    data = read_table(frame, outputs="y")
    assert as_lists(data) == as_lists(read_table(write(RUNS), outputs="y"))
    data[0][0][:] = 0
    assert frame.a.tolist() == [1, 3, 5]


def test_numbers_keep_every_digit(write):
    values = np.random.default_rng(0).lognormal(sigma=20, size=200).tolist()
    data = read_table(write("x,y\n" + "".join(f"0,{value!r}\n" for value in values)), outputs="y")
    assert data[0][1].tolist() == values


def test_byte_order_mark_blank_lines_and_spaces_change_nothing(write):
    saved = "\ufeff" + RUNS.replace(",", ", ").replace("\n", "\r\n\r\n")
    assert as_lists(read_table(write(saved), "a", "y")) == as_lists(read_table(write(RUNS), "a", "y"))


@pytest.mark.parametrize(
    ("labels", "levels", "rows"),
    [
        (["10", "9", "0.5"], None, [[2], [1], [0]]),
        (["1", "0", "1.0"], None, [[1], [0, 2]]),
        (["HIGH", "Low", "medium", "high"], None, [[1], [2], [0, 3]]),
        (["HF", "LF"], None, [[1], [0]]),
        (["fine", "coarse"], None, [[1], [0]]),
        (["dns", "dns"], None, [[0, 1]]),
        (["dns", "RANS", "les"], ["rans", "les", "dns"], [[1], [2], [0]]),
        (["0.25", "0.50"], [0.5, 0.25], [[1], [0]]),
    ],
)
@pytest.mark.filterwarnings("ignore:The top level has the most runs")
def test_order_of_levels(write, labels, levels, rows):
    data = read_table(write(with_levels(*labels)), outputs="y", levels=levels)
    assert [X[:, 0].tolist() for X, _ in data] == rows


def test_noise_columns_follow_the_outputs(write):
    path = write("x,y,z,vy,vz\n1,2,3,0.1,0\n")
    assert as_lists(read_table(path, "x", "y", noise="vy")) == [[[[1]], [2], [0.1]]]
    assert as_lists(read_table(path, None, ["y", "z"], noise=["vy", "vz"])) == [[[[1]], [[2, 3]], [[0.1, 0]]]]


def test_where_filters_before_cells_are_checked(write):
    path = write("x,split,fidelity,y\n1,train,0,1\n2,test,1,\n3,train,1,3\n4,train,2,4\n")
    data = read_table(path, outputs="y", where={"split": "train", "fidelity": [1, 2.0]})
    assert as_lists(data) == [[[[3]], [3]], [[[4]], [4]]]
    assert data.names == Names(("x",), ("y",), ("1", "2"))


def test_a_column_that_where_leaves_free_is_still_an_input(write):
    assert read_table(write(RUNS), outputs=["y", "z"], where={"a": [1, 3]}).names.inputs == ("a", "b")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("mach,y\n1,2\n", {"inputs": "mahc"}, "Unknown column 'mahc'. Did you mean 'mach'"),
        ("x,drag\n1,2\n", {"outputs": "darg"}, "Did you mean 'drag'"),
        (RUNS, {"fidelity": "fidelty"}, "Did you mean 'fidelity'"),
        (RUNS, {"outputs": None}, "Say which columns are the `outputs`"),
        (RUNS, {"inputs": ["a", "y"]}, "'y' is used more than once"),
        ("x,y\n1,2\n\n#DIV/0!,3\n", {}, "row 4, column 'x': expected a finite number, found '#DIV/0!'"),
        ("x,y\n1,\n2,\n", {}, "has no result yet in y. Make the runs"),
        ("x,y\n1,NaN\n", {}, "has no result yet in y"),
        ("x,y\ninf,1\n", {}, "row 2, column 'x'"),
        ("x,y\n1_2,1\n", {}, "found '1_2'"),
        ("x,y\n1,2\n3\n", {}, "row 3: the header has 2 cells and this row has 1"),
        ("x,y\n1,2,3\n", {}, "row 2: the header has 2 cells and this row has 3"),
        ('x,y\n1,"2\n3,4\n', {}, "not valid CSV"),
        ("x,x,y\n1,2,3\n", {"inputs": "x"}, "more than one column called 'x'"),
        (",x,y\n0.5,2,3\n", {}, "a column with no name"),
        ("y\n1\n", {}, "no column left"),
        ("", {}, "is empty"),
        ("x,y\n", {}, "has no rows"),
        ("1,2\n3,4\n", {}, "Add a header"),
        (with_levels("rans", "les"), {}, "not known: rans, les.*--levels"),
        (with_levels("low", "1"), {}, "not known"),
        (with_levels("0", ""), {}, "row 3, column 'fidelity': expected a level"),
        (with_levels("a", "b", "c"), {"levels": ["a", "b"]}, "level 'c', which is not in `levels`"),
        (with_levels("rans"), {"levels": ["rans", "dns"]}, "Unknown value 'dns'"),
        (with_levels("a"), {"levels": ["a", "A"]}, "lists a level twice"),
        ("x,y\n1,2\n", {"levels": ["a"]}, "no `fidelity` column"),
        (RUNS, {"noise": "z"}, "row 2, column 'z': expected a variance"),
        (RUNS, {"noise": ["a", "b"]}, "a column for each output"),
        ("x,s,y\n1,train,2\n", {"where": {"s": "trian"}}, "Did you mean 'train'"),
        (RUNS, {"where": {"a": 1, "b": 4}}, "no row meets all"),
        (RUNS, {"where": "a=1"}, "maps columns to values"),
    ],
)
def test_bad_tables_name_the_cause(write, content, options, message):
    with pytest.raises(DataError, match=message):
        read_table(write(content), **{"outputs": "y"} | options)


@pytest.mark.parametrize("cell", [np.nan, None, pd.NA, pd.Timestamp("2020-01-01"), 1j])
def test_a_bad_cell_in_a_dataframe_is_located_by_its_label(cell):
    frame = pd.DataFrame({"x": [1, cell], "y": [1, 2]}, index=["first", "second"], dtype=object)
    with pytest.raises(DataError, match="row second, column 'x'"):
        read_table(frame, outputs="y")


@pytest.mark.parametrize("name", ["field", "state"])
def test_a_column_of_arrays_matters_only_if_it_is_used(name):
    frame = pd.DataFrame({"x": [0.1, 0.2], "y": [1, 2], name: [np.zeros(3), [1, 2, 3]]})
    assert as_lists(read_table(frame, "x", "y")) == [[[[0.1], [0.2]], [1, 2]]]
    with pytest.raises(DataError, match=f"row 0, column '{name}': expected a finite number"):
        read_table(frame, "x", name)


def test_an_empty_dataframe_has_no_rows():
    with pytest.raises(DataError, match="no rows"):
        read_table(pd.DataFrame(), outputs="y")


def test_an_array_is_not_a_table():
    with pytest.raises(DataError, match="not ndarray"):
        read_table(np.eye(2), outputs="y")
