"""The one check of a count, a seed, a probability or an index, from Python, a flag or YAML."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

from mfzoo.errors import OptionError, unknown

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


def check_probability(probability: float) -> None:
    if not 0 < probability < 1:
        raise OptionError(f"A probability lies strictly between 0 and 1, such as 0.9; got {probability}.")


def index_of(kind: str, given: Any, names: Sequence[str]) -> int:
    """Return the place of what is given by its name, or by its index from either end."""
    if is_whole(given, -len(names)) and given < len(names):
        return int(given) % len(names)
    if not isinstance(given, str) or given not in names:
        raise OptionError(unknown(kind, given, names))
    return names.index(given)
