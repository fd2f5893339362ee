"""The points at which an exact level's prior is evaluated: inputs, with what the levels below give there."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from mfzoo.inference.loss import Selection
from mfzoo.kernels.observed import Observed


class Points(NamedTuple):
    """Where a GP is observed or predicted.

    Args:
        x: `(*extra, N, q, D)` inputs of the kernel.
        below: whatever the prior needs of the levels below there.
        along: `(*extra, N, q, 1 + D)` as in `Observed`, unless all points are values.
        runs: as in `Observed`.
        values_below: `(*extra, N, q)` mean of the level below, if `below` has derivatives of it instead.
    """

    x: Tensor
    below: Any = None
    along: Tensor | None = None
    runs: int | None = None
    values_below: Tensor | None = None

    def selected(self, selection: Selection) -> Observed:
        """Return the observations that a search takes, of which any subset must be of `whole_runs`."""
        x = selection.rows(self.x)
        along = None if self.along is None else selection.rows(self.along)
        runs = None if self.runs is None else self.runs * x.shape[-2] // self.x.shape[-2]
        return Observed(x, along, runs)

    def whole_runs(self, selection: Selection) -> Selection:
        """Return a subset of about as many rows that has all the derivatives of its runs: a cheaper one."""
        if self.runs is None or selection.runs is None:
            return selection
        each = self.x.shape[-2] // self.runs
        runs = (selection.runs[::each] // each).unique()
        derivatives = self.runs + runs[:, None] * (each - 1) + torch.arange(each - 1, device=runs.device)
        return selection._replace(runs=torch.cat([runs, derivatives.flatten()]))

    def for_each_sample(self) -> Observed:
        """Return the observations with an axis for the samples of the hyperparameters."""
        along = None if self.along is None else self.along.unsqueeze(-4)
        return Observed(self.x.unsqueeze(-4), along, self.runs)
