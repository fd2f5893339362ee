"""Checked access to the mappings of a YAML file."""

from collections.abc import Callable, Collection
from typing import Any, TypeVar

from mfzoo.data.checks import checked, mapping
from mfzoo.errors import OptionError, unknown

T = TypeVar("T")
Default = TypeVar("Default")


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
