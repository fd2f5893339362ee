"""Checked access to the mappings of a YAML file, with errors that say where the fault is."""

import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import Any, TypeVar

from mfzoo.data.checks import is_whole
from mfzoo.errors import DataError, OptionError, unknown
from mfzoo.wording import one_line

T = TypeVar("T")
Default = TypeVar("Default")


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put `place` in front of any complaint about options or data."""
    try:
        yield
    except (OptionError, DataError) as error:
        raise type(error)(f"{place}: {error}") from None


class Keys:
    """A mapping that holds known keys only. A key set to null counts as absent."""

    def __init__(self, values: Any, known: Collection[str]) -> None:
        for key in mapping(values):
            if key not in known:
                raise OptionError(unknown("key", key, known))
        self.values = {key: value for key, value in values.items() if value is not None}

    def get(self, key: str, convert: Callable[[Any], T], default: Default) -> T | Default:
        return self.require(key, convert) if key in self.values else default

    def require(self, key: str, convert: Callable[[Any], T]) -> T:
        if key not in self.values:
            raise OptionError(f"The key `{key}` is missing. Add it.")
        return checked(key, convert, self.values[key])


def checked(key: str, convert: Callable[[Any], T], value: Any) -> T:
    """Convert one setting, from YAML or from Python. A complaint names its `key`."""
    with within(key):
        return convert(value)


def expect(holds: object, what: str, value: Any) -> None:
    if not holds:
        raise OptionError(f"expected {what}, not {value!r}.")


def mapping(value: Any) -> dict[str, Any]:
    expect(isinstance(value, Mapping), "`key: value` pairs", value)
    return {str(key): item for key, item in value.items()}


def text(value: Any) -> str:
    """Convert a name on one line. YAML reads some names as numbers."""
    expect(type(value) in (str, int, float), "a name (in YAML, put it in quotes)", value)
    expect(bool(words := one_line(value)) and words.isprintable(), "printable text", value)
    return words


def name(value: Any) -> str:
    """Convert a path, or a table's own word, whose inner spaces matter."""
    text(value)
    return str(value).strip()


def flag(value: Any) -> bool:
    expect(isinstance(value, bool), "true or false", value)
    return bool(value)


def is_number(value: Any) -> bool:
    """Whether it is a finite number, of Python's or of NumPy's."""
    is_real = isinstance(value, Real) and not isinstance(value, bool)
    return is_real and abs(value) < sys.float_info.max


def real(value: Any) -> float:
    expect(is_number(value), "a number", value)
    return float(value)


def positive(value: Any) -> float:
    expect(is_number(value) and value > 0, "a number above 0", value)
    return float(value)


def probability(value: Any) -> float:
    expect(0 < real(value) < 1, "a probability between 0 and 1, such as 0.9", value)
    return float(value)


def whole(least: int) -> Callable[[Any], int]:
    def convert(value: Any) -> int:
        expect(is_whole(value, least), f"a whole number, {least} or more", value)
        return int(value)

    return convert


def listed(convert: Callable[[Any], T]) -> Callable[[Any], tuple[T, ...]]:
    """Return a converter of a list that is not empty. A lone value is a list of one."""

    def convert_each(value: Any) -> tuple[T, ...]:
        expect(value != [], "one or more entries", value)
        return tuple(map(convert, value if isinstance(value, list) else [value]))

    return convert_each


def entries(convert: Callable[[Any], T]) -> Callable[[Any], tuple[T, ...]]:
    """Return a converter like `listed`, whose complaints give the entry's number."""

    def convert_each(value: Any) -> tuple[T, ...]:
        return tuple(numbered(*pair) for pair in enumerate(listed(lambda item: item)(value), start=1))

    def numbered(number: int, item: Any) -> T:
        with within(f"entry {number}"):
            return convert(item)

    return convert_each


def conditions(value: Any) -> dict[str, tuple[str, ...]]:
    """Convert the values wanted in each of a table's columns."""
    expect(value != {}, "a column and its values, such as {split: test}", value)
    return {column: listed(str)(wanted) for column, wanted in mapping(value).items()}


def corners(value: Any, width: int) -> tuple[tuple[float, ...], ...]:
    """Convert the lower and the upper corner of a box."""
    box = listed(listed(real))(value)
    what = f"a lower and an upper corner, as [[low, ...], [high, ...]], of {width} each"
    expect([len(corner) for corner in box] == [width, width], what, value)
    expect(all(low <= high for low, high in zip(*box, strict=True)), what, value)
    return box
