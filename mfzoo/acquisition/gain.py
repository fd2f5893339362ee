"""The gain of a design: the improvement to expect from an accurate run there, if that run is feasible."""

import math
from typing import NamedTuple

from torch import Tensor

from mfzoo.acquisition.outputs import AimedOutputs, normal_cdf, with_heavy_tail

_TAIL = 20.0  # standard deviations below the best, beyond which an improvement is made to fall slowly


class Gain(NamedTuple):
    """Expected improvement, of the objective or the hypervolume, times the probability of feasibility.

    Args:
        outputs: with their limits.
        corners: `(2, ..., B, k)` lower and upper corners of `B` boxes that fill the region which would
            improve on the runs so far. With one objective there is one box, and it needs no upper corner.
    """

    outputs: AimedOutputs
    corners: Tensor

    def __call__(self, mean: Tensor, variance: Tensor) -> Tensor:
        """Return the `(..., q)` gains at `(..., u, q)` moments."""
        centre, std = (
            part[..., : self.outputs.objectives, :].unsqueeze(-3) for part in (mean, variance.sqrt())
        )
        lower, *upper = (_expected_excess(centre - corner.unsqueeze(-1), std) for corner in self.corners)
        sides = (lower - upper[0]).clamp_min(0) if upper else lower
        return sides.prod(-2).sum(-2) * self.outputs.feasibility(mean, variance, heavy_tails=True)


def _expected_excess(mean: Tensor, std: Tensor) -> Tensor:
    """Return E[max(0, y)] for a Gaussian y."""
    z = with_heavy_tail(mean / std, _TAIL)
    return std * (z * normal_cdf(z) + (-z.square() / 2).exp() / math.sqrt(2 * math.pi))
