import numpy as np
import pytest
from scipy.spatial.distance import pdist

from mfzoo.data.designs import latin_hypercube, nest
from mfzoo.errors import DataError, OptionError


@pytest.mark.parametrize("maximin", [False, True])
@pytest.mark.parametrize(("n", "d"), [(1, 3), (2, 2), (7, 1), (25, 4)])
def test_each_slice_of_each_axis_holds_one_point(n, d, maximin):
    points = latin_hypercube(n, d, seed=3, maximin=maximin)
    assert points.shape == (n, d)
    assert (np.sort(np.floor(points * n), axis=0) == np.arange(n)[:, None]).all()


def test_the_axes_are_shuffled_independently():
    assert abs(np.corrcoef(latin_hypercube(2000, 2).T)[0, 1]) < 0.1


def test_the_seed_alone_decides():
    first = latin_hypercube(9, 2, seed=1)
    assert np.array_equal(first, latin_hypercube(9, 2, seed=np.random.default_rng(1)))
    assert not np.array_equal(first, latin_hypercube(9, 2, seed=2))


def test_maximin_beats_the_best_of_many_plain_designs():
    best_plain = max(pdist(latin_hypercube(20, 4, seed=seed)).min() for seed in range(100))
    assert pdist(latin_hypercube(20, 4, maximin=True)).min() > best_plain


@pytest.mark.parametrize(("n", "d"), [(0, 2), (3, 0), (2.5, 1)])
def test_a_size_must_be_a_positive_whole_number(n, d):
    with pytest.raises(OptionError, match="1 or more"):
        latin_hypercube(n, d)


def test_nesting_moves_the_nearest_point_that_is_still_free():
    below, above = np.array([[0.1], [0.4], [0.6], [0.9]]), np.array([[0.42], [0.45]])
    assert nest([below, above])[0].ravel().tolist() == [0.1, 0.42, 0.45, 0.9]
    assert below.ravel().tolist() == [0.1, 0.4, 0.6, 0.9]


def test_nesting_reaches_through_three_levels():
    designs = [latin_hypercube(n, 2, seed=n) for n in (30, 12, 5)]
    low, middle, top = (set(map(tuple, design)) for design in nest(designs))
    assert set(map(tuple, designs[-1])) == top < middle < low
    assert (len(low), len(middle)) == (30, 12)


@pytest.mark.parametrize("above", [(5, 2), (2, 1)])
def test_a_larger_or_different_design_cannot_be_nested(above):
    with pytest.raises(DataError, match="cannot be nested"):
        nest([latin_hypercube(3, 2), latin_hypercube(*above)])
