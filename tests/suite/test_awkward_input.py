"""Input that is awkward but legitimate gets a sensible answer."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

import mfzoo
from tests.runs import RUNS, X, assert_same_prediction, assert_sensible, draw, truth

LOW, TOP = RUNS


def test_repeated_and_nearly_repeated_inputs(name):
    levels = [(np.r_[x, x[:2], x[2:3] + 1e-13], np.r_[y, y[0], y[1] + 0.02, y[2]]) for x, y in RUNS]
    assert_sensible(mfzoo.fit(levels, name).predict(X), truth(X))


def test_a_constant_input(name):
    def padded(x):
        return np.c_[x, np.full(len(x), 0.7)]

    model = mfzoo.fit([(padded(x), y) for x, y in RUNS], name)
    assert_sensible(model.predict(padded(X)), truth(X))


def test_a_constant_output_at_every_level_or_at_one(name):
    def outputs(y, flat):
        return np.stack([np.full_like(y, 0.3) if is_flat else y for is_flat in flat], -1)

    levels = [(LOW[0], outputs(LOW[1], [True, False, True])), (TOP[0], outputs(TOP[1], [True, True, False]))]
    prediction = mfzoo.fit(levels, name).predict(X)
    assert_allclose(prediction.mean[:, :2], 0.3, atol=0.01)
    assert (prediction.std[:, :2] < 0.1).all()
    varying = mfzoo.Prediction.gaussian(prediction.mean[:, 2], prediction.variance[:, 2])
    assert_sensible(varying, truth(X))


@pytest.mark.parametrize("count", [1, 2, 3])
def test_very_few_top_level_runs(name, count):
    x, y = TOP[0][:count], TOP[1][:count]
    model = mfzoo.fit([LOW, (x, y)], name)
    prediction, left_out = model.predict(X, noise=True), model.loo()
    assert (np.abs(model.predict(x).mean - y) < 0.5 * np.ptp(truth(X))).all()
    assert (np.abs(prediction.mean - truth(X)) < 5 * prediction.std).all()
    assert np.isfinite([left_out.mean, *left_out.interval()]).all()
    assert "nan" not in str(model.summary())


def test_a_single_level(name):
    assert_sensible(mfzoo.fit([LOW], name).predict(X), truth(X, 0))


def test_integer_inputs_and_single_precision_outputs(name):
    levels = [((1000 * x).astype(np.int16), y.astype(np.float32)) for x, y in RUNS]
    prediction = mfzoo.fit(levels, name).predict((1000 * X).astype(np.int16))
    assert prediction.mean.dtype == np.float64
    assert_sensible(prediction, truth(X))


@pytest.mark.parametrize(
    ("stretch", "shift", "unit", "zero"),
    [([1e-9, 1e9], 0.0, 1e-9, 0.0), ([1e9, 1e-9], 0.0, 1e9, 0.0), (1.0, 273.15, 1.0, 273.15)],
    ids=["tiny", "huge", "kelvin"],
)
def test_a_change_of_units_changes_nothing_else(name, model, stretch, shift, unit, zero):
    other, points = (
        mfzoo.fit([(x * stretch + shift, y * unit + zero) for x, y in RUNS], name),
        X * stretch + shift,
    )
    there, here = other.predict(points), model.predict(X)
    assert_same_prediction(
        mfzoo.Prediction.gaussian((there.mean - zero) / unit, there.variance / unit**2), here, 1e-6
    )
    assert_allclose((there.quantile(0.95) - zero) / unit, here.quantile(0.95), rtol=1e-6)

    normal = torch.ones(1, 6, dtype=torch.float64)
    posteriors = other.posterior(torch.tensor(points)), model.posterior(torch.tensor(X))
    samples = [posterior.rsample_from_base_samples(torch.Size([1]), normal) for posterior in posteriors]
    assert_allclose((samples[0] - zero) / unit, samples[1], rtol=1e-5)
    assert_allclose(posteriors[0].variance / unit**2, posteriors[1].variance, rtol=1e-4)

    for level, figures in model.summary().levels.items():
        for figure, value in figures.items():
            if figure.endswith(("noise std", "RMSE")):
                assert_allclose(other.summary().levels[level][figure], value * unit, rtol=1e-5)
            elif figure.endswith("length scale by input"):
                assert_allclose(other.summary().levels[level][figure], value * stretch, rtol=1e-5)


def test_row_order_changes_nothing_and_leave_one_out_follows_it(name, model):
    orders = [np.random.default_rng(0).permutation(len(y)) for _, y in RUNS]
    shuffled = mfzoo.fit([(x[order], y[order]) for (x, y), order in zip(RUNS, orders, strict=True)], name)
    assert_same_prediction(shuffled.predict(X), model.predict(X))
    assert_allclose(shuffled.loo().mean, model.loo().mean[orders[-1]])
    assert_allclose(shuffled.loo().std, model.loo().std[orders[-1]])


def test_the_callers_arrays_are_neither_changed_nor_kept(name, model):
    levels = [(torch.tensor(x), y) for x, y in draw()]
    again, points = mfzoo.fit(levels, name), X.copy()
    again.predict(torch.from_numpy(points))
    assert (points == X).all()
    for (x, y), (x_before, y_before) in zip(levels, RUNS, strict=True):
        assert (x.numpy() == x_before).all()
        assert (y == y_before).all()
        x[:], y[:] = 0, 0
    assert_same_prediction(again.predict(X), model.predict(X), 0)
    assert (again.loo().mean.numpy() == model.loo().mean).all()
