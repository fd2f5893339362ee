import numpy as np
import pytest
import torch
from scipy.spatial.distance import pdist

import mfzoo
from mfzoo.data.designs import latin_hypercube

CUBE = [[0, 0, 0], [1, 1, 1]]


def is_latin(unit):
    return (np.sort(np.floor(unit * len(unit)), axis=0) == np.arange(len(unit))[:, None]).all()


@pytest.mark.parametrize("nested", [False, True])
def test_every_level_is_a_latin_hypercube_of_the_inputs_that_vary(nested):
    low, high = np.array([-1e9, 7, 1e-9]), np.array([1e9, 7, 3e-9])
    levels = mfzoo.design([low, high], [24, 8, 4], nested=nested)
    assert [len(x) for x in levels] == [24, 8, 4]
    assert all(is_latin((x - low)[:, ::2] / (high - low)[::2]) and (x[:, 1] == 7).all() for x in levels)
    assert np.array_equal(levels[0][:8], levels[1]) == np.array_equal(levels[1][:4], levels[2]) == nested


@pytest.mark.parametrize("sizes", [(11, 7), (5, 5), (2, 1)])
def test_any_falling_sizes_can_be_nested(sizes):
    low, high = mfzoo.design(CUBE, sizes, nested=True)
    assert np.array_equal(low[: len(high)], high)
    assert len(np.unique(low, axis=0)) == sizes[0]


@pytest.mark.parametrize("nested", [False, True])
def test_points_lie_further_apart_than_in_the_best_of_many_plain_designs(nested):
    best_plain = max(pdist(latin_hypercube(30, 3, seed=seed)).min() for seed in range(50))
    assert pdist(mfzoo.design(CUBE, [30, 5], nested=nested)[0]).min() > best_plain


def test_one_input_is_evenly_spaced():
    assert sorted(mfzoo.design([0, 8], [4])[0].ravel()) == [1, 3, 5, 7]


def test_the_seed_decides_and_tensors_give_tensors():
    (first,), (again,) = mfzoo.design(CUBE, [5], seed=1), mfzoo.design(torch.tensor(CUBE), [5], seed=1)
    assert torch.equal(again, torch.from_numpy(first))
    assert not np.array_equal(first, mfzoo.design(CUBE, [5], seed=2)[0])


@pytest.mark.parametrize(
    ("bounds", "sizes", "message"),
    [
        (CUBE, 5, "such as"),
        (CUBE, [5, 0], "1 or more"),
        (CUBE[::-1], [5], "above its upper"),
        ([[0, 1]] * 3, [5], r"\(2, d\)"),
        ([[0], [np.nan]], [5], "finite"),
        ([[1], [1]], [5], "every input constant"),
    ],
)
def test_bad_arguments_are_named(bounds, sizes, message):
    with pytest.raises(mfzoo.MfzooError, match=message):
        mfzoo.design(bounds, sizes)
