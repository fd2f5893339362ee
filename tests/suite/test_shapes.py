import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import mfzoo
from tests.runs import (
    CASES,
    CURVES,
    RUNS,
    X,
    assert_same_prediction,
    assert_sensible,
    draw,
    fitted,
    stack,
    truth,
)


def results(prediction):
    mean = prediction.mean
    moments = [mean, prediction.variance, prediction.std]
    return [*moments, *prediction.interval(0.9), prediction.cdf(mean), prediction.log_prob(mean)]


@pytest.mark.parametrize(("case", "shape"), [("plain", (6,)), ("outputs", (6, 2)), ("batch", (2, 6, 2))])
def test_predictions_have_the_shape_that_y_had(name, case, shape):
    model = fitted(name, case)
    for result in results(model.predict(X)):
        assert (type(result), result.dtype, result.shape) == (np.ndarray, np.float64, shape)
    assert model.sample(X, 3).shape == (3, *shape)
    assert model.loo().mean.shape == CASES[case][-1][1].shape


@pytest.mark.parametrize(("case", "shape"), [("plain", (0,)), ("batch", (2, 0, 2))])
def test_no_rows_give_no_predictions(name, case, shape):
    model = fitted(name, case)
    assert {result.shape for result in results(model.predict(X[:0]))} == {shape}
    assert model.sample(X[:0], 3).shape == (3, *shape)


def test_a_flat_x_is_one_input_and_a_column_y_keeps_its_axis(name):
    model = mfzoo.fit([(x[:, 0], y[:, None]) for x, y in draw(inputs=1)], name)
    assert_sensible(model.predict(X[:, 0]), truth(X[:, :1])[:, None])
    assert model.predict(X[:, 0]).mean.shape == (6, 1)
    assert_same_prediction(model.predict(X[:, 0]), model.predict(X[:, :1]))


def test_a_batch_of_one_keeps_its_axis(name, model):
    mean = mfzoo.fit(stack(RUNS), name).predict(X).mean
    assert_allclose(mean, model.predict(X).mean[None], strict=True)


def test_unbatched_points_serve_every_member(name):
    model = fitted(name, "batch")
    assert_same_prediction(model.predict(X), model.predict(np.stack([X, X])))


def test_each_member_may_have_its_own_points(name):
    model = fitted(name, "batch")
    mean = model.predict(np.stack([X, 1 - X])).mean
    assert_allclose(mean, [model.predict(X).mean[0], model.predict(1 - X).mean[1]])


@pytest.mark.parametrize("case", ["plain", "batch"])
def test_extra_leading_dimensions_are_more_queries(name, case):
    model = fitted(name, case)
    queries = np.stack([X, 1 - X, X / 2])
    together = model.predict(queries[:, None] if model.batch_shape else queries)
    assert_allclose(together.mean, [model.predict(x).mean for x in queries])
    assert_allclose(together.std, [model.predict(x).std for x in queries], rtol=1e-5)


def test_a_batch_equals_a_loop(name):
    batch = fitted(name, "batch").predict(X)
    last = mfzoo.fit([(x[1], y[1]) for x, y in CASES["batch"]], name)
    for index, alone in enumerate([fitted(name, "outputs"), last]):
        member = mfzoo.Prediction.gaussian(batch.mean[index], batch.variance[index])
        assert_same_prediction(member, alone.predict(X), 1e-5)


def test_each_output_is_fitted_as_if_alone(name, model):
    if name == CURVES:
        pytest.skip("the steps of a curve are fitted together")
    batch = fitted(name, "batch").predict(X)
    last = mfzoo.fit([(x[1], y[1, :, 1]) for x, y in CASES["batch"]], name)
    for index, alone in enumerate([model, last]):
        member = mfzoo.Prediction.gaussian(batch.mean[index, :, index], batch.variance[index, :, index])
        assert_same_prediction(member, alone.predict(X), 1e-5)


def test_lists_give_numpy(name, model):
    from_lists = mfzoo.fit([[x.tolist(), y.tolist()] for x, y in RUNS], name)
    assert_array_equal(from_lists.predict(X.tolist()).mean, model.predict(X).mean, strict=True)


def test_data_frames_are_read_by_name(name, model):
    def frame(x):
        return pd.DataFrame(x, columns=["mach", "alpha"])

    (x_low, y_low), (x_high, y_high) = RUNS
    levels = [(frame(x_low)[["alpha", "mach"]], y_low), (frame(x_high), pd.Series(y_high, name="drag"))]
    named = mfzoo.fit(levels, name)
    query = frame(X).assign(note="spare")[["note", "alpha", "mach"]]
    assert_array_equal(named.predict(query).mean, model.predict(X).mean, strict=True)
    assert (named.summary().names.inputs, named.summary().names.outputs) == (("mach", "alpha"), ("drag",))
    with pytest.raises(mfzoo.DataError, match="Did you mean 'Mach'"):
        named.predict(query.rename(columns={"mach": "Mach"}))


def test_tensors_give_tensors(model):
    x = torch.tensor(X)
    for tensor, array in zip(results(model.predict(x)), results(model.predict(X)), strict=True):
        assert_array_equal(tensor.numpy(), array)
    assert_array_equal(model.sample(x).numpy(), model.sample(X))


def test_predictions_are_differentiable_in_x(model):
    def prediction(x):
        prediction = model.predict(x)
        return prediction.mean, prediction.std, prediction.quantile(0.9)

    x = torch.tensor(X[:2], requires_grad=True)
    assert torch.autograd.gradcheck(prediction, x, eps=1e-4, atol=1e-4)


def test_gradients_are_finite_at_the_runs(model):
    x = torch.tensor(RUNS[-1][0], requires_grad=True)
    prediction = model.predict(x)
    (prediction.mean + prediction.std).sum().backward()
    assert x.grad.isfinite().all()
