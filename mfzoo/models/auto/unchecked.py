"""The part of a level's error that its runs cannot check, and so no member's likelihood can find."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.data.inputs import NUMERIC
from mfzoo.inference.linalg import add_diagonal, cholesky, solve_rows
from mfzoo.kernels.radial import radial
from mfzoo.surrogate.training_set import TrainingSet

_REACH = 0.4  # the length scale of what hides between the runs, as a share of the region's diagonal
_NUGGET = 1e-9
_CURVATURE = 0.5  # the standard deviation of the function halfway between an input's only two values
_BUMP_WIDTH = 0.25  # of the distance to the next run, at which a bump has all but vanished
_BUMP_HEIGHT = 0.7  # of the run's error, so that the 90% interval takes the run in


class Doubts(NamedTuple):
    """The sizes of three GPs that are added to a level's posterior.

    Args:
        hidden: `(N, 1)` variance of a rough discrepancy, for a design that is blind to part of the function.
            It is conditioned to be zero at every run.
        curvature: `(N, 1, d)` standard deviations of a parabola along each input that has only two values.
        ignored: `(N, n)` errors of the runs that the level's own GP ignores, and zero for the others. Each
            gets a bump. At an outlier, which may be right after all, its mean is zero.
        features: `(N, n)` those whose bump goes through the run, so that only its flanks are uncertain.
    """

    hidden: Tensor
    curvature: Tensor
    ignored: Tensor
    features: Tensor

    @classmethod
    def none(cls, runs: Tensor) -> "Doubts":
        zeros = torch.zeros_like(runs)
        return cls(zeros[:, :1, 0], zeros[:, :1], zeros[..., 0], zeros[..., 0].bool())


class Unchecked:
    """The mean and covariance of those GPs at `(*extra, N, q, d)` inputs, with an axis `S` before `N`.

    The first may as well be absent, so every other of the `samples` has it, at twice the variance.
    """

    def __init__(self, runs: Tensor, doubts: Doubts, samples: int) -> None:
        present = (torch.arange(samples, dtype=runs.dtype, device=runs.device) + 1) % 2
        self._runs, self._doubts, self._present = runs, doubts, (present / present.mean()).view(-1, 1, 1)
        self._factor = None
        if doubts.hidden.any():
            nugget = torch.full_like(runs[..., 0], _NUGGET)
            self._factor = cholesky(add_diagonal(_correlation(runs, runs), nugget))[0]
        rows = doubts.ignored.abs().topk(int(doubts.ignored.count_nonzero(-1).max())).indices
        self._errors, self._kept = (each.take_along_dim(rows, -1).unsqueeze(-2) for each in doubts[2:])
        self._centres = runs.take_along_dim(rows.unsqueeze(-1), -2)
        distances = _squared_distances(self._centres, runs)
        # A repeat that contradicts an outlier settles the matter, whereas one of a feature is the same run.
        repeats = (distances == 0) & self._kept.mT
        distances = distances.masked_fill(repeats, torch.inf).scatter(-1, rows.unsqueeze(-1), torch.inf)
        self._squared_widths = (_BUMP_WIDTH**2 * distances.amin(-1)).clamp_min(1e-18).unsqueeze(-2)

    def mean(self, x: Tensor) -> Tensor:
        return (self._errors * self._kept * self._shapes(x)).sum(-1).unsqueeze(-3)

    def variance(self, x: Tensor) -> Tensor:
        always = self._terms(x).square().sum(-1).unsqueeze(-3)
        if self._factor is None:
            return always
        hidden = self._doubts.hidden * (1 - self._explained(x).square().sum(-1)).clamp_min(0)
        return always + self._present * hidden.unsqueeze(-3)

    def covariance(self, a: Tensor, b: Tensor) -> Tensor:
        always = (self._terms(a) @ self._terms(b).mT).unsqueeze(-4)
        if self._factor is None:
            return always
        conditioned = _correlation(a, b) - self._explained(a) @ self._explained(b).mT
        hidden = self._doubts.hidden.unsqueeze(-1) * conditioned
        return always + self._present.unsqueeze(-1) * hidden.unsqueeze(-4)

    def _terms(self, x: Tensor) -> Tensor:
        return torch.cat([self._parabolas(x), self._bumps(x)], -1)

    def _parabolas(self, x: Tensor) -> Tensor:
        """Each is zero at the ends of the runs' range, and levels off beyond them."""
        low, high = self._runs.aminmax(dim=-2, keepdim=True)
        parabolas = 4 * (x - low) * (high - x) / (high - low).square().clamp_min(1e-18)
        return self._doubts.curvature * parabolas.clamp_min(-3)

    def _bumps(self, x: Tensor) -> Tensor:
        shapes = self._shapes(x)
        return _BUMP_HEIGHT * self._errors * shapes * (1 - shapes * self._kept)

    def _shapes(self, x: Tensor) -> Tensor:
        return (_squared_distances(x, self._centres) / self._squared_widths / -2).clamp_min(-150).exp()

    def _explained(self, x: Tensor) -> Tensor:
        assert self._factor is not None
        return solve_rows(self._factor, _correlation(x, self._runs))


def hidden_variance(runs: Tensor, region: Tensor, mean_square: Tensor) -> Tensor:
    """Return the `Doubts.hidden` that leaves this `(N, 1)` mean variance over the region."""
    if not mean_square.any():
        return mean_square
    unit = Unchecked(runs, Doubts.none(runs)._replace(hidden=torch.ones_like(mean_square)), 1)
    return mean_square / unit.variance(region)[0].mean(-1, keepdim=True).clamp_min(1e-3)


def unseen_curvature(data: TrainingSet) -> Tensor:
    """Return the lowest level's `Doubts.curvature`. The levels above inherit it as an error of that level.

    Beside an input with more values, two whole numbers in a row are taken for a switch, with nothing between.
    """
    x = data.layout.flatten_inputs(data.levels[0].x)
    low, high = x.aminmax(dim=-2, keepdim=True)
    at_the_ends = ((x == low) | (x == high)).all(-2, keepdim=True)
    switch = (high - low == 1) & (low == low.round()) & ~at_the_ends.all(-1, keepdim=True)
    if (gradients := data.levels[0].gradients) is not None:  # slopes at both ends show the curvature
        at_the_ends &= gradients.isnan().flatten(0, -2).all(0)
    source, position = x.new_tensor(data.columns, dtype=torch.long).T
    unseen = (at_the_ends & (high > low) & ~switch)[..., source] & (position == NUMERIC)
    return _CURVATURE * unseen.to(x)


def _correlation(a: Tensor, b: Tensor) -> Tensor:
    return radial(a, b, a.new_full((1, a.shape[-1]), _REACH * math.sqrt(a.shape[-1])), None, 1.5)


def _squared_distances(a: Tensor, b: Tensor) -> Tensor:
    return (a.unsqueeze(-2) - b.unsqueeze(-3)).square().sum(-1)
