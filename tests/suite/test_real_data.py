"""Every model on public simulation data, which the repository does not hold."""

from pathlib import Path

import numpy as np
import pytest

import mfzoo
from mfzoo.evaluation import coverage, q2

DATA = Path(__file__).parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the real tables in ../shared/data are absent")


def shuffled(table):
    rng = np.random.default_rng(0)
    return [
        tuple(values[order] for values in level)
        for level in table
        for order in [rng.permutation(len(level[1]))]
    ]


def test_the_three_top_levels_of_flame_speed(name):
    table = mfzoo.read_table(DATA / "flame_speed/data.csv", outputs="flame_speed_m_s")
    *lower, (x, y) = shuffled(table)[2:]
    model = mfzoo.fit([*lower, (x[:30], y[:30])], name, restarts=2, samples=4)
    assert q2(model.predict(x[30:]), y[30:]) > 0.99


def test_both_outputs_of_a_sample_of_the_flameholder(name):
    table = mfzoo.read_table(DATA / "flameholder_velocity/data.csv", outputs=["u_m_s", "v_m_s"])
    levels = shuffled(table)
    model = mfzoo.fit(
        [(x[:n], y[:n]) for (x, y), n in zip(levels, (70, 50, 40), strict=True)], name, samples=8
    )
    x, y = (values[-300:] for values in levels[-1])
    prediction = model.predict(x, noise=True)
    assert (q2(prediction, y, axis=-2) > [0.7, 0.0]).all()
    assert (coverage(prediction, y, 0.9, axis=-2) > 0.7).all()
