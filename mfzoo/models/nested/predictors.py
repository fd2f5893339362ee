"""Three ways to carry the codes' uncertainty down a chain (Marque-Pucheu, propositions 2.1, 3.3 and 3.4).

Each output of each code is one of `J` independent sources of error. Tensors are in the user's units.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from mfzoo.gp.propagation import gaussian_nodes
from mfzoo.inference.linalg import add_diagonal
from mfzoo.inference.loss import chunk_entries
from mfzoo.models.nested.analytic import in_closed_form
from mfzoo.models.nested.code import Code, joined
from mfzoo.surrogate.conditioning import noisy_factor

_NODES = {1: 96}  # by the number of uncertain values; those of negligible weight are dropped
_MANY_NODES = 256
_BLUR = 0.6  # the width given to a node, as a share of the gap to its neighbours


class ChainMixture(NamedTuple):
    """A mixture of Gaussians at each point, and how much of it moves with each source.

    Args:
        weights: `(K,)`.
        means: `(K, ..., q, m)`.
        variances: the same shape.
        loadings: `(..., q, m, J)` covariances with the sources, each taken to have unit variance.
    """

    weights: Tensor
    means: Tensor
    variances: Tensor
    loadings: Tensor

    @classmethod
    def gaussian(cls, mean: Tensor, variance: Tensor, loadings: Tensor) -> "ChainMixture":
        return cls(mean.new_ones(1), mean[None], variance[None], loadings)

    @classmethod
    def joining(cls, mixtures: Sequence["ChainMixture"]) -> "ChainMixture":
        """Return the distribution at the points of all of these."""
        weights, means, variances, loadings = zip(*mixtures, strict=True)
        return cls(weights[0], torch.cat(means, -2), torch.cat(variances, -2), torch.cat(loadings, -3))

    @property
    def mean(self) -> Tensor:
        return self.means[0] + _average(self.weights, self.means - self.means[0])

    @property
    def variance(self) -> Tensor:
        return _average(self.weights, self.variances + (self.means - self.mean).square())

    @property
    def remainder(self) -> Tensor:
        """The variance that is not linear in any source, because a code bends within the error it is fed."""
        return (self.variance - self.loadings.square().sum(-1)).clamp_min(0)


# From a code, its inputs and the covariance of those passed on: the mean, the whole variance, the code's own
# part in it, and the slopes.
Step = Callable[[Code, Tensor, Tensor, bool], tuple[Tensor, Tensor, Tensor, Tensor]]


def linearised(codes: Sequence[Code], own: Sequence[Tensor], noise: bool = False) -> ChainMixture:
    """Return the Gaussian of (3.3) and (3.4), given the `(..., q, d)` inputs that are each code's own."""
    return _step_by_step(_tangent, codes, own, noise)


def analytic(codes: Sequence[Code], own: Sequence[Tensor], noise: bool = False) -> ChainMixture:
    """Return the Gaussian with the moments of appendix D. A third code takes its inputs as Gaussian."""
    return _step_by_step(in_closed_form, codes, own, noise)


def quadrature(codes: Sequence[Code], own: Sequence[Tensor], noise: bool, count: int | None) -> ChainMixture:
    """Return the mixture over the errors of all codes but the last, with the moments (2.15) and (2.16)."""
    sizes = [code.num_outputs for code in codes[:-1]]
    nodes, weights, neighbours = (
        torch.tensor(part, device=own[0].device) for part in rule(sum(sizes), count)
    )
    means, variances = codes[0].gaussian(own[0], noise)
    for code, x, errors in zip(codes[1:], own[1:], nodes.split(sizes, -1), strict=True):
        errors = errors.reshape(len(nodes), *[1] * (x.ndim - 1), -1)
        means, variances = code.gaussian(joined(means + variances.sqrt() * errors, x), noise)
    carried = (means - means[0]).movedim(0, -1) @ (weights.unsqueeze(-1) * nodes)
    loadings = torch.cat([carried, _average(weights, variances).sqrt().diag_embed()], -1)
    return _smoothed(ChainMixture(weights, means, variances, loadings), neighbours)


def draw(
    codes: Sequence[Code], own: Sequence[Tensor], count: int, noise: bool, rng: np.random.Generator
) -> Tensor:
    """Return `(count, ..., q, m)` joint samples: each code's, at the samples of the one before it."""

    def at(code: Code, z: Tensor, copies: int) -> Tensor:
        moments = code.moments(z)
        normal = z.new_tensor(rng.standard_normal((copies, *moments.mean.shape[1:], 1)))
        return (moments.mean + (noisy_factor(moments, moments.noise * noise) @ normal).squeeze(-1)).mT

    paths = at(codes[0], own[0][None], count)
    for code, x in zip(codes[1:], own[1:], strict=False):
        size = max(1, 8 * chunk_entries(x.device) // (code.width * max(1, x.shape[-2])))
        paths = torch.cat([at(code, z, len(z)) for z in joined(paths, x).split(size)])
    return paths


@cache
def rule(sources: int, count: int | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return nodes and weights for standard normal errors, and the indices of each node's nearest others."""
    nodes, weights = gaussian_nodes(sources, count or _NODES.get(sources, _MANY_NODES))
    ranks = range(2, min(2 * sources + 1, len(nodes)) + 1)
    return nodes, weights, np.asarray(KDTree(nodes).query(nodes, k=list(ranks))[1])


def _smoothed(mixture: ChainMixture, neighbours: Tensor) -> ChainMixture:
    """Widen each node to meet its neighbours, and draw all in so that the mean and variance stay the same.

    Where the last code is well known, bare nodes would be spikes, with coarse quantiles and no density.
    """
    mean = mixture.mean
    departures = mixture.means - mean
    gaps = (departures[neighbours.T] - departures).square().mean(0)
    variance = _average(mixture.weights, departures.square()) + 1e-30 * mixture.variance
    share = _BLUR**2 * _average(mixture.weights, gaps) / variance
    eased = 1 / (1 + share)  # so that some variance is left however far apart the nodes are
    return mixture._replace(
        means=mean + eased.sqrt() * departures, variances=mixture.variances + eased * _BLUR**2 * gaps
    )


def _step_by_step(step: Step, codes: Sequence[Code], own: Sequence[Tensor], noise: bool) -> ChainMixture:
    mean, variance = codes[0].gaussian(own[0], noise)
    mixture = ChainMixture.gaussian(mean, variance, variance.sqrt().diag_embed())
    for code, x in zip(codes[1:], own[1:], strict=True):
        covariance = add_diagonal(mixture.loadings @ mixture.loadings.mT, mixture.remainder)
        mean, variance, added, slopes = step(code, joined(mixture.mean, x), covariance, noise)
        mixture = ChainMixture.gaussian(
            mean, variance, torch.cat([slopes @ mixture.loadings, added.sqrt().diag_embed()], -1)
        )
    return mixture


def _tangent(code: Code, z: Tensor, covariance: Tensor, noise: bool) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    (mean, own), slopes = code.gaussian(z, noise), code.slopes(z, covariance.shape[-1])
    return mean, own + ((slopes @ covariance) * slopes).sum(-1), own, slopes


def _average(weights: Tensor, values: Tensor) -> Tensor:
    return values.movedim(0, -1) @ weights
