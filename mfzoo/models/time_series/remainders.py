"""What the coefficients leave of each level's curves, and how many coefficients to keep (section 4)."""

from collections.abc import Callable

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.model_file import section
from mfzoo.data.scaling import snap
from mfzoo.gp import memory
from mfzoo.models.time_series.basis import Bases
from mfzoo.models.time_series.coefficients import Coefficients
from mfzoo.models.time_series.expansion import Expansion
from mfzoo.models.time_series.runs import Curves
from mfzoo.models.time_series.tensorised import Tensorised, decorrelated, gram_of

_FEWEST_RUNS = 4  # whose leave-one-out can tell one number of coefficients from another
_MOST_LOWER_RUNS = 300  # a lower level keeps every coefficient, and so has little left
_COPIES, _WORKING = 3, 16  # of the matrices that a plain GP keeps; matrices in a step of the search
_STILL = 1e-12  # a step with less than this share of the usual variance has no Q²
_FLOOR = 1e-10  # standard deviation, in a step's unit, that keeps a constant step's density finite


class Remainders(torch.nn.Module):
    """The tensorised kriging of each modelled level's remainder, which completes its `Expansion`.

    Args:
        bases: fitted.
        coefficients: fitted.
        levels: those that are modelled.
        new_kernel: of R_x.
        method: `loo`, `full-loo`, or `none` to leave the remainder out.
        samples: of the length scales.

    Attributes:
        count: `(B,)` how many coefficients the top level keeps.
        scores: `(B, C)` the mean leave-one-out Q² with 0 to `C − 1` of them, if there was a choice.
    """

    bases: Bases
    coefficients: Coefficients

    def __init__(
        self,
        bases: Bases,
        coefficients: Coefficients,
        levels: range,
        new_kernel: Callable[[], Kernel],
        method: str,
        samples: int | None,
    ) -> None:
        super().__init__()
        self.__dict__.update(bases=bases, coefficients=coefficients)  # not as submodules
        self.levels, self.new_kernel, self.method, self.samples = levels, new_kernel, method, samples
        self.count, self.scores = bases.usable, bases.axes.new_zeros(len(bases.axes), 0)
        self.kriging: dict[int, Tensorised] = {}
        self.expansions: dict[int, Expansion] = {}
        self.on_top_grid: dict[int, Expansion] = {}

    def fit(self, choose: bool, rng: np.random.Generator) -> None:
        seed = rng.integers(2**62)  # the count that is chosen gets the search that it had in the trial
        if choose and self.bases.size and self.bases.curves[-1].size >= _FEWEST_RUNS:
            self.scores = self._trial(np.random.default_rng(seed))
            counts = torch.arange(self.bases.size + 1, device=self.count.device)
            self.count = snap(self.scores).masked_fill(counts > self.count[:, None], -torch.inf).argmax(-1)
        for level in self.levels:
            curves, remainder = self._curves(level), self._remainder(level)
            standard = snap(remainder / curves.own_scale)
            kriging = self._fitted(curves, gram_of(standard).mean(0), np.random.default_rng(seed))
            if self.method == "full-loo":
                filtered = decorrelated(standard, kriging.root(standard))
                kriging = self._new(curves, kriging.gram)
                kriging.fit_to_curves(np.random.default_rng(seed), self.samples, gram_of(filtered).mean(0))
            self._keep(level, kriging, remainder)

    def count_at(self, level: int) -> Tensor:
        """Return how many coefficients a level keeps. One below the top has the runs for them all."""
        return self.count if level == self.levels[-1] else self.bases.usable

    def left_out(self) -> tuple[Tensor, Tensor, Tensor]:
        """Return the `(B, n, T)` mean and variance of each top-level run given the others, and its noise."""
        top = self.levels[-1]
        curves, expansion = self.bases.curves[top], self.expansions[top]
        error_map, shares = self._left_out_errors(self.kriging[top])
        errors, variances = self.coefficients.left_out()
        own = errors - error_map @ self.coefficients.runs[top].y
        mean = curves.shift + curves.centred - error_map @ curves.centred - expansion.combine(own)
        variance = sum(expansion.variances(variances, shares, own), expansion.floor)
        noise = expansion.noise.expand_as(mean) if curves.noise is None else curves.noise
        rank = curves.rank.unsqueeze(-1)
        mean, variance, noise = (part.take_along_dim(rank, -2) for part in (mean, variance, noise))
        return mean, variance, noise

    def state(self) -> dict[str, Tensor]:
        learned = {f"{level}.{k}": v for level, part in self.kriging.items() for k, v in part.state().items()}
        return learned | {"count": self.count, "scores": self.scores}

    def restore(self, state: dict[str, Tensor]) -> None:
        self.count, self.scores = state["count"], state["scores"]
        for level in self.levels:
            curves, remainder = self._curves(level), self._remainder(level)
            kriging = self._new(curves, gram_of(snap(remainder / curves.own_scale)).mean(0))
            kriging.restore(section(state, str(level)))
            self._keep(level, kriging, remainder)

    def _trial(self, rng: np.random.Generator) -> Tensor:
        """Return the mean leave-one-out Q², (4.15), with each number of coefficients."""
        curves, top = self.bases.curves[-1], self.levels[-1]
        counts = [torch.full_like(self.count, count) for count in range(self.bases.size + 1)]
        grams = [gram_of(snap(self._remainder(top, count) / curves.scale)).mean(0) for count in counts]
        trials = self._left_out_errors(self._fitted(curves, torch.cat(grams), rng))[0].split(len(self.count))
        errors, scores = self.coefficients.left_out()[0], self.coefficients.runs[top].y

        def score(count: Tensor, error_map: Tensor) -> Tensor:
            shapes = curves.shapes(self.bases.leading(count)) / self.bases.draws
            return mean_q2(
                error_map @ curves.centred + (errors - error_map @ scores) @ shapes, curves.centred
            )

        return torch.stack(list(map(score, counts, trials)), -1)

    def _curves(self, level: int) -> Curves:
        curves = self.bases.curves[level]
        return curves if level == self.levels[-1] else curves.thinned(_MOST_LOWER_RUNS)

    def _axes(self, level: int) -> Tensor:
        return self.bases.leading(self.count_at(level))

    def _split(self, level: int, axes: Tensor) -> tuple[Tensor, Tensor]:
        """Return the `(B, n, J)` coefficients of the runs that are kriged, and their `(B, J, T)` shapes."""
        return self._curves(level).project(axes).y, self.bases.curves[level].shapes(axes)

    def _remainder(self, level: int, count: Tensor | None = None) -> Tensor:
        """Return `(S, B, n, T)` curves without their projection on each draw of the basis, (4.4)."""
        scores, shapes = self._split(level, self._axes(level) if count is None else self.bases.leading(count))
        by_draw = (self.bases.draws, self.bases.size)
        scores, shapes = scores.unflatten(-1, by_draw).movedim(-2, 0), shapes.unflatten(1, by_draw)
        return self._curves(level).centred - scores @ shapes.transpose(0, 1)

    def _new(self, curves: Curves, gram: Tensor) -> Tensorised:
        copies = len(gram) // len(curves.x)
        noise = None if curves.noise is None else snap(curves.noise.sqrt() / curves.own_scale).square()
        known = None if noise is None else noise.mean(-1).repeat(copies, 1)
        return Tensorised(curves.standard_x.repeat(copies, 1, 1), gram, known, self.new_kernel())

    def _fitted(self, curves: Curves, gram: Tensor, rng: np.random.Generator) -> Tensorised:
        kriging = self._new(curves, gram)
        if self.method == "none":
            kriging.leave_unfitted()
        else:
            kriging.fit_to_curves(rng, self.samples)
        return kriging

    def _left_out_errors(self, kriging: Tensorised) -> tuple[Tensor, Tensor]:
        """Return `Tensorised.left_out`. With no remainder, the mean of the other runs takes its place."""
        error_map, shares = kriging.left_out()
        if self.method != "none":
            return error_map, shares
        runs = shares.shape[-1]
        return (torch.full_like(shares, runs).diag_embed() - 1) / max(runs - 1, 1), shares

    def _keep(self, level: int, kriging: Tensorised, remainder: Tensor) -> None:
        curves, axes, draws = self._curves(level), self._axes(level), self.bases.draws
        scores, shapes = self._split(level, axes)
        root = kriging.root(remainder).transpose(0, 1).flatten(1, 2) / draws**0.5
        if curves.size == 1:  # nothing tells how the curve varies off the basis, so it may by a whole unit
            off_basis = (1 - axes.square().sum(-2, keepdim=True) / draws).clamp_min(0)
            root = curves.own_scale * off_basis.mean(-1, keepdim=True).sqrt()
        elif root.shape[-2] > root.shape[-1]:
            root = torch.linalg.qr(root, mode="r").R
        kriged = float(self.method != "none")
        if (given := self.bases.curves[level].noise) is None:
            own = kriging.noise_share()[:, None, None] * root.square().sum(-2, keepdim=True)
            noise = self.coefficients.noise(level) @ shapes.square() / draws + kriged * own
        else:
            noise = given.mean(-2, keepdim=True)
        kept = (kriged * curves.centred, kriged * scores, shapes, kriged * root)
        expansion = Expansion(curves.shift, *kept, noise, (_FLOOR * curves.own_scale).square(), draws)
        self.kriging[level], self.expansions[level] = kriging, expansion
        self.on_top_grid[level] = expansion.resampled(curves.grid, curves.top_grid)


def check_memory(bases: Bases, choose: bool) -> None:
    """Refuse a top level whose remainder, an exact GP for each number of coefficients, would not fit."""
    runs = bases.curves[-1].size
    counts = 1 + bases.size if choose else 1  # numbers of coefficients that are tried
    needed = memory.exact_bytes([runs], [_COPIES * len(bases.axes) * counts], _WORKING)
    remedy = "Fit fewer runs, or give the number of coefficients" if counts > 1 else "Fit fewer runs"
    memory.require(needed, bases.axes.device, f"The remainder of {runs:,} top-level curves", remedy)


def mean_q2(errors: Tensor, centred: Tensor) -> Tensor:
    """Return the mean over time of Q², from `(B, n, T)` errors. Steps where the runs agree do not count."""
    squares = centred.square().sum(-2)
    counted = squares > _STILL * squares.mean(-1, keepdim=True)
    unexplained = torch.where(counted, errors.square().sum(-2) / squares, 0.0)
    return 1 - unexplained.sum(-1) / counted.sum(-1).clamp_min(1)
