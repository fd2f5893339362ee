"""The rows of a GP's matrix when its runs have gradients: the values, and then the partial derivatives."""

from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.data.scaling import Derivatives
from mfzoo.inference.linalg import add_diagonal
from mfzoo.inference.regression import INDISPENSABLE


class ObservedRows(NamedTuple):
    """`R = n + G` observations of each of `N` problems.

    Args:
        x: `(N, R, d)` inputs.
        along: `(N, R, 1 + d)` what is observed there; see `Observed`.
        values: `(N, R)`.
        run: `(N, R)` the run that each belongs to.
        rows: `(N, n, 1 + d)` each run's rows, that of its value first, and −1 for those that it lacks.
    """

    x: Tensor
    along: Tensor
    values: Tensor
    run: Tensor
    rows: Tensor

    @classmethod
    def of(cls, x: Tensor, y: Tensor, derivatives: Derivatives) -> "ObservedRows":
        (problems, runs, width), count = x.shape, derivatives.run.shape[-1]
        run = torch.cat([torch.arange(runs, device=x.device).expand(problems, -1), derivatives.run], -1)
        place = torch.cat([torch.zeros_like(run[:, :runs]), derivatives.column + 1], -1)
        known = torch.cat([torch.ones_like(y, dtype=torch.bool), derivatives.known], -1)
        row = torch.arange(runs + count, device=x.device).where(known, -1)
        rows = run.new_full((problems, runs * (1 + width)), -1).scatter(-1, run * (1 + width) + place, row)
        return cls(
            x.take_along_dim(run.unsqueeze(-1), -2),
            (torch.nn.functional.one_hot(place, 1 + width) * known.unsqueeze(-1)).to(x.dtype),
            torch.cat([y, derivatives.values], -1),
            run,
            rows.view(problems, runs, -1),
        )

    def regular_runs(self) -> int | None:
        """Return the number of runs if all have equally many derivatives, as `Observed.runs` needs."""
        counts = (self.rows >= 0).sum(-1)
        return counts.shape[-1] if (counts * counts.shape[-1] == self.run.shape[-1]).all() else None

    def left_out(self, alpha: Tensor, precision: Tensor, prior: Tensor) -> tuple[Tensor, Tensor]:
        """Return the `(S, N, n)` error and variance of each run's value, given neither it nor its gradient.

        The errors of a block of rows are its block of the precision, inverted, times its α.

        Args:
            alpha: `(S, N, R)`.
            precision: `(S, N, R, R)`.
            prior: `(S, N, R)` prior variances, by which a run that the others cannot predict gets a vast one.
        """
        rows, present = self.rows.clamp_min(0), self.rows >= 0
        problems = torch.arange(len(rows), device=rows.device).view(-1, 1, 1)
        blocks = precision[:, problems.unsqueeze(-1), rows.unsqueeze(-1), rows.unsqueeze(-2)]
        blocks = blocks * (present.unsqueeze(-1) & present.unsqueeze(-2))
        blocks = add_diagonal(blocks, (INDISPENSABLE / prior[:, problems, rows]).where(present, 1.0))
        weights = torch.linalg.inv_ex(blocks).inverse[..., 0]
        return (weights * alpha[:, problems, rows]).sum(-1), weights[..., 0].abs()
