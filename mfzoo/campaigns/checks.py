"""Checks of a campaign's settings, which are the same from Python and from YAML."""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import Any

from mfzoo.errors import OptionError


def expect(holds: object, key: str, what: str, value: Any) -> None:
    if not holds:
        raise OptionError(f"`{key}` must be {what}, not {value!r}.")


def positive(value: Any, key: str) -> float:
    expect(_is_number(value) and value > 0, key, "a number above 0", value)
    return float(value)


def whole(value: Any, key: str, least: int) -> int:
    fits = isinstance(value, Integral) and _is_number(value) and int(value) >= least
    expect(fits, key, f"a whole number, {least} or more", value)
    return int(value)


def name(value: Any, key: str) -> str:
    fits = isinstance(value, str) and value.strip() and value.isprintable()
    expect(fits, key, "a name on one line (in YAML, put it in quotes)", value)
    return str(value).strip()


def names(value: Any, key: str) -> tuple[str, ...]:
    """Convert one name, or a list of them."""
    return tuple(name(each, key) for each in (value if isinstance(value, list | tuple) else [value]))


def ranges(value: Any) -> dict[str, tuple[float, float]]:
    """Convert each input's lowest and highest value, or the one value to hold it at."""
    expect(isinstance(value, Mapping) and value, "bounds", "ranges by name, as in {mach: [0.2, 0.8]}", value)
    distinct(names(list(value), "bounds"), "input")
    bounds = {name(key, "bounds"): _range(ends, f"bounds.{key}") for key, ends in value.items()}
    if all(low == high for low, high in bounds.values()):
        raise OptionError("`bounds` holds every input constant, so there is nothing to choose. Widen one.")
    return bounds


def distinct(values: Iterable[str], kind: str) -> None:
    for value, uses in Counter(values).most_common(1):
        if uses > 1:
            raise OptionError(f"The name {value!r} is used twice. Give each {kind} a name of its own.")


def _range(value: Any, key: str) -> tuple[float, float]:
    ends = list(value) if isinstance(value, Iterable) and not isinstance(value, Mapping) else [value] * 2
    fits = len(ends) == 2 and all(map(_is_number, ends)) and ends[0] <= ends[1]
    expect(fits, key, "[low, high] with the lower number first, or one number", value)
    return float(ends[0]), float(ends[1])


def _is_number(value: Any) -> bool:
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    return is_real and abs(value) < sys.float_info.max
