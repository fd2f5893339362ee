"""Sobol indices of a fitted model, with the uncertainty that its posterior leaves in them.

An index is a ratio of variances, each estimated by pick and freeze: the function is compared at points A, at
points B, and at A with one input taken from B. Joint samples at the thousands of points that this needs would
cost too much. So the posterior mean is a control variate: its variances come from a large design, and each
sample adds its own departure from them, measured on a small one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.stats import qmc

from mfzoo.data.checks import check_probability, checked_count, checked_seed
from mfzoo.errors import OptionError
from mfzoo.evaluation.metrics import Array, as_numpy
from mfzoo.evaluation.region import Region, as_points, predictions
from mfzoo.models import NestedCodes, Surrogate

_BLOCKS = 8  # parts of the large design, whose differences measure its error
_INPUTS_AT_ONCE = 3  # whose indices share one call for joint samples
_VALUES_AT_ONCE = 2**22


@dataclass(frozen=True)
class Shares:
    """Each input's share of the variance, as `(samples, *batch, d)` or `(samples, *batch, m, d)` values."""

    samples: Array

    @property
    def median(self) -> Array:
        return np.median(self.samples, 0)

    def interval(self, probability: float = 0.9) -> tuple[Array, Array]:
        """Return the lower and upper ends of the central interval."""
        check_probability(probability)
        lower, upper = np.quantile(self.samples, [(1 - probability) / 2, (1 + probability) / 2], axis=0)
        return lower, upper


@dataclass(frozen=True)
class SobolIndices:
    """How the variance of the top level splits among the inputs.

    Args:
        names: of the inputs.
        first: the share that each input explains alone.
        total: the share that it has a hand in, interactions included.
        variance: what they are shares of, in the shape of their samples.

    Example:
        >>> lower, upper = sobol_indices(model).first.interval(0.9)
    """

    names: tuple[str, ...]
    first: Shares
    total: Shares
    variance: Array

    def pooled(self, outputs: Any = slice(None)) -> "SobolIndices":
        """Return the shares of the summed variance of several outputs, as suits a curve.

        Args:
            outputs: a slice or a list of the indices of those to pool; by default all.

        Returns:
            Indices without the axis of outputs.

        Raises:
            OptionError: if there is one output only.

        Example:
            >>> whole_curve = sobol_indices(curve_model).pooled()
        """
        if self.variance.ndim < 3:
            raise OptionError("These indices are of one output, so there is nothing to pool.")
        variance = self.variance[..., outputs, :]
        first, total = (
            (shares.samples[..., outputs, :] * variance).sum(-2) for shares in (self.first, self.total)
        )
        return _indices(self.names, np.stack([first, total, variance.sum(-2)]))


@torch.no_grad()
def sobol_indices(model: Surrogate, bounds: Any = None, *, samples: int = 100, seed: int = 0) -> SobolIndices:
    """Return first-order and total Sobol indices, for inputs that are independent and uniform.

    Args:
        model: fitted. The indices are those of its top level, without noise.
        bounds: as in `suggest`; by default the range of the runs. A category's labels are equally likely.
        samples: how many samples of the posterior give the uncertainty.
        seed: the same seed gives the same indices.

    Returns:
        The indices `first` and `total`, each with its `samples`, `median` and `interval`.

    Raises:
        DataError: if the bounds do not suit the model.

    Example:
        >>> indices = sobol_indices(model)
        >>> total = dict(zip(indices.names, indices.total.median))
    """
    samples = checked_count("samples", samples, 2)
    region, rng = Region.of(model, bounds), np.random.default_rng(checked_seed(seed))
    width, varying = len(region.names), region.varying
    large, small = _sizes(model, len(varying))
    unit = qmc.Sobol(2 * width, rng=rng).random(large)
    pairs = region.from_unit(unit.reshape(large, 2, width).swapaxes(0, 1))
    blocks = [_of_mean(model, _design(part, varying)) for part in np.split(pairs, _BLOCKS, 1)]
    weights = rng.dirichlet(np.ones(_BLOCKS), samples)  # a Bayesian bootstrap
    found = np.einsum("sb,bk...->ks...", weights, np.stack(blocks))
    for start in range(0, len(varying), _INPUTS_AT_ONCE):
        group = slice(start, start + _INPUTS_AT_ONCE)
        design = _design(pairs[:, :small], varying[group])
        found[..., group] += _of_samples(model, design, samples, rng) - _of_mean(model, design)[:, None]
    variances = np.zeros((*found.shape[:-1], width))
    variances[..., varying] = found
    return _indices(region.names, variances)


def _sizes(model: Surrogate, inputs: int) -> tuple[int, int]:
    """Return how many pairs of points the large and the small design have: fewer where each costs more."""
    problems = model.data.layout.problems
    halvings = max((problems > 2) + (problems > 16), model.is_chain)
    large = 2 ** int(np.log2(2**15 / 2**halvings / (inputs + 2)))
    return int(np.clip(large, 256, 2048 >> halvings)), 64 >> halvings


def _design(pairs: Array, columns: list[int]) -> Array:
    """Return `(2 + k, n, d)` points: A, B, and then A with each of `k` columns taken from B."""
    a, b = pairs
    return np.stack([a, b, *(np.where(np.arange(a.shape[-1]) == column, b, a) for column in columns)])


def _of_samples(model: Surrogate, design: Array, count: int, rng: np.random.Generator) -> Array:
    x, found = as_points(model, design), []
    size = max(1, _VALUES_AT_ONCE // (len(x) * model.data.layout.problems))
    for start in range(0, count, size):
        paths = model.sample(x, min(size, count - start), seed=int(rng.integers(2**31)))
        found.append(_variances(model, as_numpy(paths), design.shape[1]))
    return np.concatenate(found, 1)


def _of_mean(model: Surrogate, design: Array) -> Array:
    if isinstance(model, NestedCodes):
        means = [_composed(model, design)]
    else:
        means = [as_numpy(each.mean) for each in predictions(model, design)]
    return _variances(model, np.concatenate(means, len(model.batch_shape)), design.shape[1])


def _composed(chain: NestedCodes, x: Array) -> Array:
    """Feed each code's mean to the next. It is near enough to the chain's mean, and needs no quadrature."""
    own = chain.own_inputs(as_points(chain, x))
    passed = own[0][..., :0]
    for code, inputs in zip(chain.codes, own, strict=True):
        mean = code.predict(torch.cat([passed, inputs], -1)).mean
        passed = mean.reshape(*inputs.shape[:-1], -1)
    return as_numpy(mean)


def _variances(model: Surrogate, values: Array, count: int) -> Array:
    """Return the `(3, ..., k)` first-order, total and whole variances, from the values on a design."""
    values = values.swapaxes(-1, -2) if model.data.layout.output_axis else values
    values = values.reshape(*values.shape[:-1], -1, count)
    values = values - values[..., :2, :].mean((-1, -2), keepdims=True)
    a, b, mixed = np.split(values, [1, 2], -2)
    # The estimators of Saltelli (2010) and of Jansen (1999).
    terms = b * (mixed - a), (mixed - a) ** 2 / 2, (a**2 + b**2) / 2
    return np.stack(np.broadcast_arrays(*(term.mean(-1) for term in terms)))


def _indices(names: tuple[str, ...], variances: Array) -> SobolIndices:
    whole = variances[2].clip(0)
    shares = np.divide(variances[:2], whole, out=np.zeros_like(variances[:2]), where=whole > 0)
    first, total = shares.clip(0, 1)
    return SobolIndices(names, Shares(np.minimum(first, total)), Shares(total), whole)
