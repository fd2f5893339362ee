"""A level that takes the values of lower levels as further inputs, which are called features.

It is the GP of `nargp`, `hyperkriging` and `deep-gp`, which differ in their kernels (`kernels/features.py`).
It is fitted at the lower levels' posterior means. `innovations.py` adds their errors to its prediction.
"""

from collections.abc import Sequence

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import Affine
from mfzoo.gp.basis import Basis
from mfzoo.gp.exact import ExactLevel
from mfzoo.gp.hyperparameters import describe_feature
from mfzoo.gp.innovations import ErrorsBelow, FeaturePosterior
from mfzoo.gp.level import Hyperparameters, Level, posteriors_at
from mfzoo.gp.noise import Noise
from mfzoo.gp.points import Points
from mfzoo.gp.posterior import Posterior
from mfzoo.inference import priors
from mfzoo.inference.priors import Prior
from mfzoo.kernels.features import FeatureKernel


def with_features(x: Tensor, posteriors: Sequence[Posterior]) -> Tensor:
    """Return `(..., q, d + k)` points: `x`, then the means of `k` posteriors at `x`. This is Rex's (3.8)."""
    return torch.cat([x, *(posterior.mean.unsqueeze(-1) for posterior in posteriors)], -1)


def feature_prior(name: str, kernel: FeatureKernel, inputs: int) -> Prior | None:
    """Return the prior of a hyperparameter of a GP with this kernel."""
    if name.endswith("raw_lengthscale") and "feature_kernel" in name:
        return priors.FEATURE_LENGTHSCALE
    # Beside a discrepancy, k_x only varies the link between levels, so longer scales are expected.
    if name.endswith("raw_lengthscale") and "input_kernel" in name and kernel.discrepancy is not None:
        return priors.modulation(inputs)
    own = {"discrepancy.raw_outputscale": priors.DISCREPANCY, "log_linear_variance": priors.RATIO}
    return own.get(name.removeprefix("covar_module.")) or priors.usual(name, inputs)


class FeatureLevel(ExactLevel):
    """A GP on the inputs and on the `k` nearest levels below, where `k` is `kernel.features`.

    Args:
        z: `(N, n, d + k)` inputs of the runs, then the means of those levels there. It is kept as `x`.
        y: `(N, n)` outputs.
        kernel: a `FeatureKernel`.
        trend: its basis, on the inputs alone.
        noise: of the runs.
        lower: all the fitted levels below.
        propagating: whether their uncertainty reaches the prediction, or their means alone.
    """

    def __init__(
        self,
        z: Tensor,
        y: Tensor,
        kernel: Kernel,
        trend: Basis,
        noise: Noise,
        lower: Sequence[Level],
        propagating: bool,
    ) -> None:
        self.features = kernel.features
        super().__init__(z, y, kernel, trend, noise)
        self.lower = list(lower)  # not given to `ExactLevel`, which would evaluate them at `z`
        self.errors_below = (
            ErrorsBelow(posteriors_at(lower, z[..., : -self.features])) if propagating else None
        )

    def basis_at(self, points: Points) -> Tensor:
        return self.trend(points.x[..., : -self.features])

    def describe_prior(
        self, trend: Hyperparameters, inputs: Affine, outputs: Sequence[Affine]
    ) -> Hyperparameters:
        return trend | describe_feature(self.covar_module, inputs, outputs)

    def prior_of(self, name: str) -> Prior | Sequence[Prior] | None:
        return feature_prior(name, self.covar_module, self.x.shape[-1] - self.features)

    def posterior_given(self, x: Tensor, lower: list[Posterior]) -> Posterior:
        return FeaturePosterior(self, with_features(x, lower[-self.features :]), lower, self.errors_below)
