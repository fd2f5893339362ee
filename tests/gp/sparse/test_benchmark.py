import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[3] / "scripts"))
pytest.importorskip("resource")

from benchmarks import large, variational

import mfzoo
from tests.runs import X, assert_sensible, draw, truth


def test_the_table_of_park_has_a_row_for_each_size_and_the_growth_of_the_time(miniature, monkeypatch):
    clock = iter([0, 2, 10, 17])
    replaced = {"MODELS": ["ar1"], "PARK_SIZES": [60, 600], "_mean": lambda measure, draws: measure(0)}
    for name, value in (replaced | {"perf_counter": lambda: next(clock)}).items():
        monkeypatch.setattr(large, name, value)
    few, many = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in large.table(["park"]).split("\n")[-2:]
    )
    assert (few[1:3], many[1:3], many[-1]) == (["60", "2.0"], ["600", "7.0"], "3.5")
    assert float(many[4].split()[0]) < float(few[4].split()[0])


@pytest.mark.filterwarnings("ignore:.*LeafSpec")
def test_the_variational_rival_learns(monkeypatch):
    for name, value in {"INDUCING": 16, "BATCH": 64, "STEPS": 40}.items():
        monkeypatch.setattr(variational, name, value)
    assert_sensible(variational.fit(*draw((200,))[0], "gaussian", 0)(X, noise=False), truth(X, 0))


def test_an_unknown_case_is_named():
    with pytest.raises(mfzoo.OptionError, match="Did you mean 'park'"):
        large.table(["parc"])
