"""`mfzoo.fit_groups`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mfzoo
from tests.parallel.toys import GROUPS, QUICK, assert_as_if_alone


@pytest.mark.parametrize("threads", [0, 2])
def test_each_group_is_fitted_as_if_alone_and_a_bad_one_is_reported(threads):
    groups = {"empty": []} | GROUPS
    with (
        ThreadPoolExecutor(2) as pool,
        pytest.warns(mfzoo.MfzooWarning, match="1 of 5 groups failed.*'empty'"),
    ):
        models, failures = mfzoo.fit_groups(
            groups, "ar1", seed=3, executor=pool if threads else None, **QUICK
        )
    assert_as_if_alone(models, seed=3)
    with pytest.raises(mfzoo.DataError) as alone:
        mfzoo.fit([], "ar1")
    assert failures == {"empty": str(alone.value)}


def test_a_model_with_the_users_own_code_travels():
    options = QUICK | {"trend": lambda x: x**2}
    with ThreadPoolExecutor(1) as pool:
        model = mfzoo.fit_groups({0: GROUPS["a"]}, "kriging", executor=pool, **options).models[0]
    alone = mfzoo.fit(GROUPS["a"], "kriging", **options)
    np.testing.assert_allclose(model.predict([2.0]).mean, alone.predict([2.0]).mean)


def test_a_mistake_that_all_groups_share_is_an_error():
    with pytest.raises(mfzoo.OptionError, match="Did you mean 'restarts'"):
        mfzoo.fit_groups(GROUPS, "ar1", restart=1)
    with pytest.raises(mfzoo.DataError, match="must be a mapping"):
        mfzoo.fit_groups(list(GROUPS.values()))
