"""The option `times`, which marks the outputs as curves."""

from typing import Any

import numpy as np
from torch import Tensor

from mfzoo.errors import OptionError

TIMES_FORM = "Give one rising list of numbers for all levels, or a list of them with one for each level."


def as_lists(times: Any) -> Any:
    """Return the option `times` as plain lists, which a model file can hold."""
    if times is None:
        return None
    try:
        several = np.ndim(next(iter(times))) > 0
        grids = [_as_grid(grid) for grid in (times if several else [times])]
    except (TypeError, ValueError, StopIteration) as error:
        raise OptionError(f"times cannot be used: {str(error) or 'it is empty'}. {TIMES_FORM}") from None
    return grids if several else grids[0]


def _as_grid(values: Any) -> list[float]:
    grid = np.asarray(values.detach().cpu() if isinstance(values, Tensor) else values)
    if grid.ndim != 1 or len(grid) == 0 or grid.dtype.kind not in "iuf" or not np.isfinite(grid).all():
        raise ValueError("a grid is not a list of finite numbers")
    if len(falls := np.flatnonzero(grid[1:] <= grid[:-1])):
        raise ValueError(f"{grid[falls[0] + 1]:g} follows {grid[falls[0]]:g}")
    return grid.astype(float).tolist()
