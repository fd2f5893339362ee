import numpy as np
import pytest

from mfzoo import DataError, MfzooWarning, read_table
from mfzoo.tables.curves import names_at, times_in

WIDE = "x,fidelity,p_2,p_0,p_0.5\n1,low,12,10,\n2,low,22,20,\n3,high,32,30,31\n"
LONG = (
    "id,x,fidelity,t,p\n"
    "a,1,low,2,12\nb,2,low,0,20\na,1,low,0,10\nb,2,low,2,22\na,3,high,0,30\na,3,high,0.5,31\na,3,high,2,32\n"
)
BY_ID = {"outputs": "p", "time": "t", "run": "id"}


def assert_the_curves(data):
    assert [[part.tolist() for part in level] for level in data] == [
        [[[1], [2]], [[10, 12], [20, 22]]],
        [[[3]], [[30, 31, 32]]],
    ]
    assert [grid.tolist() for grid in data.times] == [[0, 2], [0, 0.5, 2]]
    assert (data.names.inputs, data.names.outputs) == (("x",), ("p_0", "p_0.5", "p_2"))


def test_wide_and_long_tables_give_the_same_curves_on_each_levels_grid(write):
    assert_the_curves(read_table(write(WIDE), outputs="P_*"))
    assert_the_curves(data := read_table(write(LONG), **BY_ID))
    assert data.names.curve == ("t", "p")
    assert_the_curves(read_table(write(LONG), "x", "p", time="t"))


def test_each_levels_file_has_its_own_columns(write):
    low, high = "x,p_0,p_2\n1,10,12\n2,20,22\n", "p_0,p_0.5,p_2,x\n30,31,32,3\n"
    assert_the_curves(read_table([write(low, "low.csv"), write(high, "high.csv")], outputs="p_*"))


def test_a_header_of_bare_times(write):
    data = read_table(write("x,0,0.5,1\n7,1,2,3\n8,4,5,6\n"), "x", "*")
    assert (data.times[0].tolist(), data[0][1].tolist()) == ([0, 0.5, 1], [[1, 2, 3], [4, 5, 6]])


def test_noise_follows_its_curve(write):
    ((_, y, noise),) = read_table(write("x,p1,p0,v1,v0\n0,1,2,3,4\n"), outputs="p?", noise="v?")
    assert (y.tolist(), noise.tolist()) == ([[2, 1]], [[4, 3]])


def test_a_pattern_without_numbers_and_a_list_are_plain_outputs(write):
    assert read_table(write("x,cl,cd\n1,2,3\n"), outputs="c*").times is None
    assert read_table(write("x,p0,p1\n1,2,3\n"), outputs=["p0", "p1"]).times is None


def test_a_run_with_no_curve_is_left_out(write):
    with pytest.warns(MfzooWarning, match="left out 1 row"):
        assert_the_curves(read_table(write(WIDE + "4,high,,,\n"), outputs="p_*"))


@pytest.mark.parametrize(
    ("names", "times"),
    [
        ("logp_00 logp_01 logp_02", [0, 1, 2]),
        ("t10 t100 t110", [10, 100, 110]),
        ("t-1 t-2", [1, 2]),
        ("x_-1 x_-2", [-1, -2]),
        ("x-1 x0 x1", [-1, 0, 1]),
        ("u(0.25s) u(0.75s)", [0.25, 0.75]),
        ("u_0p5 u_1p5", [0.5, 1.5]),
        ("u_0_5 u_0_75", [0.5, 0.75]),
        ("u_0_5 u_1_5", [0.5, 1.5]),
        ("co2_1e-3 co2_2e-3", [1e-3, 2e-3]),
        ("co2_1e-3 co2_1e-2", [1e-3, 1e-2]),
        ("co2_10 co2_20", [10, 20]),
        ("p1 p1.5 p15", [1, 1.5, 15]),
        ("p_1 p_max", None),
        ("p_1 p_01", None),
    ],
)
def test_times_are_the_numbers_that_differ(names, times):
    np.testing.assert_array_equal(times_in(names.split()), times)


def test_other_times_are_named_in_the_same_manner():
    assert names_at([0, 0.5], ["u(00s)", "u(01s)"]) == ["u(00s)", "u(0.5s)"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (
            WIDE + "4,low,42,,\n",
            {"outputs": "p_*"},
            "the run in row 5 has 1 times, but the run in row 2 has 2",
        ),
        (WIDE, {"outputs": "q_*"}, r"no free column fits 'q_\*'"),
        (LONG + "c,4,low,0,1\n", BY_ID, "run 'c' has 1 times, but run 'a' has 2"),
        (LONG + "c,4,low,0,1\nc,4,low,3,1\n", BY_ID, "run 'c' has the time 3 where run 'a' has 2"),
        (LONG + "b,2,low,2,1\n", BY_ID, "row 9: run 'b' has the time 2 twice"),
        (LONG + "b,9,low,3,1\n", BY_ID, "the inputs of run 'b' differ between rows 3 and 9"),
        (LONG, {"outputs": "p", "run": "id"}, "which column is the `time`"),
        (LONG, {"outputs": ["p", "x"], "time": "t"}, "one column of values"),
    ],
)
def test_uneven_curves_name_the_run(write, content, options, message):
    with pytest.raises(DataError, match=message):
        read_table(write(content), **options)
