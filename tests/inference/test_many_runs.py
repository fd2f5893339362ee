"""What keeps a large fit quick and a large query small must not change the answer."""

import numpy as np
import pytest
import torch

import mfzoo
from mfzoo.gp import propagation
from mfzoo.inference import search
from mfzoo.surrogate import moments
from tests.runs import X, assert_same_prediction, design, draw, fitted


@pytest.mark.parametrize("name", ["ar1", "cokriging"])
def test_a_search_by_subset_and_blocks_reaches_the_direct_optimum(name, monkeypatch):
    runs = draw((70, 12), noise=0.1)
    options = {"estimator": "reml", "noise": 0.01, "restarts": 16}  # cokriging has two optima, 0.1 apart
    direct = mfzoo.fit(runs, name, **options)
    for constant, value in {"SEARCH_SIZE": 50, "_SUBSET": 36, "_BLOCK": 25}.items():
        monkeypatch.setattr(search, constant, value)
    assert_same_prediction(mfzoo.fit(runs, name, **options).predict(X), direct.predict(X), 1e-3)


def test_a_subset_holds_small_levels_whole_and_blocks_share_out_every_run():
    (subset,), blocks = search._cheaper([2000, 30], np.random.default_rng(0), torch.device("cpu"))
    assert subset[-30:].tolist() == list(range(2000, 2030))
    assert torch.cat(blocks).sort().values.tolist() == list(range(2030))
    assert all((block >= 2000).sum() >= 7 for block in blocks)


@pytest.mark.parametrize("shape", [(12,), (3, 4), (1, 12)])
def test_a_posterior_taken_in_parts_is_the_same(shape, monkeypatch):
    model = fitted("hyperkriging", "three levels")
    points = torch.tensor(np.c_[design(12), np.arange(12) % 3]).reshape(*shape, 3)
    whole = model.posterior(points).distribution
    monkeypatch.setattr(propagation, "_MOST_ENTRIES", 3000)
    monkeypatch.setattr(moments, "_MOST_PAIRS", 1)
    monkeypatch.setattr(moments, "_FEWEST_ROWS", 1)
    parts = model.posterior(points).distribution
    torch.testing.assert_close(parts.mean, whole.mean)
    torch.testing.assert_close(parts.covariance_matrix, whole.covariance_matrix)
