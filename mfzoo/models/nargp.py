"""`nargp`: the nonlinear autoregressive GP of Perdikaris et al."""

from dataclasses import dataclass

from mfzoo.kernels import NARGPKernel
from mfzoo.models.families.features import FeatureModel


@dataclass(kw_only=True, eq=False)
class NARGP(FeatureModel):
    """Each level is a GP on the inputs and the value of the level below."""

    name = "nargp"

    def structure(self, level: int) -> NARGPKernel:
        return NARGPKernel(self.new_kernel(), self.feature_kernel(1), self.discrepancy_kernel())
