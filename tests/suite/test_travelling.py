"""Models come back from workers, which may be on other machines."""

import mfzoo
from mfzoo.parallel.calls import pack, unpack
from tests.runs import RUNS, X, assert_same_prediction


def assert_travels(model):
    twin = unpack(pack(lambda: model)())
    assert_same_prediction(twin.predict(X), model.predict(X), 0)
    assert str(twin.summary()) == str(model.summary())


def test_a_model_is_the_same_after_the_way_to_a_worker_and_back(model):
    assert_travels(model)


def test_so_is_one_with_large_levels():
    assert_travels(mfzoo.fit(RUNS, "ar1", approximate=True))
