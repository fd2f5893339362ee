"""One kernel over (input, lower levels' values) that holds every link between levels that `auto` weighs."""

from typing import Any, NamedTuple

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.kernels.radial import GAUSSIAN, radial

_ROUGH = 1.5  # the Matérn part's smoothness
_STEEPEST = 1.2


class Terms(NamedTuple):
    """A `LinkKernel`'s positive hyperparameters, each `(*batch, size)`. The size is one unless stated.

    Args:
        lengthscale: `d`, of the level's own GP, before they are stretched.
        stretch: their common factor.
        variance: of that GP.
        roughness: the ratio of its Matérn part's variance to its Gaussian part's.
        rough_stretch: the Matérn part's length scales over the Gaussian part's.
        slope: the variance of a linear trend.
        second_variance: of a second Gaussian GP, on the inputs and the features.
        second_lengthscale: `d + k`.
        rho: `k` prior means of the features' coefficients.
        rho_variance: `k` variances about them.
        rho_variation: the variance of the coefficients over the inputs, as a share of those.
        square: the variance of the coefficients of the features' squares, as a share of those.
    """

    lengthscale: Any
    stretch: Any
    variance: Any
    roughness: Any
    rough_stretch: Any
    slope: Any
    second_variance: Any
    second_lengthscale: Any
    rho: Any
    rho_variance: Any
    rho_variation: Any
    square: Any


class LinkKernel(Kernel):
    """The covariance of δ(x) + Σⱼ ρⱼ(x) fⱼ + γⱼ(x) fⱼ² + g(x, f), where f holds the last `features` columns.

    δ is a linear trend plus a GP that is part smooth and part rough, ρ and γ are linear in x, and g is a
    smooth GP. With some variances at zero it is the kernel of kriging, of AR(1), or of a feature model.
    """

    def __init__(self, inputs: int, features: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.inputs, self.features, linked = inputs, features, min(features, 1)
        self.sizes = Terms(inputs, 1, 1, 1, 1, 1, 1, inputs + features, features, features, linked, linked)
        self.log_terms = torch.nn.Parameter(torch.zeros(*self.batch_shape, sum(self.sizes)))

    @property
    def terms(self) -> Terms:
        return Terms(*self.log_terms.exp().split_with_sizes(self.sizes, -1))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        if not diag:
            return self._matrix(self.terms, x1, x2)
        each_pair = Terms(*(term.unsqueeze(-2) for term in self.terms))
        return self._matrix(each_pair, x1.unsqueeze(-2), x2.unsqueeze(-2))[..., 0, 0]

    def mean(self, z: Tensor) -> Tensor:
        """Return the `(..., q)` prior mean that goes with the kernel."""
        return (z[..., self.inputs :] * self.terms.rho.unsqueeze(-2)).sum(-1)

    def slopes(self, z: Tensor, runs: Tensor, weights: Tensor) -> Tensor:
        """Return the `(..., q, k)` slopes along the features of mean(z) + k(z, runs) · `weights`."""
        (x, f), (at, known) = (part.tensor_split([self.inputs], -1) for part in (z, runs))
        terms, weights = Terms(*(term.unsqueeze(-2) for term in self.terms)), weights.unsqueeze(-2)
        varying = (1 + terms.rho_variation * self._product(x, at)) * weights
        polynomial = varying @ known + 2 * terms.square * f * (varying @ known.square())
        local = self._second(self.terms, z, runs) * weights
        bends = (local @ known - f * local.sum(-1, keepdim=True)) / self._on_features(terms).square()
        return terms.rho + terms.rho_variance * polynomial + bends

    def squared_slopes(self) -> Tensor:
        """Return the `(*batch, k)` typical square of those slopes, before any run is seen.

        It is capped, near what outputs of unit variance allow. A prior variance can be vast, as where the
        link is nearly a polynomial, and would let the errors below pass for this level's noise.
        """
        terms = self.terms
        bends = terms.second_variance / self._on_features(terms).square()
        free = torch.addcmul(bends, terms.rho_variance, 1 + terms.square)
        return torch.addcmul(free * (1 + (free / _STEEPEST).square()).rsqrt(), terms.rho, terms.rho)

    def shortest_lengthscales(self) -> Tensor:
        """Return each input's `(*batch, d)` shorter length scale in the two GPs, if the second counts."""
        terms = self.terms
        first, second = terms.lengthscale * terms.stretch, terms.second_lengthscale[..., : self.inputs]
        return torch.where(terms.second_variance > 1e-2, first.minimum(second), first)

    def _matrix(self, terms: Terms, z1: Tensor, z2: Tensor) -> Tensor:
        x1, f1 = z1.tensor_split([self.inputs], -1)
        x2, f2 = (x1, f1) if z1 is z2 else z2.tensor_split([self.inputs], -1)
        smooth, product = terms.variance / (1 + terms.roughness), self._product(x1, x2)
        lengthscale = (terms.lengthscale * terms.stretch).unsqueeze(-2)
        rough = lengthscale * terms.rough_stretch.unsqueeze(-2), (smooth * terms.roughness).squeeze(-1)
        matrix = radial(x1, x2, lengthscale, smooth.squeeze(-1), GAUSSIAN) + radial(x1, x2, *rough, _ROUGH)
        matrix.add_(self._second(terms, z1, z2)).addcmul_(terms.slope.unsqueeze(-1), product)
        if not self.features:
            return matrix
        variances = torch.cat([terms.rho_variance, terms.rho_variance * terms.square], -1).unsqueeze(-2)
        left, right = (torch.cat([f, f * f], -1) for f in (f1, f2))
        polynomial = (left * variances) @ right.mT
        return matrix.add_(polynomial).addcmul_(polynomial, terms.rho_variation.unsqueeze(-1) * product)

    def _product(self, x1: Tensor, x2: Tensor) -> Tensor:
        """Return the kernel of a linear function whose variance over the unit cube is one."""
        return (x1 * (12 / self.inputs)) @ x2.mT

    def _second(self, terms: Terms, z1: Tensor, z2: Tensor) -> Tensor:
        lengthscale, variance = terms.second_lengthscale.unsqueeze(-2), terms.second_variance.squeeze(-1)
        return radial(z1, z2, lengthscale, variance, GAUSSIAN)

    def _on_features(self, terms: Terms) -> Tensor:
        return terms.second_lengthscale[..., self.inputs :]
