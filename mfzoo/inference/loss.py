"""A loss over hyperparameters, evaluated for many members of many problems at once."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.inference.space import Space

# Entries of covariance matrices in one chunk of members: what a CPU's cache holds, or enough to fill a GPU.
_CPU_CHUNK, _GPU_CHUNK = 2**17, 2**26


def chunk_entries(device: torch.device) -> int:
    return _CPU_CHUNK if device.type == "cpu" else _GPU_CHUNK


class Selection(NamedTuple):
    """Which problem each member belongs to, and which of its runs count. `None` is all of them."""

    problems: Tensor | None = None
    runs: Tensor | None = None

    def whole(self, values: Tensor) -> Tensor:
        """Select from `(N, ...)`. A lone problem is left to broadcast."""
        return values if self.problems is None or len(values) == 1 else values[self.problems]

    def rows(self, values: Tensor) -> Tensor:
        """Select from `(N, n, ...)`."""
        return self.whole(values if self.runs is None else values[:, self.runs])

    def pairs(self, values: Tensor) -> Tensor:
        """Select from `(N, n, n)`."""
        return self.rows(values if self.runs is None else values[:, :, self.runs])


@dataclass(frozen=True)
class Loss:
    """A criterion as a function of coordinates in `space`.

    Args:
        criterion: gives the `(M,)` values of the members that were last assigned.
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

    def owners(self, members: int) -> Tensor:
        """Return the problem of each row of a flattened `(members, N)`."""
        return torch.arange(self.shape[0], device=self.device).repeat(members)

    @torch.no_grad()
    def __call__(self, points: Tensor) -> Tensor:
        """Return the `(K, N)` values at `(K, N, P)` points."""
        chunks = self._chunks(points.flatten(0, 1), self.owners(len(points)))
        values = torch.cat([self._evaluate(*chunk) for chunk in chunks])
        return values.nan_to_num(math.inf, math.inf, math.inf).view(points.shape[:2])

    def with_gradient(self, points: Tensor, problems: Tensor) -> tuple[Tensor, Tensor]:
        """Return the values and gradients at `(M, P)` points. A failure is infinite and flat."""
        results = [self._differentiate(*chunk) for chunk in self._chunks(points, problems)]
        values, gradients = (torch.cat(part) for part in zip(*results, strict=True))
        failed = ~(values + gradients.sum(-1)).isfinite()
        return values.masked_fill(failed, math.inf), gradients.masked_fill(failed.unsqueeze(-1), 0.0)

    def _chunks(self, points: Tensor, problems: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
        members = max(1, chunk_entries(self.device) // self.size**2)
        return zip(points.split(members), problems.split(members), strict=True)

    def _evaluate(self, points: Tensor, problems: Tensor) -> Tensor:
        self.space.assign(points)
        selections = [Selection(problems, runs) for runs in self.groups] or [Selection(problems)]
        first, *rest = map(self.criterion, selections)
        values = sum(rest, first) - self.space.user_log_prior(len(points))
        return values + (points * points).sum(-1) / 2 if self.with_prior else values

    @torch.enable_grad()
    def _differentiate(self, points: Tensor, problems: Tensor) -> tuple[Tensor, Tensor]:
        points = points.detach().requires_grad_()
        values = self._evaluate(points, problems)
        return values.detach(), torch.autograd.grad(values.sum(), points)[0]
