"""Integration points: space-filling in a box, or drawn from the user's input distribution."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.acquisition.region import Box
from mfzoo.acquisition.request import as_rows
from mfzoo.data.dataset import Names
from mfzoo.errors import DataError, unknown

_FEWEST, _MOST = 256, 2048


def point_count(inputs: int, runs: int) -> int:
    """Return how many points to integrate over, so that `runs` new runs cannot cover them all."""
    return min(_MOST, max(_FEWEST, 64 * inputs, 8 * runs))


def integration_points(
    distribution: Any, box: Box, names: Names, count: int, rng: np.random.Generator
) -> Tensor:
    """Return at most `count` points of equal weight, in random order.

    Args:
        distribution: `None` for uniform on the box; `(n, d)` samples; one SciPy or torch distribution of all
            inputs; or a list, or a mapping by name, with such a distribution, a constant, or equally likely
            labels, for each.
    """
    if distribution is None:
        return box.from_unit(box.sobol(count, rng))
    if isinstance(distribution, Mapping):
        distribution = _by_name(distribution, names.inputs_or_numbers(len(box.low)))
    if _is_distribution(distribution):
        distribution = _draw(distribution, count, rng).reshape(count, -1)
    elif isinstance(distribution, list | tuple) and any(map(_is_distribution, distribution)):
        distribution = _independent(distribution, box.sobol(count, rng).cpu().numpy(), rng)
    samples = as_rows(distribution, len(box.low), names, box.low.device, "distribution")
    return samples[rng.permutation(len(samples))[:count].tolist()]


@contextmanager
def seeded(rng: np.random.Generator) -> Iterator[None]:
    """Seed torch's global generators, for code that takes no other, and put them back afterwards."""
    seed = int(rng.integers(2**62))
    with torch.random.fork_rng(range(torch.cuda.device_count()), device_type="cuda"), torch.device("cpu"):
        torch.default_generator.manual_seed(seed)
        torch.cuda.manual_seed_all(seed)
        yield


def _is_distribution(value: Any) -> bool:
    """Whether this is one of SciPy's older distributions (`rvs`), or one of its newer or torch's (`icdf`)."""
    return hasattr(type(value), "rvs") or hasattr(type(value), "icdf")


def _by_name(marginals: Mapping[str, Any], inputs: Sequence[str]) -> list[Any]:
    for name in marginals.keys() - set(inputs):
        raise DataError(f"distribution: {unknown('input', name, inputs)}")
    for name in set(inputs) - marginals.keys():
        raise DataError(f"distribution lacks {name}. Give it a distribution, or one value.")
    return [marginals[name] for name in inputs]


def _independent(marginals: Sequence[Any], unit: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    count, width = unit.shape
    if len(marginals) != width:
        raise DataError(
            f"distribution lists {len(marginals)} distribution(s) for {width} inputs. Give one for each."
        )
    columns = [_marginal(entry, column, rng) for entry, column in zip(marginals, unit.T, strict=True)]
    if any(column.size != count for column in columns):
        raise DataError(
            "Each entry of a distribution's list must be the distribution of one input, or one number."
        )
    return np.column_stack([column.ravel().astype(object) for column in columns])


def _marginal(entry: Any, probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if hasattr(entry, "ppf"):
        return entry.ppf(probabilities)  # quantiles keep the points space-filling
    if isinstance(entry, list | tuple) and entry and all(isinstance(label, str) for label in entry):
        return np.array(entry)[(probabilities * len(entry)).astype(int)]
    count = len(probabilities)
    return _draw(entry, count, rng) if _is_distribution(entry) else np.repeat(entry, count)


def _draw(distribution: Any, count: int, rng: np.random.Generator) -> np.ndarray:
    if isinstance(distribution, torch.distributions.Distribution):
        with seeded(rng):
            return distribution.sample(torch.Size([count])).cpu().numpy()
    if hasattr(distribution, "rvs"):
        return distribution.rvs(size=count, random_state=rng)
    return distribution.sample(count, rng=rng)
