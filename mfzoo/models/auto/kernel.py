"""One kernel over (input, lower levels' values) that holds every link between levels that `auto` weighs."""

from typing import Any, NamedTuple

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.kernels.anova import anova, anova_blocks
from mfzoo.kernels.derivatives import Blocks, Directed, linear_blocks, radial_blocks
from mfzoo.kernels.radial import GAUSSIAN, radial
from mfzoo.kernels.warp import warp, warp_slope

OFF = -60.0  # the logarithm of a term that a member lacks
_ROUGH = 1.5  # the Matérn part's smoothness
_STEEPEST = 1.2
_PRESENT = 1e-20  # a variance above this is not `OFF`


class Terms(NamedTuple):
    """A `LinkKernel`'s positive hyperparameters, each `(*batch, size)`. The size is one unless stated.

    A model file holds them in this order, so new ones go last.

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
        anova_variance: of a third GP, whose inputs act alone or a few together.
        negative_rho: `k` amounts that are taken from `rho`, which cannot itself be negative.
        anova_lengthscale: `d`, before they are stretched.
        anova_stretch: their common factor.
        interaction: θ of `anova`.
        warp: `d` ratios of each input's slope at its lower end to that at its upper end.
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
    anova_variance: Any
    negative_rho: Any
    anova_lengthscale: Any
    anova_stretch: Any
    interaction: Any
    warp: Any

    @property
    def inputs(self) -> int:
        return self.lengthscale.shape[-1]

    def mean(self, z: Tensor) -> Tensor:
        """Return the `(..., q)` prior mean that goes with the kernel."""
        return (z[..., self.inputs :] * (self.rho - self.negative_rho).unsqueeze(-2)).sum(-1)

    def matrix(self, z1: Tensor, z2: Tensor) -> Tensor:
        """Return the covariances between points whose inputs are warped already."""
        x1, f1 = z1.tensor_split([self.inputs], -1)
        x2, f2 = (x1, f1) if z1 is z2 else z2.tensor_split([self.inputs], -1)
        smooth, product = self.variance / (1 + self.roughness), self._linear(x1, x2)
        lengthscale = (self.lengthscale * self.stretch).unsqueeze(-2)
        rough = lengthscale * self.rough_stretch.unsqueeze(-2), (smooth * self.roughness).squeeze(-1)
        matrix = radial(x1, x2, lengthscale, smooth.squeeze(-1), GAUSSIAN) + radial(x1, x2, *rough, _ROUGH)
        matrix.add_(self._second(z1, z2)).addcmul_(self.slope.unsqueeze(-1), product)
        if not f1.shape[-1]:
            return self._with_anova(matrix, x1, x2)
        left, right = (torch.cat([f, f * f], -1) for f in (f1, f2))
        polynomial = (left * self._polynomial_variances()) @ right.mT
        return matrix.add_(polynomial).addcmul_(polynomial, self.rho_variation.unsqueeze(-1) * product)

    def slopes(self, z: Tensor, runs: Tensor, weights: Tensor) -> Tensor:
        """Return the `(..., q, k)` slopes along the features of mean(z) + matrix(z, runs) · `weights`."""
        (x, f), (at, known) = (part.tensor_split([self.inputs], -1) for part in (z, runs))
        terms, weights = self.for_each_point(), weights.unsqueeze(-2)
        varying = (1 + terms.rho_variation * self._linear(x, at)) * weights
        polynomial = varying @ known + 2 * terms.square * f * (varying @ known.square())
        local = self._second(z, runs) * weights
        bends = (local @ known - f * local.sum(-1, keepdim=True)) / terms._on_features().square()
        return terms.rho - terms.negative_rho + terms.rho_variance * polynomial + bends

    def blocks(self, a: Directed, b: Directed) -> Blocks:
        """Return `matrix` with its directional derivatives."""
        (x1, f1), (x2, f2) = (
            (z.columns(slice(self.inputs)), z.columns(slice(self.inputs, None))) for z in (a, b)
        )
        smooth, rough = (self.variance / (1 + self.roughness)).unsqueeze(-1), self.roughness.unsqueeze(-1)
        lengthscale, trend = (self.lengthscale * self.stretch).unsqueeze(-2), x1.times(12 / self.inputs)
        blocks = (
            radial_blocks(x1, x2, lengthscale, smooth, GAUSSIAN)
            + radial_blocks(x1, x2, lengthscale * self.rough_stretch.unsqueeze(-2), smooth * rough, _ROUGH)
            + radial_blocks(
                a, b, self.second_lengthscale.unsqueeze(-2), self.second_variance.unsqueeze(-1), GAUSSIAN
            )
            + linear_blocks(trend.times(self.slope.unsqueeze(-1)), x2)
        )
        if not f1.x.shape[-1]:
            return self._with_anova_blocks(blocks, x1, x2)
        left, right = (
            Directed(torch.cat([f, f * f], -1), torch.cat([along, 2 * f * along], -1))
            for f, along in (f1, f2)
        )
        varying = linear_blocks(trend.times(self.rho_variation.unsqueeze(-1)), x2).plus_one()
        return blocks + linear_blocks(left.times(self._polynomial_variances()), right) * varying

    def squared_slopes(self) -> Tensor:
        """Return the `(*batch, k)` typical square of those slopes, before any run is seen.

        It is capped, near what outputs of unit variance allow. A prior variance can be vast, as where the
        link is nearly a polynomial, and would let the errors below pass for this level's noise.
        """
        bends, rho = self.second_variance / self._on_features().square(), self.rho - self.negative_rho
        free = torch.addcmul(bends, self.rho_variance, 1 + self.square)
        return torch.addcmul(free * (1 + (free / _STEEPEST).square()).rsqrt(), rho, rho)

    def shortest_lengthscales(self) -> Tensor:
        """Return each input's `(*batch, d)` shortest length scale in the GPs that count."""
        first, second = self.lengthscale * self.stretch, self.second_lengthscale[..., : self.inputs]
        shortest = torch.where(self.second_variance > 1e-2, first.minimum(second), first)
        # The Gaussian kernel with these has the same curvature as the ANOVA kernel.
        share = self.interaction / (1 + self.interaction)
        third = (
            self.anova_lengthscale * self.anova_stretch * ((1 - (1 - share) ** self.inputs) / share).sqrt()
        )
        return torch.where(self.anova_variance > self.variance, shortest.minimum(third), shortest)

    def for_each_point(self) -> "Terms":
        return Terms(*(term.unsqueeze(-2) for term in self))

    def _with_anova(self, matrix: Tensor, x1: Tensor, x2: Tensor) -> Tensor:
        """Add the third GP where a member has it, since it costs a matrix for each input."""
        if x1 is x2 and matrix.shape[-1] == 1:
            return matrix + self.anova_variance.unsqueeze(-1)
        batch = (1, *matrix.shape[:-2])  # a lone matrix needs an axis to index
        present = (self.anova_variance[..., 0] > _PRESENT).expand(batch).nonzero(as_tuple=True)
        if not len(present[0]):
            return matrix

        def chosen(values: Tensor) -> Tensor:
            return values.expand(*batch, -1, -1)[present]

        lengthscale = chosen((self.anova_lengthscale * self.anova_stretch).unsqueeze(-2))
        variance, interaction = (
            chosen(term.unsqueeze(-1)) for term in (self.anova_variance, self.interaction)
        )
        added = variance * anova(chosen(x1) / lengthscale, chosen(x2) / lengthscale, interaction)
        return matrix[None].index_put(present, matrix[None][present] + added)[0]

    def _with_anova_blocks(self, blocks: Blocks, a: Directed, b: Directed) -> Blocks:
        if not (self.anova_variance > _PRESENT).any():
            return blocks
        inverse = (self.anova_lengthscale * self.anova_stretch).reciprocal().unsqueeze(-2)
        interaction, variance = self.interaction.unsqueeze(-1), self.anova_variance.unsqueeze(-1)
        return blocks + anova_blocks(a.times(inverse), b.times(inverse), interaction, variance)

    def _polynomial_variances(self) -> Tensor:
        return torch.cat([self.rho_variance, self.rho_variance * self.square], -1).unsqueeze(-2)

    def _linear(self, x1: Tensor, x2: Tensor) -> Tensor:
        """Return the kernel of a linear function whose variance over the unit cube is one."""
        return (x1 * (12 / self.inputs)) @ x2.mT

    def _second(self, z1: Tensor, z2: Tensor) -> Tensor:
        return radial(
            z1, z2, self.second_lengthscale.unsqueeze(-2), self.second_variance.squeeze(-1), GAUSSIAN
        )

    def _on_features(self) -> Tensor:
        return self.second_lengthscale[..., self.inputs :]


class LinkKernel(Kernel):
    """The covariance of δ(w) + Σⱼ ρⱼ(w) fⱼ + γⱼ(w) fⱼ² + g(w, f), where f holds the last `features` columns.

    w is the other columns, each under a monotone warp. δ is a linear trend plus a GP that is part smooth and
    part rough, ρ and γ are linear, and g is a smooth GP. With some variances at zero it is the kernel of
    kriging, of AR(1), or of a feature model. Only a level with no features has an ANOVA part in δ, and learns
    its warp.
    """

    def __init__(self, inputs: int, features: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.inputs, self.features, linked = inputs, features, min(features, 1)
        sizes = dict.fromkeys(Terms._fields, 1) | {"second_lengthscale": inputs + features}
        sizes |= dict.fromkeys(("lengthscale", "anova_lengthscale", "warp"), inputs)
        sizes |= dict.fromkeys(("rho", "negative_rho", "rho_variance"), features)
        self.sizes = Terms(**sizes | {"rho_variation": linked, "square": linked})
        self.log_terms = torch.nn.Parameter(torch.zeros(*self.batch_shape, sum(self.sizes)))

    @property
    def terms(self) -> Terms:
        return Terms(*self.log_terms.exp().split_with_sizes(self.sizes, -1))

    @property
    def warp_strengths(self) -> Tensor:
        """`(*batch, d)` logarithms of `Terms.warp`."""
        return self.log_terms[..., -self.inputs :]

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        z1 = self.warped(x1)
        z2 = z1 if x1 is x2 else self.warped(x2)
        if not diag:
            return self.terms.matrix(z1, z2)
        first = z1.unsqueeze(-2)
        return self.terms.for_each_point().matrix(first, first if z1 is z2 else z2.unsqueeze(-2))[..., 0, 0]

    def blocks(self, a: Directed, b: Directed) -> Blocks:
        def warped(z: Directed) -> Directed:
            slopes = warp_slope(z.x[..., : self.inputs], self.warp_strengths.unsqueeze(-2))
            return Directed(
                self.warped(z.x), z.direction * torch.nn.functional.pad(slopes, (0, self.features), value=1.0)
            )

        return self.terms.blocks(warped(a), warped(b))

    def warped(self, z: Tensor) -> Tensor:
        """Return `(..., q, d + k)` points with their inputs warped."""
        strengths = self.warp_strengths.unsqueeze(-2)
        if not self.features:
            return warp(z, strengths) if strengths.requires_grad or strengths.any() else z
        if not strengths.any():
            return z
        x = warp(z[..., : self.inputs], strengths.detach())
        return torch.cat([x, z[..., self.inputs :].expand(*x.shape[:-1], -1)], -1)

    def completed(self, log_terms: Tensor) -> Tensor:
        """Return stored terms with those that format version 1 lacks, at values that do nothing."""
        absent = log_terms.new_zeros(sum(self.sizes) - log_terms.shape[-1])
        absent[: 1 + self.features] = OFF
        return torch.cat([log_terms, absent.expand(*log_terms.shape[:-1], -1)], -1)
