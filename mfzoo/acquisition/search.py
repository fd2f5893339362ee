"""The best (input, level) under a criterion: screen many points, then polish the best few in a batch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from mfzoo.acquisition.region import Box
from mfzoo.data.layout import at_level
from mfzoo.inference.bfgs import minimise

# Gives `(b,)` values, none negative, to `(b, 1, d + 1)` runs, as an acquisition function does.
Criterion = Callable[[Tensor], Tensor]

SCREENED = 128  # points at each level
RESTARTS = 8
_CONTENDS = 0.5  # a level whose best screened value is this fraction of the best gets restarts
_CHUNK, _WIDE_CHUNK = 64, 1024  # the second for a score that needs no covariances
_STEPS, _TOLERANCE = 25, 5e-3  # of the logarithm of the criterion
_SNAP = 1e-3  # a run this close to a bound goes onto it
_RADII, _TRIALS = (0.15, 0.1, 0.06, 0.03, 0.015, 0.007), 12  # of the search without gradients
_ZOOM, _PEAKS, _AROUND_EACH = (0.15, 0.05, 0.015), 8, 16  # of a survey: its radii, and the points at each
_MOST_SPREAD, _MOST_COMPARED = 512, 768
_MOVED = 8  # inputs of a neighbour, on average


class Exclusions(Protocol):
    def allows(self, points: Tensor, box: Box) -> Tensor:
        """Return which of `(k, d + 1)` points may be suggested."""


@dataclass(frozen=True)
class Search:
    """How to look for a run.

    Args:
        box: where.
        rng: for the points tried.
        candidates: `(k, d)` inputs to choose among, or `None` for any in the box.
        differentiable: whether the criterion has a gradient.
        likely: `(P, d)` inputs to try beside space-filling ones, which could miss a narrow peak.
    """

    box: Box
    rng: np.random.Generator
    candidates: Tensor | None = None
    differentiable: bool = True
    likely: Tensor | None = None

    def best(self, criterion: Criterion, levels: Sequence[int], exclusions: Exclusions) -> Tensor | None:
        """Return the best `(d + 1,)` run that is allowed, if any is. A tie goes to the higher level."""
        if self.candidates is not None:
            return self._choose(criterion, _at_levels(self.candidates, levels), exclusions)
        unit = _at_levels(self._screened(), levels)
        unit = unit[exclusions.allows(self._in_box(unit), self.box)]
        if len(unit) == 0:
            return None
        starts = _starts(unit, _values(criterion, self._in_box(unit)))
        if self.box.integer:  # whole values have no slope, so they first move as if they were continuous
            starts = torch.cat([starts, replace(self, box=self.box.relaxed())._polish(criterion, starts)])
        tried = torch.cat([starts, self._polish(criterion, starts)])
        return self._choose(criterion, self._in_box(tried), exclusions)

    def polished(self, criterion: Criterion, run: Tensor, exclusions: Exclusions) -> Tensor:
        """Return the local maximum near a `(d + 1,)` run, if that is allowed, and otherwise the run."""
        if self.candidates is not None:
            return run
        start = torch.cat([self.box.to_unit(run[:-1]).clamp(_SNAP, 1 - _SNAP), run[-1:]])
        tried = torch.cat([run[None], self._in_box(self._polish(criterion, start[None]))])
        best = self._choose(criterion, tried, exclusions)
        return run if best is None else best

    def survey(self, score: Criterion, level: int, known: Tensor, exclusions: Exclusions) -> Tensor:
        """Return `(k, d)` inputs from the highest score at a level down, ever denser about its peaks.

        They start from space-filling points and the `known` ones. The score may be negative. Inputs that are
        not allowed come last.
        """

        def scored(x: Tensor) -> Tensor:
            runs = at_level(x, level)
            values = _values(score, runs, _WIDE_CHUNK)
            return values.masked_fill(~exclusions.allows(runs, self.box), -torch.inf)

        x = torch.cat([self.spread(), self.among(known)])
        values = scored(x)
        for radius in _ZOOM if self.candidates is None else ():
            peaks = self.spaced(x[values.argsort(descending=True, stable=True)], [radius], _PEAKS)
            more = self.near(peaks.repeat(_AROUND_EACH, 1), radius)
            x, values = torch.cat([x, more]), torch.cat([values, scored(more)])
        return x[values.argsort(descending=True, stable=True)]

    def spread(self, count: int | None = None) -> Tensor:
        """Return space-filling inputs, by default as many as suit the dimension, or else the candidates."""
        if self.candidates is not None:
            return self.candidates
        count = count or min(_MOST_SPREAD, SCREENED * len(self.box.low))
        return self.box.from_unit(self.box.sobol(count, self.rng))

    def among(self, x: Tensor) -> Tensor:
        """Return those of `(n, d)` inputs that may be chosen."""
        if self.candidates is None:
            return x[self.box.contains(x)]
        return x[(self.box.distances(x, self.candidates) == 0).any(-1)]

    def near(self, x: Tensor, radius: float) -> Tensor:
        """Return a random neighbour of each of `(n, d)` inputs. In many dimensions only some inputs move."""
        moved = self.rng.random(x.shape) < _MOVED / x.shape[-1]
        steps = x.new_tensor(self.rng.normal(0, radius, x.shape) * moved)
        return self.box.from_unit((self.box.to_unit(x) + steps * self.box.step_sizes(radius)).clamp(0, 1))

    def spaced(self, x: Tensor, spacings: Sequence[float], count: int) -> Tensor:
        """Return, for each spacing, the first `count` of `(k, d)` inputs that lie so far apart."""
        x, rows = x[:_MOST_COMPARED], set[int]()
        distances_from = cache(lambda row: self.box.distances(x[row, None], x)[0].cpu().numpy())
        for spacing in spacings:
            free = np.ones(len(x), bool)
            for _ in range(count):
                if free.any():
                    rows.add(row := int(free.argmax()))
                    free &= distances_from(row) > spacing
        return x[sorted(rows)]

    def _polish(self, criterion: Criterion, starts: Tensor) -> Tensor:
        return (self._gradient_search if self.differentiable else self._random_search)(criterion, starts)

    def _screened(self) -> Tensor:
        unit = self.box.sobol(SCREENED, self.rng)
        if self.likely is None:
            return unit
        return torch.cat([unit, self.box.to_unit(self.likely[:SCREENED]).clamp(_SNAP, 1 - _SNAP)])

    def _choose(self, criterion: Criterion, points: Tensor, exclusions: Exclusions) -> Tensor | None:
        points = points[exclusions.allows(points, self.box)]
        return points[_values(criterion, points).argmax()] if len(points) else None

    def _in_box(self, unit: Tensor) -> Tensor:
        return torch.cat([self.box.from_unit(unit[..., :-1]), unit[..., -1:]], -1)

    def _gradient_search(self, criterion: Criterion, starts: Tensor) -> Tensor:
        """Follow the gradient. With u = sin²(θ / 2) no bound is in the way, and one can be reached."""

        def unit(angles: Tensor, levels: Tensor) -> Tensor:
            return torch.cat([(angles / 2).sin().square(), levels], -1)

        @torch.enable_grad()
        def evaluate(angles: Tensor, levels: Tensor) -> tuple[Tensor, Tensor]:
            angles = angles.detach().requires_grad_()
            values = criterion(self._in_box(unit(angles, levels)).unsqueeze(-2))
            loss = -values.clamp_min(torch.finfo(values.dtype).tiny).log()
            return loss.detach(), torch.autograd.grad(loss.sum(), angles)[0].nan_to_num(0.0, 0.0, 0.0)

        angles, levels = 2 * starts[:, :-1].sqrt().asin(), starts[:, -1:]
        guess = torch.full_like(angles, 0.5).diag_embed()
        found = unit(minimise(evaluate, angles, levels, guess, _TOLERANCE, _STEPS).point, levels)
        return torch.where((found - found.round()).abs() < _SNAP, found.round(), found)

    def _random_search(self, criterion: Criterion, points: Tensor) -> Tensor:
        """Move each point to the best of some random neighbours, ever closer ones."""
        for radius in _RADII:
            steps = points.new_tensor(self.rng.normal(0, radius, (_TRIALS, *points[:, :-1].shape)))
            steps[0] = 0
            trials = torch.cat(
                [(points[:, :-1] + steps).clamp(0, 1), points[:, -1:].expand(_TRIALS, -1, 1)], -1
            )
            best = _values(criterion, self._in_box(trials).flatten(0, 1)).view(_TRIALS, -1).argmax(0)
            points = trials.take_along_dim(best[None, :, None], 0)[0]
        return points


def _starts(points: Tensor, values: Tensor) -> Tensor:
    """Return the best points of each level in contention, so that a broad peak cannot take every restart."""
    order = values.argsort(descending=True, stable=True)
    points, values = points[order], values[order]
    levels = points[values >= values[0] - (1 - _CONTENDS) * values[0].abs(), -1].unique().tolist()
    each = max(1, RESTARTS // len(levels))
    return torch.cat([points[points[:, -1] == level][:each] for level in reversed(levels)])


def _at_levels(x: Tensor, levels: Sequence[int]) -> Tensor:
    return torch.cat([at_level(x, level) for level in sorted(levels, reverse=True)])


@torch.no_grad()
def _values(criterion: Criterion, points: Tensor, at_once: int = _CHUNK) -> Tensor:
    return torch.cat([criterion(chunk) for chunk in points.unsqueeze(-2).split(at_once)]).nan_to_num(0.0)
