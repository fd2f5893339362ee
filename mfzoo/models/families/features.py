"""Models that take lower levels as features of the next."""

from abc import abstractmethod
from dataclasses import dataclass

import torch

from mfzoo.gp.feature import FeatureLevel, with_features
from mfzoo.gp.level import Level, posteriors_at
from mfzoo.gp.named_kernels import built_for
from mfzoo.gp.noise import Noise
from mfzoo.gp.sparse.level import SparsePrior
from mfzoo.kernels.features import FeatureKernel
from mfzoo.models.families.recursive import RecursiveModel


@dataclass(kw_only=True, eq=False)
class FeatureModel(RecursiveModel):
    """Each level is a GP on the inputs and on values of the levels below, fitted at their posterior means.

    Args:
        propagate: carry the lower levels' uncertainty into the prediction. The papers plug in their means.
        discrepancy: add a kernel on the inputs alone.
    """

    propagate: bool = True
    discrepancy: bool = True

    @abstractmethod
    def level_kernel(self, level: int) -> FeatureKernel:
        """Build a level's kernel over (input, features)."""

    def exact_level(self, level: int) -> Level:
        if level == 0:
            return super().exact_level(0)
        runs, lower = self.runs(level), list(self.parts)
        kernel = built_for(self.device, lambda: self.level_kernel(level))
        chunks = (with_features(x, posteriors_at(lower, x)[-kernel.features :]) for x in self.chunks(runs.x))
        z = torch.cat(list(chunks), -2)
        return FeatureLevel(
            z, runs.y, kernel, self.new_trend(runs, level), Noise([runs]), lower, self.propagate
        )

    def sparse_prior(self, level: int) -> SparsePrior:
        plain = super().sparse_prior(level)
        if level == 0:
            return plain
        kernel = built_for(self.device, lambda: self.level_kernel(level))
        return SparsePrior(kernel, plain.trend, features=kernel.features, propagating=self.propagate)
