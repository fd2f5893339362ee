"""A level that takes the values of lower levels as further inputs."""

from collections.abc import Sequence
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.gp.basis import Basis
from mfzoo.gp.exact import ExactLevel, Site
from mfzoo.gp.innovations import ErrorsBelow, FeatureBelief
from mfzoo.gp.noise import Noise
from mfzoo.gp.posterior import Belief
from mfzoo.inference import priors
from mfzoo.inference.priors import Prior


def beliefs_at(levels: Sequence[Any], x: Tensor) -> list[Belief]:
    """Return each level's belief, from the lowest up. Each is computed once, and serves all above it."""
    beliefs: list[Belief] = []
    for level in levels:
        beliefs.append(level.on_top_of(x, list(beliefs)))
    return beliefs


def with_features(x: Tensor, beliefs: Sequence[Belief]) -> Tensor:
    return torch.cat([x, *(belief.mean.unsqueeze(-1) for belief in beliefs)], -1)


class FeatureLevel(ExactLevel):
    """A GP on the inputs and on the highest `kernel.features` of the levels below.

    Args:
        z: `(N, n, d + k)` runs, with the means of those levels appended.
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
        lower: Sequence[Any],
        propagating: bool,
    ) -> None:
        self.__dict__.update(lower=list(lower), depth=len(lower), features=kernel.features)
        super().__init__(z, y, kernel, trend, noise)
        self.errors_below = ErrorsBelow(beliefs_at(lower, z[..., : -self.features])) if propagating else None

    def basis_at(self, site: Site) -> Tensor:
        return self.trend(site.x[..., : -self.features])

    def prior_of(self, name: str) -> Prior | Sequence[Prior] | None:
        if name.endswith("raw_lengthscale"):
            modulates = "input_kernel" in name and self.covar_module.discrepancy is not None
            on_inputs = (priors.modulation if modulates else priors.lengthscale)(
                self.x.shape[-1] - self.features
            )
            return priors.FEATURE_LENGTHSCALE if "feature_kernel" in name else on_inputs
        own = {"discrepancy.raw_outputscale": priors.DISCREPANCY, "log_linear_variance": priors.RATIO}
        return own.get(name.removeprefix("covar_module.")) or super().prior_of(name)

    @property
    def width(self) -> int:
        return max(super().width, *(level.width for level in self.lower))

    def at(self, x: Tensor) -> Belief:
        return self.on_top_of(x, beliefs_at(self.lower, x))

    def on_top_of(self, x: Tensor, lower: list[Belief]) -> Belief:
        return FeatureBelief(self, with_features(x, lower[-self.features :]), lower, self.errors_below)
