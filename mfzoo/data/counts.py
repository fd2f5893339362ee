"""The one check of a count or a seed, from Python, a flag or YAML."""

from numbers import Integral
from typing import Any

from mfzoo.errors import OptionError

_BEYOND = 2**63  # what a tensor cannot hold


def is_whole(value: Any, least: int) -> bool:
    """Tell whether this is a whole number, `least` or more. Neither `True` nor `2.0` is one."""
    return isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) < _BEYOND


def whole(value: Any, name: str, least: int) -> int:
    """Return the value of the option `name` as an `int`, or refuse it."""
    if not is_whole(value, least):
        limit = " and below 2**63" if isinstance(value, Integral) and int(value) >= _BEYOND else ""
        raise OptionError(f"{name} must be a whole number, {least} or more{limit}, not {value!r}.")
    return int(value)
