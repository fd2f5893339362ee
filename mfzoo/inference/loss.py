"""A loss over hyperparameters, evaluated at many candidate values for many problems at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.inference.space import Space

# Entries of covariance matrices in one chunk: what a CPU's cache holds, or enough to fill a GPU.
_CPU_CHUNK, _GPU_CHUNK = 2**18, 2**26
_KEPT_BYTES = 30 * 2**20  # just under the most that glibc will adapt to


def chunk_entries(device: torch.device) -> int:
    """Return how many numbers one array of a chunk of work should hold."""
    if device.type != "cpu":
        return _GPU_CHUNK
    _keep_freed_memory()
    return _CPU_CHUNK


@cache
def _keep_freed_memory() -> None:
    """Free one large block, untouched.

    glibc hands memory back to the system beyond twice the largest block freed so far. Without this, each
    chunk's arrays are new pages, whose faults can cost more than the arithmetic.
    """
    torch.empty(_KEPT_BYTES, dtype=torch.uint8, device="cpu")


class Selection(NamedTuple):
    """Which problem each candidate belongs to, and which of its runs count. `None` is all of them."""

    problems: Tensor | None = None
    runs: Tensor | None = None

    def whole(self, values: Tensor) -> Tensor:
        """Select from `(N, ...)`. A lone problem is left to broadcast."""
        return values if self.problems is None or len(values) == 1 else values[self.problems]

    def rows(self, values: Tensor) -> Tensor:
        """Select from `(N, n, ...)`."""
        return self.whole(values) if self.runs is None else self._pick(values, self.runs)

    def pairs(self, values: Tensor) -> Tensor:
        """Select from `(N, n, n)`."""
        return self.whole(values) if self.runs is None else self._pick(values, self.runs[:, None], self.runs)

    def _pick(self, values: Tensor, *runs: Tensor) -> Tensor:
        """Index problems and runs at once, so that nothing of the other problems is copied."""
        if self.problems is None or len(values) == 1:
            return values[:, *runs]  # type: ignore[index]
        return values[self.problems.view(-1, *[1] * len(runs)), *runs]


@dataclass(frozen=True)
class Loss:
    """A criterion as a function of coordinates in `space`.

    Args:
        criterion: gives the values of the candidates that were last assigned. Their batch shape is `(M,)` or
            `(K, M)`, where the selection names `M` problems.
        space: the hyperparameters.
        shape: how many problems there are, and how many runs each has.
        device: where they are.
        with_prior: add minus the log prior, which in these coordinates is a standard normal.
        groups: sets of runs to take as independent of each other, if not all runs as one.
    """

    criterion: Callable[[Selection], Tensor]
    space: Space
    shape: tuple[int, int]
    device: torch.device
    with_prior: bool
    groups: Sequence[Tensor] = ()

    @property
    def size(self) -> int:
        """The order of the largest matrix."""
        return max(map(len, self.groups), default=self.shape[1])

    @property
    def total(self) -> int:
        """How many runs count."""
        return sum(map(len, self.groups)) or self.shape[1]

    def owners(self, candidates: int) -> Tensor:
        """Return the problem of each row of a flattened `(candidates, N)`."""
        return torch.arange(self.shape[0], device=self.device).repeat(candidates)

    @property
    def chunk(self) -> int:
        """How many candidates are evaluated at a time."""
        return max(1, chunk_entries(self.device) // self.size**2)

    @torch.no_grad()
    def __call__(self, points: Tensor, problems: Tensor | None = None) -> Tensor:
        """Return the `(K, M)` values at `(K, M, P)` points, of `(M,)` problems or by default of all."""
        problems = self.owners(1) if problems is None else problems
        # A chunk takes many points of few problems, which then share all that depends on the runs alone.
        width = max(1, self.chunk // len(points))
        blocks = zip(points.split(width, 1), problems.split(width), strict=True)
        values = torch.cat([self._values(*block) for block in blocks], 1)
        return values.nan_to_num_(math.inf, math.inf, math.inf)

    def with_gradient(self, points: Tensor, problems: Tensor) -> tuple[Tensor, Tensor]:
        """Return the values and gradients at `(M, P)` points. A failure is infinite and flat."""
        if len(points) > self.chunk:
            results = map(self.with_gradient, points.split(self.chunk), problems.split(self.chunk))
            values, gradients = map(torch.cat, zip(*results, strict=True))
            return values, gradients
        values, gradients = self._differentiate(points, problems)
        finite = (values + gradients.sum(-1)).abs_() < math.inf
        return values.where(finite, math.inf), gradients.where(finite.unsqueeze(-1), 0.0)

    def _values(self, points: Tensor, problems: Tensor) -> Tensor:
        parts = []
        for part in points.tensor_split(-(-len(points) // self.chunk)):
            self.space.of(problems).assign(part)
            parts.append(self._evaluate(problems, part.shape[:-1]))
        return self._with_prior(torch.cat(parts), points)

    def _differentiate(self, points: Tensor, problems: Tensor) -> tuple[Tensor, Tensor]:
        space = self.space.of(problems)
        hyperparameters, slopes = space.values_and_slopes(points)
        with torch.enable_grad():
            self.space.put(hyperparameters.requires_grad_())
            values = self._evaluate(problems, problems.shape)
        (gradients,) = torch.autograd.grad(values, hyperparameters, torch.ones_like(values))
        gradients = space.by_coordinate(gradients * slopes)
        return self._with_prior(values.detach(), points), gradients + points if self.with_prior else gradients

    def _evaluate(self, problems: Tensor, batch_shape: torch.Size) -> Tensor:
        selections = [Selection(problems, runs) for runs in self.groups] or [Selection(problems)]
        first, *rest = map(self.criterion, selections)
        return sum((-density for density in self.space.user_log_priors(batch_shape)), sum(rest, first))

    def _with_prior(self, values: Tensor, points: Tensor) -> Tensor:
        return values.add(torch.linalg.vecdot(points, points), alpha=0.5) if self.with_prior else values
