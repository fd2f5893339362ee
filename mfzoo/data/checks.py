"""The checks on a value that comes from Python, a flag or YAML.

A converter returns the value in its proper type, or says what it expected. `checked` names the setting.
"""

import sys
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any, TypeVar

from mfzoo.errors import DataError, OptionError, unknown
from mfzoo.wording import one_line

T = TypeVar("T")
Default = TypeVar("Default")
_BEYOND = 2**63  # what a tensor cannot hold


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put `place` in front of any complaint about options or data."""
    try:
        yield
    except (OptionError, DataError) as error:
        raise type(error)(f"{place}: {error}") from None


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
    """Convert a number, or an array or a tensor that holds one."""
    expect(hasattr(value, "__float__") and 0 < value < 1, "a probability between 0 and 1, such as 0.9", value)
    return float(value)


def check_probability(value: Any) -> None:
    checked("probability", probability, value)


def is_whole(value: Any, least: int) -> bool:
    """Tell whether this is a whole number, `least` or more. Neither `True` nor `2.0` is one."""
    return isinstance(value, Integral) and not isinstance(value, bool) and least <= int(value) < _BEYOND


def whole(least: int) -> Callable[[Any], int]:
    def convert(value: Any) -> int:
        limit = " and below 2**63" if isinstance(value, Integral) and int(value) >= _BEYOND else ""
        expect(is_whole(value, least), f"a whole number, {least} or more{limit}", value)
        return int(value)

    return convert


def checked_count(name: str, value: Any, least: int = 1) -> int:
    """Convert a function's argument that must be a whole number."""
    try:
        return whole(least)(value)
    except OptionError as error:
        raise OptionError(f"{name} must be{str(error).removeprefix('expected')}") from None


def checked_seed(seed: Any) -> int:
    return checked_count("seed", seed, 0)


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


def index_of(kind: str, given: Any, names: Sequence[str]) -> int:
    """Return the place of what is given by its name, or by its index from either end."""
    if is_whole(given, -len(names)) and given < len(names):
        return int(given) % len(names)
    if not isinstance(given, str) or given not in names:
        raise OptionError(unknown(kind, given, names))
    return names.index(given)


class Keys:
    """A YAML mapping that holds known keys only. A key set to null counts as absent."""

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
