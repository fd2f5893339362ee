"""`failure_probability`, against a known value and against brute force."""

import numpy as np
import pytest
from scipy.stats import norm

import mfzoo
from mfzoo.evaluation import failure_probability

INPUTS, LIMIT = [norm(), norm()], {0: (None, np.exp(3.09 / 4))}
KNOWN = norm.sf(3.09)  # 1.0e-3, since the stress rises with one standard normal variable


def stress(x, level=1):
    return np.exp(x @ [0.6, 0.8] / 4) + (1 - level) * (0.3 * np.sin(x[:, 0]) - 0.2)


def runs_of(sizes):
    return [(x, stress(x, level)) for level, x in enumerate(mfzoo.design([[-4.5] * 2, [4.5] * 2], sizes))]


def test_boundary_runs_narrow_the_interval_onto_a_known_probability():
    runs, model, risks = runs_of([8, 4]), None, []
    for _ in range(4):
        model = mfzoo.fit(runs, "ar1", samples=4, start=model)
        risks.append(failure_probability(model, LIMIT, INPUTS, draws=2**14))
        request = {"goal": "boundary", "constraints": LIMIT, "distribution": INPUTS}
        for x, level in mfzoo.suggest(model, [[-4.5] * 2, [4.5] * 2], costs=[1, 4], q=4, **request):
            runs[level] = np.vstack([runs[level][0], x]), np.append(runs[level][1], stress(x[None], level))
    risk = failure_probability(mfzoo.fit(runs, "ar1", samples=4), LIMIT, INPUTS)
    lower, upper = risk.interval(0.9)
    assert risk.estimate == pytest.approx(KNOWN, rel=0.1)
    assert 0.7 * KNOWN < lower < KNOWN < upper < 1.3 * KNOWN
    assert np.ptp(risks[0].interval(0.9)) > 10 * (upper - lower)


def test_the_interval_is_that_of_joint_samples_at_every_draw():
    runs = [(x, np.column_stack([y, x[:, 0] * y])) for x, y in runs_of([8, 5])]
    model, x = mfzoo.fit(runs, "ar1", samples=4), np.random.default_rng(0).normal(size=(700, 2))
    paths = model.sample(x, 2000, seed=1)
    failures = ((paths[..., 0] > 1.3) | (abs(paths[..., 1]) > 2)).sum(1)
    risk = failure_probability(model, {0: (None, 1.3), 1: (-2, 2)}, x)
    assert risk.draws == 700
    assert risk.estimate == pytest.approx(failures.mean() / 700, rel=0.05)
    expected = np.random.default_rng(0).beta(failures + 0.5, 700.5 - failures)
    assert risk.interval(0.8) == pytest.approx(np.quantile(expected, [0.1, 0.9]), rel=0.12)


def test_no_failure_among_the_draws_is_not_certainty():
    risk = failure_probability(
        mfzoo.fit(runs_of([20, 10]), "ar1", samples=4), {0: (None, 50)}, INPUTS, draws=1000
    )
    assert risk.estimate < 1e-9
    assert 1e-3 < risk.interval(0.9)[1] < 4e-3


def test_failures_beyond_the_runs_are_pointed_out():
    model = mfzoo.fit([(x / 3, stress(x / 3)) for x, _ in runs_of([12])], "kriging", samples=4)
    with pytest.warns(mfzoo.MfzooWarning, match="outside the region"):
        failure_probability(model, LIMIT, INPUTS, draws=2**14)
    with pytest.raises(mfzoo.OptionError, match="Give the constraints"):
        failure_probability(model, {}, INPUTS)
