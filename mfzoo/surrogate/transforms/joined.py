"""The posteriors of separate models, each of some of the problems, as one."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from mfzoo.gp.posterior import Posterior

Groups = Sequence[Sequence[int]]  # the problems that each model has


def joined(values: Sequence[Tensor], groups: Groups, dim: int) -> Tensor:
    """Return each model's values in one tensor, with the problems in their own order along `dim`."""
    whole = torch.cat(list(values), dim)
    return whole.index_select(dim, torch.from_numpy(np.concatenate(groups).argsort()).to(whole.device))


def joined_mixtures(mixtures: Sequence[Sequence[Tensor]], groups: Groups) -> tuple[Tensor, Tensor, Tensor]:
    """Join `(S, N, ...)` weights and `(..., S, N, q)` means and variances. Padding has a weight of zero."""
    weights, means, variances = zip(*mixtures, strict=True)
    most = max(map(len, weights))
    padded = [torch.cat([each, each.new_zeros(most - len(each), *each.shape[1:])]) for each in weights]
    return joined(padded, groups, 1), _components(means, groups, -3), _components(variances, groups, -3)


def _components(values: Sequence[Tensor], groups: Groups, dim: int) -> Tensor:
    """Join values whose components lie along `dim`, and whose problems along the next."""
    index = torch.arange(max(each.shape[dim] for each in values), device=values[0].device)
    return joined([each.index_select(dim, index % each.shape[dim]) for each in values], groups, dim + 1)


class JoinedPosterior(Posterior):
    """Posteriors at the same points and level, side by side."""

    def __init__(self, parts: Sequence[Posterior], groups: Groups) -> None:
        self._parts, self._groups = parts, groups
        mixture = joined_mixtures([(part.weights, part.means, part.variances) for part in parts], groups)
        super().__init__(parts[0].depth, *mixture, _components([part.noise for part in parts], groups, -2))

    def covariance(self, other: Posterior) -> Tensor:
        return joined([a.covariance(b) for a, b in self._pairs(other)], self._groups, -3)

    def covariances(self, other: Posterior) -> Tensor:
        return _components([a.covariances(b) for a, b in self._pairs(other)], self._groups, -4)

    def _pairs(self, other: Posterior) -> list[tuple[Posterior, Posterior]]:
        assert isinstance(other, JoinedPosterior)
        return list(zip(self._parts, other._parts, strict=True))
