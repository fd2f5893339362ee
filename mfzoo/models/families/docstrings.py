"""A model's docstring lists all its options, though those that it inherits are written once."""

import inspect
import re
from dataclasses import fields
from typing import Any, TypeVar

Model = TypeVar("Model", bound=type[Any])

_ARGUMENTS = re.compile(r"^Args:\n((?: +.*\n)+)\n?", re.MULTILINE)
_ENTRY = re.compile(r"^ {4}(\w+): .*\n(?: {8}.*\n)*", re.MULTILINE)
_REFERENCES = "References:\n"


def with_all_options(model: Model) -> Model:
    """Complete the `Args` of a dataclass, which stand before its `References`, from those of its bases."""
    if model.__doc__:  # `python -OO` drops it
        entries: dict[str, str] = {}
        for base in model.__mro__:
            for section in _ARGUMENTS.findall(_docstring(base)):
                for entry in _ENTRY.finditer(section):
                    entries.setdefault(entry[1], entry[0])
        options = {field.name for field in fields(model)}
        listed = "".join(text for name, text in entries.items() if name in options)
        rest = _ARGUMENTS.sub("", _docstring(model))
        model.__doc__ = rest.replace(_REFERENCES, f"Args:\n{listed}\n{_REFERENCES}")
    return model


def _docstring(kind: type) -> str:
    return inspect.cleandoc(kind.__doc__ or "") + "\n"
