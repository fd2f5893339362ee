"""Observation noise: a learned variance for each level whose runs came with none."""

from collections.abc import Sequence

import gpytorch
import torch
from torch import Tensor

from mfzoo.data.scaling import Derivatives, StandardRuns
from mfzoo.inference.linalg import matvec
from mfzoo.inference.loss import Selection

_MOST_SHARE = 0.1**2
_FLAT = 1e-6  # a mean square of standardised derivatives that shows no slope


class Noise(gpytorch.Module):
    """The noise of the runs of one or several levels, laid end to end.

    The partial derivatives of a lone level follow its runs. Their noise is always learned, in two parts: one
    that is the same for all, and one in proportion to each, as the error of an adjoint solver often is.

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
        if (derivatives := levels[0].derivatives) is not None:
            self._add(derivatives)
        self.count = self._membership.shape[-1]  # of the learned variances
        self.log_noise = torch.nn.Parameter(level.new_zeros(self.count))

    def at_runs(self, selection: Selection, log_noise: Tensor | None = None) -> Tensor:
        """Return the `(..., n)` variances of the observations, by default at the module's own parameter."""
        learned = self._variances(self.log_noise if log_noise is None else log_noise)
        return selection.rows(self.given) + matvec(selection.rows(self._membership), learned)

    def at_new_run(self, level: int = 0) -> Tensor:
        """Return the `(S, N)` variance of a new run: the learned one, or the mean of those given."""
        if level in self.learned:
            return self.log_noise[..., self.learned.index(level)].exp()
        return self._typical[level].expand(self.log_noise.shape[:-1])

    def of_gradients(self) -> Tensor:
        """Return the `(S, N)` standard deviation of the derivatives' noise, as a share of their size."""
        return self._variances(self.log_noise)[..., len(self.learned) :].sum(-1).sqrt()

    def _variances(self, log_noise: Tensor) -> Tensor:
        """The part in proportion is bounded. It takes each derivative at its observed size, so if it were
        large, every small one would pass for exact."""
        variances = log_noise.exp()
        if self.count == len(self.learned):
            return variances
        others, share = variances.tensor_split([-1], -1)
        return torch.cat([others, share / (1 + share / _MOST_SHARE)], -1)

    def _add(self, derivatives: Derivatives) -> None:
        squares, pad = derivatives.values.square(), torch.nn.functional.pad
        mean = squares.sum(-1, keepdim=True) / derivatives.known.sum(-1, keepdim=True).clamp_min(1)
        parts = torch.stack([mean.clamp_min(_FLAT).expand_as(squares), squares], -1)
        self.given = torch.cat([self.given, (~derivatives.known).to(squares.dtype)], -1)
        of_runs = pad(self._membership, (0, 2)).expand(len(squares), -1, -1)
        self._membership = torch.cat(
            [of_runs, pad(parts * derivatives.known.unsqueeze(-1), (len(self.learned), 0))], -2
        )
