"""The sections of a YAML file, and their flags, that are typed by a class's own signature."""

import inspect
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, get_args, get_origin, get_type_hints

from jsonargparse import ArgumentError, ArgumentParser, Namespace, get_loader

from mfzoo.errors import OptionError, unknown
from mfzoo.wording import one_line


def explain(error: Exception) -> str:
    """Return jsonargparse's complaint on one line."""
    message = re.sub(r'Parser key "(.*?)":', r"\1:", one_line(error))
    head, union, alternatives = message.partition("Does not validate against any of the Union subtypes")
    message = head + _likeliest_reason(alternatives) if union else message
    return re.sub(r"<class '(?:[\w.]+\.)?(\w+)'>|typing\.Literal", r"\1", message).rstrip(".") + "."


def _likeliest_reason(alternatives: str) -> str:
    """Reduce the reasons why a value is none of several types to the one that the user can act on."""
    reasons = [reason.split(" Given value")[0] for reason in alternatives.split(" - ")[1:]]
    mismatch = re.compile(r"Expected an? (<class|typing)|Does not validate|Not a valid subclass")
    for reason in reasons:
        if not mismatch.match(reason) and not reason.endswith("Errors:"):  # those follow, one level down
            return reason
    types = dict.fromkeys(each.removeprefix("Expected a ") for each in reasons if each.startswith("Expected"))
    expected = " or ".join(types).replace("<class 'NoneType'>", "null")
    return f"expected {expected}, not {alternatives.rpartition('Given value: ')[2]}"


@dataclass(frozen=True)
class Section:
    """The keyword arguments of a class, kept as given until the class has been imported.

    Attributes:
        key: The section's key in YAML, and the prefix of its flags.
        values: The mapping in the file. `key: word` is short for `key: {name: word}`.
        flags: Each `--key.option value` as `option=value`, in order.
        name: The word after `--key`, if any.
    """

    key: str
    values: dict[str, Any]
    flags: list[str]
    name: str | None = None

    @classmethod
    def of(cls, key: str, in_file: Any, name: str | None, flags: list[str]) -> Self:
        if not isinstance(in_file, dict | str | None):
            raise OptionError(f"{key}: expected `option: value` lines, not {in_file!r}.")
        return cls(key, {"name": in_file} if isinstance(in_file, str) else in_file or {}, flags, name)

    @property
    def options(self) -> list[str]:
        """The names of all that are given."""
        return [*self.values, *(re.split(r"[.+=]", flag)[0] for flag in self.flags)]

    def without(self, *options: str) -> Self:
        """Return the section with some of the file's keys left out."""
        return replace(self, values={key: value for key, value in self.values.items() if key not in options})

    def with_defaults(self, defaults: Mapping[str, Any]) -> Self:
        return replace(self, values={**defaults, **self.values})

    def arguments(self, cls: type) -> dict[str, Any]:
        """Return keyword arguments for `cls`, with an object made from each `class_path`."""
        parser, parsed = self._parse(cls)
        try:
            return dict(vars(parser.instantiate(parsed, instantiate_groups=False)[self.key]))
        except Exception as error:  # the constructors that run here are the user's choice
            raise OptionError(f"{self.key}: {explain(error)}") from error

    def dump(self, cls: type) -> dict[str, Any]:
        """Return every keyword argument of `cls` as YAML would hold it."""
        parser, parsed = self._parse(cls)
        return get_loader("yaml")(parser.dump(parsed, skip_unset=False))[self.key]

    def _parse(self, cls: type) -> tuple[ArgumentParser, Namespace]:
        self._check_names(cls)
        parser = ArgumentParser(exit_on_error=False, allow_abbrev=False)
        parser.add_class_arguments(cls, self.key, fail_untyped=False)  # as GPyTorch's constraints are
        try:
            from_file = parser.parse_object({self.key: self.values} if self.values else {})
            flags = [f"--{self.key}.{_bracketed(flag, cls)}" for flag in self.flags]
            return parser, parser.parse_args(flags, from_file)
        except (ArgumentError, ValueError) as error:
            raise OptionError(self._unknown_word(cls, error) or explain(error)) from None

    def _check_names(self, cls: type) -> None:
        known = inspect.signature(cls).parameters
        for option in self.options:
            if option not in known:
                raise OptionError(unknown(f"{self.key} option", option, known))

    def _unknown_word(self, cls: type, error: Exception) -> str | None:
        """Return the message for a misspelt choice, which says more than a list of the types it is not."""
        given = [*self.values.items(), *(flag.split("=", 1) for flag in self.flags)]
        for option, value in given:
            if (
                f'"{self.key}.{option}"' in str(error)
                and isinstance(value, str)
                and re.fullmatch(r"[\w-]+", value)
            ):
                words = list(_words(_hint(cls, option)))
                if words and value not in words:
                    return unknown(option, value, words)
        return None


def _bracketed(flag: str, cls: type) -> str:
    """Return `option=a,b` as `option=[a,b]` if that option takes a list."""
    option, _, value = flag.partition("=")
    if not re.fullmatch(r"[^][{}'\"]*,[^][{}'\"]*", value):
        return flag
    hint = _hint(cls, option)
    kinds = [get_origin(each) or each for each in (hint, *get_args(hint))]
    return f"{option}=[{value}]" if any(kind in kinds for kind in (list, tuple, Sequence)) else flag


def _hint(cls: type, option: str) -> Any:
    return get_type_hints(inspect.getattr_static(cls, "__init__")).get(option)


def _words(hint: Any) -> Iterator[str]:
    """Yield the strings that a type lists as literal values."""
    for argument in get_args(hint):
        if get_origin(hint) is Literal and isinstance(argument, str):
            yield argument
        yield from _words(argument)
