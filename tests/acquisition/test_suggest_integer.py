"""Inputs that take whole values only."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest

import mfzoo
from mfzoo.cli.main import main

TABLE = pd.DataFrame({"n": [1, 2, 9, 9, 1, 2, 8], "t": [0.0, 1.0, 0.1, 0.9, 0.6, 0.3, 0.5]})


@cache
def model():
    return mfzoo.fit([(TABLE, np.sin(TABLE["n"] / 2) + TABLE["t"] ** 2)], "kriging", samples=2)


def inputs(*bounds, **options):
    return np.array([run.x for run in mfzoo.suggest(model(), *bounds, **options)])


@pytest.mark.parametrize(("integer", "goal"), [(["n"], "explore"), ([0], "minimize"), ("n", "explore")])
def test_only_the_named_inputs_are_whole(integer, goal):
    x = inputs({"n": (2.5, 7.5), "t": (0.1, 0.9)}, integer=integer, goal=goal, q=2)
    assert set(x[:, 0]) <= {3, 4, 5, 6, 7}
    assert (x[:, 1] % 1 > 0).all()


def test_the_best_whole_value_of_a_range_is_that_of_trying_them_all():
    bounds, grid = {"t": 0.5}, [[n, 0.5] for n in range(1, 10)]
    assert inputs(bounds, integer=["n"]).tolist() == inputs(bounds, candidates=grid).tolist()


def test_a_batch_takes_each_free_point_of_a_grid_once():
    with pytest.warns(mfzoo.MfzooWarning, match="Only 4 of 6"):
        x = inputs({"n": (1, 3)}, integer=["n", "t"], q=6)
    assert sorted(map(tuple, x)) == sorted(set(product([1, 2, 3], [0, 1])) - {(1, 0), (2, 1)})


def test_candidates_with_a_fraction_are_left_out():
    assert inputs(candidates=[[5.5, 0.5], [2, 0.35]], integer=["n"]).tolist() == [[2, 0.35]]


@pytest.mark.parametrize(
    ("bounds", "integer", "message"),
    [(None, ["m"], "Unknown input 'm'"), (None, [2], "Unknown input 2"), ({"n": 2.5}, ["n"], "no whole")],
)
def test_what_cannot_be_whole_is_refused(bounds, integer, message):
    with pytest.raises(mfzoo.MfzooError, match=message):
        inputs(bounds, integer=integer)


@pytest.mark.parametrize("command", ["suggest", "report"])
def test_the_commands_name_the_flag_until_it_is_given(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    model().save("m.mfzoo")
    assert main([command, "m.mfzoo", "-q", "2"]) == 0
    assert capsys.readouterr().err.count("add --integer n\n") == 1
    assert main([command, "m.mfzoo", "-q", "2", "--integer", "n"]) == 0
    out, err = capsys.readouterr()
    assert "--integer" not in err
    if command == "suggest":
        assert [line.split(",")[0].isdigit() for line in out.splitlines()] == [False, True, True]


def test_a_chain_takes_whole_values_of_its_own_inputs():
    x, z = np.array([1.0, 2.0, 5.0, 9.0]), np.linspace(-1, 1, 5)
    chain = mfzoo.fit_nested([(x, np.sin(x / 2)), (z, z**2)])
    runs = mfzoo.suggest(chain, integer=[0], levels=[0], q=2)
    assert len({run.x.item() for run in runs} & {3, 4, 6, 7, 8}) == 2
