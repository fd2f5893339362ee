"""Converters of a campaign's names and ranges, in the manner of `data/keys.py`."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from mfzoo.data.keys import checked, expect, is_number
from mfzoo.errors import OptionError


def keyword(value: Any) -> str:
    """Convert a name that a simulator or a journal will see, and so may be no number."""
    fits = isinstance(value, str) and value.strip() and value.isprintable()
    expect(fits, "a name on one line (in YAML, put it in quotes)", value)
    return str(value).strip()


def keywords(value: Any) -> tuple[str, ...]:
    """Convert one such name, or a list of them, which may be empty."""
    return tuple(map(keyword, value if isinstance(value, list | tuple) else [value]))


def ranges(value: Any) -> dict[str, tuple[float, float]]:
    """Convert each input's lowest and highest value, or the one value to hold it at."""
    expect(isinstance(value, Mapping) and value, "ranges by name, as in {mach: [0.2, 0.8]}", value)
    distinct(keywords(list(value)), "input")
    bounds = {keyword(key): checked(key, _range, ends) for key, ends in value.items()}
    if all(low == high for low, high in bounds.values()):
        raise OptionError("every input is constant, so there is nothing to choose. Widen one.")
    return bounds


def distinct(values: Iterable[str], kind: str) -> None:
    for value, uses in Counter(values).most_common(1):
        if uses > 1:
            raise OptionError(f"The name {value!r} is used twice. Give each {kind} a name of its own.")


def _range(value: Any) -> tuple[float, float]:
    ends = list(value) if isinstance(value, Iterable) and not isinstance(value, Mapping) else [value] * 2
    fits = len(ends) == 2 and all(map(is_number, ends)) and ends[0] <= ends[1]
    expect(fits, "[low, high] with the lower number first, or one number", value)
    return float(ends[0]), float(ends[1])
