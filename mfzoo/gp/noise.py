"""Observation noise: a learned variance for each level whose runs came with none."""

from collections.abc import Sequence

import gpytorch
import torch
from torch import Tensor

from mfzoo.data.scaling import StandardRuns
from mfzoo.inference.linalg import matvec
from mfzoo.inference.loss import Selection


class Noise(gpytorch.Module):
    """The noise of the runs of one or several levels, laid end to end.

    Args:
        levels: their runs.
        typical: `(N,)` variance of a new run, if not the mean of those given.
    """

    def __init__(self, levels: Sequence[StandardRuns], typical: Tensor | None = None) -> None:
        super().__init__()
        self.learned = [index for index, runs in enumerate(levels) if runs.noise is None]
        known = [torch.zeros_like(runs.y) if runs.noise is None else runs.noise for runs in levels]
        level = torch.cat([torch.full_like(runs.y[:1], index) for index, runs in enumerate(levels)], -1)
        self.given = torch.cat(known, -1)
        self._typical = [variances.mean(-1) if typical is None else typical for variances in known]
        self._membership = (level.unsqueeze(-1) == level.new_tensor(self.learned)).to(level.dtype)
        self.log_noise = torch.nn.Parameter(level.new_zeros(len(self.learned)))

    def at_runs(self, selection: Selection, log_noise: Tensor | None = None) -> Tensor:
        """Return the `(..., n)` variances of the runs, by default at the module's own parameter."""
        learned = (self.log_noise if log_noise is None else log_noise).exp()
        return selection.rows(self.given) + matvec(selection.rows(self._membership), learned)

    def at_new_run(self, level: int = 0) -> Tensor:
        """Return the `(S, N)` variance of a new run: the learned one, or the mean of those given."""
        if level in self.learned:
            return self.log_noise[..., self.learned.index(level)].exp()
        return self._typical[level].expand(self.log_noise.shape[:-1])
