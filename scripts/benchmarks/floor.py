"""The floor under a fit's time: the same factorisations by SciPy's LAPACK, with nothing around them."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from time import perf_counter
from typing import Any
from unittest.mock import patch

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri
from torch import Tensor

from mfzoo.inference import objectives, regression

_REPEATS, _BUSY_ENTRIES = 3, 10**5  # small matrices are timed by the batch

Work = Counter[tuple[str, int]]  # how many matrices, by routine and order


@contextmanager
def counting() -> Iterator[Work]:
    """Count the Cholesky factorisations and the inverses that exact levels make meanwhile."""
    work: Work = Counter()

    def counted(routine: str, function: Callable[[Tensor], Any]) -> Callable[[Tensor], Any]:
        def call(matrices: Tensor) -> Any:
            work[routine, matrices.shape[-1]] += matrices.shape[:-2].numel()
            return function(matrices)

        return call

    with (
        patch.object(regression, "cholesky", counted("cholesky", vars(regression)["cholesky"])),
        patch.object(objectives, "inverse_from", counted("inverse", vars(objectives)["inverse_from"])),
    ):
        yield work


def seconds(work: Work) -> float:
    return sum(count * _each(order)[routine] for (routine, order), count in work.items())


@cache
def _each(order: int) -> dict[str, float]:
    """Return each routine's least time for one matrix. Both work in place, so no copy is timed."""
    line = np.linspace(0, 1, order)
    matrix = np.exp(-abs(line - line[:, None])) + np.eye(order)
    times = []
    for _ in range(_REPEATS):
        batch = [matrix.copy("F") for _ in range(max(1, _BUSY_ENTRIES // order**2))]
        start = perf_counter()
        factors = [dpotrf(each, lower=True, clean=False, overwrite_a=True)[0] for each in batch]
        middle = perf_counter()
        for factor in factors:
            dpotri(factor, lower=True, overwrite_c=True)
        times.append(np.diff([start, middle, perf_counter()]) / len(batch))
    return dict(zip(("cholesky", "inverse"), np.min(times, axis=0).tolist(), strict=True))
