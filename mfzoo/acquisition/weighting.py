"""The points at which predictions matter: spread over a box, or drawn from the user's input distribution."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.acquisition.region import Box
from mfzoo.acquisition.request import as_rows
from mfzoo.data.dataset import Names
from mfzoo.errors import DataError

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
            inputs; or a list with such a distribution, a constant, or equally likely labels, for each.
    """
    if distribution is None:
        return box.stretch(box.sobol(count, rng))
    if _is_law(distribution):
        distribution = _draw(distribution, count, rng).reshape(count, -1)
    elif isinstance(distribution, list | tuple) and any(map(_is_law, distribution)):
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


def _is_law(value: Any) -> bool:
    """Whether this is one of SciPy's older distributions (`rvs`), or one of its newer or torch's (`icdf`)."""
    return hasattr(type(value), "rvs") or hasattr(type(value), "icdf")


def _independent(laws: Sequence[Any], unit: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    count, width = unit.shape
    if len(laws) != width:
        raise DataError(f"distribution lists {len(laws)} law(s) for {width} inputs. Give one for each.")
    columns = [_marginal(law, shares, rng) for law, shares in zip(laws, unit.T, strict=True)]
    if any(column.size != count for column in columns):
        raise DataError("Each entry of a distribution's list must be the law of one input, or one number.")
    return np.column_stack([column.ravel().astype(object) for column in columns])


def _marginal(law: Any, shares: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    if hasattr(law, "ppf"):
        return law.ppf(shares)  # quantiles keep the evenness of the shares
    if isinstance(law, list | tuple) and law and all(isinstance(label, str) for label in law):
        return np.array(law)[(shares * len(law)).astype(int)]
    return _draw(law, len(shares), rng) if _is_law(law) else np.repeat(law, len(shares))


def _draw(law: Any, count: int, rng: np.random.Generator) -> np.ndarray:
    if isinstance(law, torch.distributions.Distribution):
        with seeded(rng):
            return law.sample(torch.Size([count])).cpu().numpy()
    return law.rvs(size=count, random_state=rng) if hasattr(law, "rvs") else law.sample(count, rng=rng)
