"""All levels' runs in one GP, whose inputs have the level's index as their last column."""

from collections.abc import Mapping, Sequence

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.layout import at_level
from mfzoo.data.scaling import StandardRuns
from mfzoo.gp.basis import Basis
from mfzoo.gp.exact import ExactBelief, ExactLevel, Site
from mfzoo.gp.noise import Noise
from mfzoo.gp.posterior import Belief
from mfzoo.inference import priors
from mfzoo.inference.linalg import diagonal, outer
from mfzoo.inference.loss import Selection
from mfzoo.inference.priors import Prior


class StackedLevels(ExactLevel):
    """One exact GP over (input, level), with a trend and a noise for each level.

    Args:
        levels: their runs.
        kernel: over inputs and levels.
        trends: each level's basis.
        special: priors of the kernel's parameters, where the usual ones do not apply.
    """

    def __init__(
        self, levels: list[StandardRuns], kernel: Kernel, trends: list[Basis], special: Mapping[str, Prior]
    ) -> None:
        self.__dict__.update(trends=trends, _special=special, _sizes=[runs.y.shape[-1] for runs in levels])
        x = torch.cat([at_level(runs.x, index) for index, runs in enumerate(levels)], -2)
        super().__init__(x, torch.cat([runs.y for runs in levels], -1), kernel, trends[-1], Noise(levels))
        # A cheap level with one value everywhere would pull every scale that it shares to zero. It is left
        # to its trend alone.
        flat = torch.stack([(runs.y == 0).all(-1) for runs in levels], -1)
        flat &= flat.new_tensor([size > 1 for size in self._sizes[:-1]] + [False])
        self._varies = (~flat).to(x.dtype) if flat.any() else None

    def kernel_matrix(self, selection: Selection) -> Tensor:
        matrix = super().kernel_matrix(selection)
        if self._varies is None:
            return matrix
        amplitude = selection.rows(self._amplitude(self.site).squeeze(-3))
        return matrix * outer(amplitude, amplitude)

    def prior_variance(self, site: Site) -> Tensor:
        variance = super().prior_variance(site)
        return variance if self._varies is None else variance * self._amplitude(site)

    def prior_covariance(self, a: Site, b: Site) -> Tensor:
        matrix = super().prior_covariance(a, b)
        return matrix if self._varies is None else matrix * outer(self._amplitude(a), self._amplitude(b))

    def basis_at(self, site: Site) -> Tensor:
        x, level = site.x[..., :-1], site.x[..., -1:]
        return torch.cat([trend(x) * (level == index) for index, trend in enumerate(self.trends)], -1)

    def default_ridge(self) -> Tensor:
        blocks = torch.stack([trend.unused for trend in self.trends], -1).diag_embed(dim1=-4, dim2=-2)
        return blocks.flatten(-4, -3).flatten(-2)

    def prior_of(self, name: str) -> Prior | Sequence[Prior] | None:
        if name.endswith("raw_lengthscale"):
            return priors.lengthscale(self.x.shape[-1] - 1)
        return self._special.get(name.removeprefix("covar_module.")) or super().prior_of(name)

    @property
    def sizes(self) -> list[int]:
        return self._sizes

    def belief_at(self, x: Tensor, level: int) -> Belief:
        return ExactBelief(self, Site(at_level(x, level)), level)

    def _amplitude(self, site: Site) -> Tensor:
        """Return `(*extra, 1, N, q)` zeros at the points of flat levels, and ones at the others."""
        assert self._varies is not None
        levels = site.x[..., -1].long()
        return self._varies.expand(*levels.shape[:-1], -1).gather(-1, levels).unsqueeze(-3)

    def level_coefficients(self, level: int) -> Tensor:
        """Return one level's `(S, N, p)` coefficients."""
        return self.solution.coefficients.unflatten(-1, (len(self.trends), self.trend.size))[..., level, :]

    def level_correlation(self) -> Tensor:
        """Return the `(S, N, levels, levels)` prior correlation between the levels over the runs' inputs.

        A part so smooth as to be a constant there, which the trend would absorb, does not count.
        """
        x, count = self.x[:, :: max(1, self.y.shape[-1] // 32), :-1], len(self.trends)
        site = Site(torch.cat([at_level(x, level) for level in range(count)], -2))
        blocks = self.prior_covariance(site, site).unflatten(-1, (count, -1)).unflatten(-3, (count, -1))
        covariance = blocks.diagonal(dim1=-3, dim2=-1).mean(-1) - blocks.mean((-3, -1))
        std = diagonal(covariance).clamp_min(1e-30).sqrt()
        return (covariance / outer(std, std)).clamp(-1, 1)
