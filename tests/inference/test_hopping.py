"""Basin hopping, on a function with a local minimum at every whole number."""

import numpy as np
import torch

from mfzoo.inference.hopping import hop
from mfzoo.inference.search import polish

CENTRES = torch.tensor([[2.0, -1, 0, 1, -2, 1], [0, 1, 1, -2, 2, 0]], dtype=torch.float64)


class Rippled:
    """What the search needs of a `Loss`, with a problem for each centre."""

    with_prior = False

    def __init__(self, centres):
        self.centres, self.calls = centres, 0

    def owners(self, candidates):
        return torch.arange(len(self.centres)).repeat(candidates)

    def with_gradient(self, points, problems):
        self.calls += 1
        gaps = points - self.centres[problems]
        angle = 2 * torch.pi * gaps
        return (gaps.square() + 1 - angle.cos()).sum(-1), 2 * gaps + 2 * torch.pi * angle.sin()


def hopped(centres, spread=1.0):
    loss, starts = Rippled(centres), torch.from_numpy(np.random.default_rng(0).standard_normal((8, 1, 6)))
    modes = polish(loss, (spread * starts).expand(-1, len(centres), -1).clone(), 1e-8)
    loss.calls = 0
    return modes, hop(loss, modes, 1e-8, np.random.default_rng(1)), loss.calls


def test_it_reaches_the_least_minimum_whatever_else_is_in_the_batch():
    modes, best, _ = hopped(CENTRES)
    assert modes.value.min() > 1
    torch.testing.assert_close(best.point[0], CENTRES, rtol=0, atol=1e-3)
    torch.testing.assert_close(hopped(CENTRES[1:])[1].point[0, 0], best.point[0, 1])


def test_a_minimum_that_most_restarts_found_stands():
    modes, best, calls = hopped(CENTRES, spread=0.01)
    assert torch.equal(best.point, modes.point[:1])
    assert calls < 5
