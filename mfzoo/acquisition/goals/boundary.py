"""`boundary`: learn where the constraints are just met, for reliability analysis.

The criterion is targeted IMSE (Picheny et al., 2010). An output that meets its limits at a point with
probability p leaves a variance of p (1 − p) in the verdict there. A run that explains a share of the output's
variance is credited with that share of it, as far as the other constraints leave the verdict open.
"""

from functools import cached_property

import torch
from torch import Tensor

from mfzoo.acquisition.goals.explore import Explore
from mfzoo.inference.sampling import resample

_DRAWS = 2**14  # so many that some lie near a limit which one design in a thousand breaks


class Boundary(Explore):
    """The points are drawn from the inputs' distribution, and resampled by how open their verdict is."""

    @property
    def tries_targets(self) -> bool:
        return True

    @cached_property
    def targets(self) -> tuple[Tensor, Tensor]:
        drawn, outputs = self.draw(_DRAWS), self.outputs
        mean, variance = self.marginals(drawn)
        met = outputs.probabilities(mean, variance, heavy_tails=True)
        verdict_variances = outputs.breaches(mean, variance) * met.prod(0) * self.succeeds(drawn)
        total = verdict_variances.sum(0).clamp_min(torch.finfo(variance.dtype).tiny)
        rows = resample((total / total.sum())[None], self.count)[0]
        rows = rows[self.search.rng.permutation(len(rows)).tolist()]
        weights = drawn.new_zeros(self.model.num_outputs, len(rows))
        weights[outputs.indices] = (verdict_variances / total * outputs.factor.square() / variance)[:, rows]
        return drawn[rows], weights
