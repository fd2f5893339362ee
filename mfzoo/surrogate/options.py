"""The check of a model's options against their declared types."""

import math
import numbers
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any, Literal

from mfzoo.data.checks import is_whole
from mfzoo.errors import OptionError, unknown

LevelNoise = Literal["learned", "zero"] | float
LogInputs = list[str | Literal[0] | int] | str | None  # by name or by index; a plain `int` option is positive


def check_options(model: Any) -> None:
    """Raise `OptionError` unless each field of a dataclass has a value of its declared type."""
    for field in fields(model):
        value, hint = getattr(model, field.name), field.type
        if _conforms(value, hint):
            continue
        names = [name for name in _literals(hint) if isinstance(name, str)]
        if isinstance(value, str) and names:
            raise OptionError(unknown(field.name, value, names))
        shown = repr(value) if len(repr(value)) < 60 else f"this {type(value).__name__}"
        raise OptionError(f"The option {field.name} cannot be {shown}. It takes {_describe(hint)}.")


def check_own(kind: Any, options: Iterable[str], models: Mapping[str, Any]) -> None:
    """Refuse an option that the class `kind` lacks and others of these models have, and name those."""
    for option in options:
        takers = ", ".join(name for name, other in models.items() if _takes(other, option))
        if takers and not _takes(kind, option):
            raise OptionError(f"{kind.name} has no option {option!r}. Drop it, or choose among: {takers}.")


def _takes(kind: Any, option: str) -> bool:
    return any(field.name == option for field in fields(kind))


def _alternatives(hint: Any) -> tuple[Any, ...]:
    return typing.get_args(hint) if typing.get_origin(hint) in (typing.Union, types.UnionType) else (hint,)


def _conforms(value: Any, hint: Any) -> bool:
    return any(_is_a(value, alternative) for alternative in _alternatives(hint))


def _is_a(value: Any, hint: Any) -> bool:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Literal:
        return (isinstance(value, str) or is_whole(value, 0)) and value in arguments
    if origin is list:
        return isinstance(value, list | tuple) and all(_conforms(item, arguments[0]) for item in value)
    if hint is int:
        return is_whole(value, 1)
    if hint is float:
        return (
            isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf
        )
    return hint is Any or isinstance(value, origin or hint)


def _literals(hint: Any) -> list[str | int]:
    literals = [part for part in _alternatives(hint) if typing.get_origin(part) is Literal]
    return [name for literal in literals for name in typing.get_args(literal)]


def _describe(hint: Any) -> str:
    if hint == LogInputs:
        return "a list of the names or the indices of inputs"
    words: dict[Any, str] = {
        int: "a positive whole number",
        float: "a number that is not negative",
        type(None): "None",
        list: "a list with an entry for each level",
        Callable: "a function",
        bool: "true or false",
    }
    others = [typing.get_origin(part) or part for part in _alternatives(hint)]
    kinds = [words.get(part, f"a {part.__name__}") for part in others if part is not Literal]
    return ", or ".join([*map(repr, _literals(hint)), *kinds])
