"""A well-determined lowest level keeps two of its samples, which stand for all."""

from itertools import combinations

import numpy as np
import pytest
import torch

import mfzoo
from tests.runs import design, draw

LEVELS = draw((60, 8), noise=0.1)


def counts(model):
    return [len(part.weights) for part in model.parts]


def test_the_pair_predicts_nearly_as_all_samples_do_and_better_than_most_pairs():
    thinned, whole = mfzoo.fit(LEVELS, "ar1"), mfzoo.fit(LEVELS[:1], "kriging")
    assert counts(thinned) == [2, 32]
    x = design(300, seed=9)
    found, right = thinned.predict(x, level=0), whole.predict(x)

    def distance(mean, variance):
        return np.mean((mean - right.mean) ** 2 / right.variance + np.log(variance / right.variance) ** 2 / 4)

    _, means, variances = (part.numpy() for part in whole.predict(torch.tensor(x))._components())
    pairs = [list(pair) for pair in combinations(range(len(means)), 2)]
    others = [distance(means[pair].mean(0), variances[pair].mean(0) + means[pair].var(0)) for pair in pairs]
    assert distance(found.mean, found.variance) < min(0.15**2, np.quantile(others, 0.2))


@pytest.mark.parametrize(
    ("levels", "options"), [(LEVELS, {"samples": 6}), (draw((48, 8)), {}), (draw((60, 8), inputs=4), {})]
)
def test_a_level_keeps_all_if_the_user_says_how_many_or_its_runs_are_few(levels, options):
    assert counts(mfzoo.fit(levels, "ar1", restarts=1, **options))[0] > 2


def test_each_problem_of_a_batch_keeps_its_own_pair_through_saving_and_refitting(tmp_path):
    other = draw((60, 8), noise=0.1, seed=1)
    batch = [tuple(map(np.stack, zip(*level, strict=True))) for level in zip(LEVELS, other, strict=True)]
    mfzoo.fit(batch, "ar1").save(tmp_path / "both.mfzoo")
    alone, x = mfzoo.fit(other, "ar1"), design(5)
    found = mfzoo.load(tmp_path / "both.mfzoo").predict(x, level=0)
    np.testing.assert_allclose(found.std[1], alone.predict(x, level=0).std, rtol=1e-4)
    assert counts(mfzoo.fit(other, start=alone))[0] == 2
