"""All levels' runs in one GP, whose inputs have the level's index as their last column."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from mfzoo.data.layout import at_level
from mfzoo.data.scaling import Affine, StandardRuns
from mfzoo.gp.basis import Basis
from mfzoo.gp.exact import ExactLevel, ExactPosterior
from mfzoo.gp.hyperparameters import describe_noise, describe_trend
from mfzoo.gp.level import Hyperparameters
from mfzoo.gp.noise import Noise
from mfzoo.gp.points import Points
from mfzoo.gp.posterior import Posterior
from mfzoo.inference import priors
from mfzoo.inference.linalg import diagonal, outer
from mfzoo.inference.loss import Selection
from mfzoo.inference.priors import Prior
from mfzoo.kernels.joint import LevelKernel, level_rows


class JointPrior(NamedTuple):
    """What sets one joint model apart from another.

    Args:
        kernel: over (input, level).
        priors: of the kernel's parameters by name, where the usual ones do not apply.
        describe: gives one level's hyperparameters, from the kernel and the arguments of `Level.describe`.
    """

    kernel: LevelKernel
    priors: Mapping[str, Prior]
    describe: Callable[[Any, Affine, Sequence[Affine]], Hyperparameters]

    def prior_of(self, name: str, inputs: int) -> Prior | None:
        return self.priors.get(name.removeprefix("covar_module.")) or priors.usual(name, inputs)


class JointLevels(ExactLevel):
    """One exact GP over (input, level), with a trend and a noise for each level.

    Args:
        levels: their runs.
        prior: the kernel.
        trends: each level's basis.
    """

    def __init__(self, levels: list[StandardRuns], prior: JointPrior, trends: list[Basis]) -> None:
        self.trends, self._prior = trends, prior
        self._rows: dict[Tensor | None, list[range]] = {}  # each level's, in each selection of the runs
        x = torch.cat([at_level(runs.x, index) for index, runs in enumerate(levels)], -2)
        super().__init__(
            x, torch.cat([runs.y for runs in levels], -1), prior.kernel, trends[-1], Noise(levels)
        )
        self.sizes = [runs.y.shape[-1] for runs in levels]
        blocks = torch.stack([trend.unused for trend in trends], -1).diag_embed(dim1=-4, dim2=-2)
        self.ridge = blocks.flatten(-4, -3).flatten(-2)
        # A cheap level with one value everywhere would pull every scale that it shares to zero. It is left
        # to its trend alone.
        flat = torch.stack([(runs.y == 0).all(-1) for runs in levels], -1)
        flat &= flat.new_tensor([size > 1 for size in self.sizes[:-1]] + [False])
        self._varies = (~flat).to(x.dtype) if flat.any() else None

    def kernel_matrix(self, selection: Selection) -> Tensor:
        x = selection.rows(self.x)
        if selection.runs not in self._rows:  # found once, since that waits for the device
            self._rows[selection.runs] = level_rows(x, len(self.trends))
        matrix = self.covar_module.matrix(x, x, *[self._rows[selection.runs]] * 2)
        if self._varies is None:
            return matrix
        amplitude = selection.rows(self._amplitude(self.points).squeeze(-3))
        return matrix * outer(amplitude, amplitude)

    def prior_variance(self, points: Points) -> Tensor:
        variance = super().prior_variance(points)
        return variance if self._varies is None else variance * self._amplitude(points)

    def prior_covariance(self, a: Points, b: Points) -> Tensor:
        matrix = super().prior_covariance(a, b)
        return matrix if self._varies is None else matrix * outer(self._amplitude(a), self._amplitude(b))

    def basis_at(self, points: Points) -> Tensor:
        x, level = points.x[..., :-1], points.x[..., -1:]
        return torch.cat([trend(x) * (level == index) for index, trend in enumerate(self.trends)], -1)

    def prior_of(self, name: str) -> Prior | Sequence[Prior] | None:
        return self._prior.prior_of(name, self.x.shape[-1] - 1)

    def posterior_at(self, x: Tensor, level: int) -> Posterior:
        return ExactPosterior(self, Points(at_level(x, level)), level)

    def _amplitude(self, points: Points) -> Tensor:
        """Return `(*extra, 1, N, q)` zeros at the points of flat levels, and ones at the others."""
        assert self._varies is not None
        levels = points.x[..., -1].long()
        return self._varies.expand(*levels.shape[:-1], -1).gather(-1, levels).unsqueeze(-3)

    def describe(self, inputs: Affine, outputs: Sequence[Affine]) -> Hyperparameters:
        level = len(outputs) - 1
        coefficients = self.solution.coefficients.unflatten(-1, (len(self.trends), self.trend.size))
        return (
            describe_trend(self.trends[level], coefficients[..., level, :], inputs, outputs[-1])
            | self._prior.describe(self.covar_module, inputs, outputs)
            | {"correlation by level": self._correlation()[..., level, :]}
            | describe_noise(self.noise.at_new_run(level), self.jitter, outputs[-1].scale)
        )

    def _correlation(self) -> Tensor:
        """Return the `(S, N, levels, levels)` prior correlation between the levels over the runs' inputs.

        A part so smooth as to be a constant there, which the trend would absorb, does not count.
        """
        x, count = self.x[:, :: max(1, self.y.shape[-1] // 32), :-1], len(self.trends)
        points = Points(torch.cat([at_level(x, level) for level in range(count)], -2))
        blocks = self.prior_covariance(points, points).unflatten(-1, (count, -1)).unflatten(-3, (count, -1))
        covariance = blocks.diagonal(dim1=-3, dim2=-1).mean(-1) - blocks.mean((-3, -1))
        std = diagonal(covariance).clamp_min(1e-30).sqrt()
        return (covariance / outer(std, std)).clamp(-1, 1)
