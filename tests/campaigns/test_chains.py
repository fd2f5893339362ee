"""Campaigns on chains of codes."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mfzoo
from mfzoo.campaigns import Campaign, read_journal, run_campaign
from mfzoo.errors import OptionError
from mfzoo.models import NestedCodes
from tests.campaigns.toys import JOURNAL, formula, lines


def chain(first="sin(9 * x)", starts=(3, 3), **settings):
    codes = [
        formula("first", first, inputs="x", outputs="u", start=starts[0], cost=1),
        formula("second", "u * u + v", takes="uv", inputs="v", outputs="y", start=starts[1], cost=2),
    ]
    model = NestedCodes(estimator="ml", restarts=1, predictor="linearised")
    defaults = {"bounds": {"v": (2, 3), "x": (0, 1)}, "codes": codes, "model": model, "criterion": "chained"}
    return Campaign(**defaults | settings)


def by_code():
    runs = read_journal(JOURNAL)
    return runs[runs["code"] == 0], runs[runs["code"] == 1]


def test_chained_runs_pass_on_real_outputs_within_the_budget():
    result = run_campaign(chain(budget=17, workers=3), "out")
    first, second = by_code()
    assert (result.spent, len(first)) == (15, 5)  # a sixth run of the first code could not be followed
    assert sorted(first["u"]) == sorted(second["u"])
    assert second["v"].between(2, 3).all()

    tables = [
        mfzoo.read_table("out/code-0.csv", outputs="u"),
        mfzoo.read_table("out/code-1.csv", outputs="y"),
    ]
    points = pd.DataFrame({"v": [2.1, 2.9], "x": [0.3, 0.7]})
    for model in (mfzoo.fit(tables, chain(budget=9).model), mfzoo.load("out/model.mfzoo")):
        np.testing.assert_allclose(model.predict(points).mean, result.model.predict(points).mean)


@pytest.mark.usefixtures("unrehearsed")
def test_a_resumed_chain_passes_on_the_journalled_output():
    run_campaign(chain(budget=12), "out")
    *_, planned, ended, followed, _ = lines()
    assert planned["then"][0]["u"] != ended["outputs"]["u"] == followed["inputs"]["u"]

    JOURNAL.write_bytes(b"".join(JOURNAL.read_bytes().splitlines(keepends=True)[:-2]))
    run_campaign(chain(budget=12), "out")
    assert lines()[-4:-1] == [planned, ended, followed]


@pytest.mark.usefixtures("unrehearsed")
def test_a_failed_code_is_not_followed_and_frees_the_cost():
    result = run_campaign(chain("nan if x < 1 / 3 else x", budget=10), "out")
    first, second = by_code()
    assert first["failure"].count() >= 1
    assert sorted(first["u"].dropna()) == sorted(second["u"])
    assert (result.spent, len(first)) == (len(first) + 2 * len(second), 4)


@pytest.mark.usefixtures("unrehearsed")
def test_three_codes_start_in_turn_each_on_its_share():
    third = formula("third", "-y", takes="y", outputs="z", start=2)
    run_campaign(chain(codes=[*chain(starts=(4, 3), budget=10).codes, third], budget=12), "out")
    tables = [pd.read_csv(f"out/code-{index}.csv") for index in range(3)]
    assert [len(table) for table in tables] == [4, 3, 2]
    assert set(tables[1]["u"]) < set(tables[0]["u"])
    assert set(tables[2]["y"]) < set(tables[1]["y"])


@pytest.mark.usefixtures("unrehearsed")
def test_the_best_criterion_runs_the_code_that_is_least_known():
    u, v = np.random.default_rng(0).uniform([-1, 2], [1, 3], (20, 2)).T
    table = [None, pd.DataFrame({"y": u * u + v, "v": v, "u": u})]
    run_campaign(chain(starts=(3, 0), table=table, criterion=None, budget=5), "out")
    assert [len(runs) for runs in by_code()] == [5, 0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"goal": "minimize"}, "only goal is explore"), ({"model": "ar1"}, "does not fit")],
)
def test_what_a_chain_cannot_do_is_refused_first(settings, message):
    with pytest.raises(OptionError, match=message):
        run_campaign(chain(budget=12, **settings), "out")
    assert not Path("out").exists()
