"""Telling pandas' objects from others without importing it, which takes a quarter of torch's time."""

import sys
from typing import TYPE_CHECKING, Any, TypeGuard

import numpy as np

if TYPE_CHECKING:
    from pandas import DataFrame, Series


def is_frame(value: object) -> "TypeGuard[DataFrame]":
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def is_series(value: object) -> "TypeGuard[Series]":
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series)


def is_na(values: Any) -> Any:
    """Return `pandas.isna`. Without pandas there are none of its own marks, and only NaN and None."""
    if "pandas" in sys.modules:
        return sys.modules["pandas"].isna(values)
    cells = np.asarray(values)
    found = (cells != cells) | np.equal(cells, None) if cells.dtype == object else cells != cells  # type: ignore[call-overload]
    return bool(found) if found.ndim == 0 else found
