"""Each level's curves, centred, scaled and in an order that depends on their values alone.

Here and in the rest of the package the user's batch is one flat dimension `B`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.dataset import Names
from mfzoo.data.designs import Array
from mfzoo.data.layout import Layout
from mfzoo.data.levels import Runs
from mfzoo.data.reductions import median
from mfzoo.data.scaling import FLAT, GRID, Affine, output_scaling, snap
from mfzoo.models.time_series.grids import pull_back, resample
from mfzoo.surrogate.options import LevelNoise, LogInputs
from mfzoo.surrogate.training_set import TrainingSet

# Steps count alike, as they do in Q², down to this share of the usual standard deviation. Magnifying those
# that vary less, such as the tail of a pulse, would fill the basis with shapes that matter to nobody.
_LEAST_STD = 0.1


class Curves(NamedTuple):
    """One level's runs.

    Args:
        x: `(B, n, d)` inputs in the user's units.
        standard_x: the same, standardised.
        centred: `(B, n, T)` curves minus `shift`, in the user's units and on the level's own grid.
        noise: their variances, or `None` if those are to be learned.
        shift: `(B, 1, T)` mean curve.
        scale: `(B, 1, T')` unit of each step of the top level's grid.
        live: `(B, 1, T')` one at each of those steps, but zero where no level's curves vary.
        rank: `(B, n)` place of each of the user's rows.
        grid: the level's `T` times.
        top_grid: the top level's `T'`, on which the basis lies.
    """

    x: Tensor
    standard_x: Tensor
    centred: Tensor
    noise: Tensor | None
    shift: Tensor
    scale: Tensor
    live: Tensor
    rank: Tensor
    grid: Array
    top_grid: Array

    @property
    def size(self) -> int:
        return self.x.shape[-2]

    @property
    def unit(self) -> Tensor:
        """`(B, 1, 1)` unit of the coefficients. The rest of `scale` is the same at every level."""
        return self.scale.amax(-1, keepdim=True)

    @property
    def own_scale(self) -> Tensor:
        return resample(self.scale, self.top_grid, self.grid, 1)

    def standard(self) -> Tensor:
        """Return the `(B, n, T')` standardised curves."""
        return snap(resample(self.centred, self.grid, self.top_grid) / self.scale)

    def project(self, axes: Tensor) -> Runs:
        """Return the runs with their `(B, n, J)` coefficients on `(B, J, T')` axes as outputs."""
        scores = self.standard() @ axes.mT * self.unit
        if self.noise is None:
            return Runs(self.x, scores)
        weights = pull_back(axes * self.unit / self.scale, self.grid, self.top_grid)
        return Runs(self.x, scores, self.noise @ weights.square().mT)

    def shapes(self, axes: Tensor) -> Tensor:
        """Return the `(B, J, T)` curves that coefficients of one stand for. They spare constant steps."""
        shapes = resample(axes * self.scale / self.unit, self.top_grid, self.grid)
        return shapes * (resample(self.live, self.top_grid, self.grid, 1) > GRID)

    def thinned(self, most: int) -> "Curves":
        """Return at most so many of the runs, scattered: a stride could echo a factorial design."""
        if self.size <= most:
            return self
        rows = sorted(np.random.default_rng(0).permutation(self.size)[:most].tolist())
        noise = None if self.noise is None else self.noise[:, rows]
        return self._replace(
            x=self.x[:, rows], standard_x=self.standard_x[:, rows], centred=self.centred[:, rows], noise=noise
        )


def training_set(
    levels: list[Runs], grids: list[Array], lowest: int, names: Names, log_inputs: LogInputs
) -> TrainingSet:
    """Choose one scaling of each member's inputs, and one of each level's outputs on the top level's grid.

    A step's scale is the product of a level's and of a profile that all levels share, so that levels which
    are proportional stay so.
    """
    shifts, variances = [], []
    for runs, grid in zip(levels, grids, strict=True):
        shift, centred = _centre(_flat(runs.y, runs))
        shifts.append(resample(shift, grid, grids[-1]))
        variances.append(resample(centred.square().mean(-2, keepdim=True), grid, grids[-1], 1))
    profile = (_relative(_relative(torch.stack(variances[lowest:])).sum(0)) + _LEAST_STD**2).sqrt()
    outputs, unit = [], shifts[lowest].abs().amax(-1, keepdim=True)
    for shift, variance in zip(shifts, variances, strict=True):
        own = (variance / profile.square()).mean(-1, keepdim=True).sqrt()
        unit = torch.where(own > 0, own, torch.where(unit > 0, unit, 1.0))
        outputs.append(Affine(shift.reshape(-1, 1), (unit * profile).reshape(-1, 1)))
    return TrainingSet(levels, TrainingSet.scale(_digests(levels), lowest, names, log_inputs).inputs, outputs)


def arrange(data: TrainingSet, grids: list[Array], noise: LevelNoise | Sequence[LevelNoise]) -> list[Curves]:
    """Return the curves of every level, under the model's `noise` option."""
    digests = _digests(data.levels)
    scalings = [output_scaling(runs.y.reshape(-1, runs.size), None) for runs in digests]
    digest, arranged = TrainingSet(digests, data.inputs, scalings), []
    for level, runs in enumerate(data.levels):
        standard, given = digest.standard(level, noise), data.given_noise(level, noise)
        order = standard.rank.argsort(-1).unsqueeze(-1)
        x, y = (_flat(part, runs).take_along_dim(order, -2) for part in (runs.x, runs.y))
        given = None if given is None else _flat(given, runs).take_along_dim(order, -2)
        (shift, centred), scale = _centre(y), data.outputs[level].scale.reshape(len(x), 1, -1)
        live = resample((centred != 0).any(-2, keepdim=True).to(x.dtype), grids[level], grids[-1], 1)
        arranged.append(
            Curves(x, standard.x, centred, given, shift, scale, live, standard.rank, grids[level], grids[-1])
        )
    # A few runs may agree at a step by chance, so one counts as constant only if it is at every level.
    anywhere = torch.stack([curves.live for curves in arranged]).amax(0)
    return [curves._replace(live=(anywhere > GRID).to(anywhere.dtype)) for curves in arranged]


def flat_points(x: Tensor, batch: torch.Size) -> Tensor:
    """Broadcast `(..., q, d)` points against the batch, and return `(*extra, B, q, d)`."""
    return Layout(batch, 1, False).flatten_inputs(x)


def _flat(values: Tensor, runs: Runs) -> Tensor:
    return values.reshape(runs.x.shape[:-2].numel(), runs.size, -1)


def _centre(y: Tensor) -> tuple[Tensor, Tensor]:
    """Return the mean curve and the departures from it, which are exactly zero at a constant step."""
    low, high = y.amin(-2, keepdim=True), y.amax(-2, keepdim=True)
    flat = high - low <= FLAT * high.abs()
    shift = torch.where(flat, median(y, -2, keepdim=True), y.mean(-2, keepdim=True))
    return shift, (y - shift).masked_fill_(flat, 0.0)


def _relative(variance: Tensor) -> Tensor:
    return (variance / variance.mean(-1, keepdim=True)).nan_to_num(0.0)


def _digests(levels: list[Runs]) -> list[Runs]:
    """Return the runs with one number for each curve: enough to scale the inputs and to order repeats."""

    def digest(runs: Runs) -> Runs:
        outputs = (part.reshape(*runs.x.shape[:-1], -1).mean(-1) for part in runs[1:] if part is not None)
        return Runs(runs.x, *outputs)

    return [digest(runs) for runs in levels]
