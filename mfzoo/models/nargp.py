"""`nargp`: the nonlinear autoregressive GP of Perdikaris et al.

    fₗ(x) = gₗ(x, fₗ₋₁(x)),    gₗ ~ GP with the kernel k_x(x, x') k_f(f, f') + k_δ(x, x')

`NARGPKernel`, in `kernels/features.py`, is that kernel. `gp/feature.py` fits gₗ at the posterior mean of the
level below, and `gp/propagation.py` integrates its prediction over that level's uncertainty.
"""

from dataclasses import dataclass

from mfzoo.kernels import NARGPKernel
from mfzoo.models.families.features import FeatureModel


@dataclass(kw_only=True, eq=False)
class NARGP(FeatureModel):
    """Each level is a GP on the inputs and the value of the level below."""

    name = "nargp"

    def level_kernel(self, level: int) -> NARGPKernel:
        return NARGPKernel(self.new_kernel(), self.feature_kernel(1), self.discrepancy_kernel())
