"""A command's settings, from its flags and its YAML file."""

import math
import re
from argparse import ArgumentTypeError, HelpFormatter
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from jsonargparse import SUPPRESS, ArgumentError, ArgumentParser

from mfzoo.config.section import Section, explain
from mfzoo.config.yaml_file import check_brackets, read_config
from mfzoo.errors import OptionError, unknown

_NEXT_LIST = "\x1e"  # ASCII's record separator, which no name holds


class Arguments:
    """What a command accepts. A setting comes from its flag, else from the file, else from its default."""

    def __init__(self, command: str, description: str | None) -> None:
        self._parser = ArgumentParser(
            prog=command,
            description=description,
            formatter_class=HelpFormatter,
            exit_on_error=False,
            allow_abbrev=False,
            print_config=None,
        )
        self._defaults: dict[str, Any] = {}
        self._flags = ["--help"]
        self._repeatable: dict[str, str] = {}  # with what joins each one's values
        self._tables: list[str] = []
        self._sections: dict[str, Callable[[], Collection[str]]] = {}

    def add(self, name: str, help: str, default: Any = None, **details: Any) -> None:
        """Add a flag or a positional argument, as `argparse` would, and the YAML key of the same name."""
        shown = help if default is None or default is False else f"{help} (default: {default})"
        self._parser.add_argument(name, help=shown, default=SUPPRESS, **details)
        self._defaults[name.lstrip("-").replace("-", "_")] = default
        if name.startswith("-"):
            self._flags.append(name)

    def add_repeatable(self, name: str, help: str, metavar: str) -> None:
        """Add a flag for a list, which may be given once with commas, or once for each entry."""
        self.add(name, f"{help}; may repeat", type=names, metavar=metavar)
        self._repeatable[name] = ","

    def add_table(self, name: str, help: str) -> None:
        """Add the positional path of a table, or a list of several. In YAML they are relative to the file."""
        self.add(name, help, type=text, nargs="*")
        self._tables.append(name)

    def add_out(self, help: str) -> None:
        """Add the file to write, and the flag that lets it replace a table of the user's."""
        self.add("--out", help, type=text, metavar="FILE")
        self.add(
            "--force", "let --out replace a table that this command did not write", False, action="store_true"
        )

    def add_lists(self, name: str, help: str, metavar: str) -> None:
        """Add a flag for a list with commas, which may be given again for each further list."""
        self.add(name, f"{help}; may repeat", type=name_lists, metavar=metavar)
        self._repeatable[name] = _NEXT_LIST

    def add_folder(self) -> None:
        """Add the folder of a command that can be resumed."""
        help = "folder to write, or to resume; by default results/NAME for NAME.yaml"
        self.add("--out", help, type=text, metavar="DIR")

    def add_workers(self, help: str) -> None:
        """Add the arguments of `open_workers`, with the `help` of the first."""
        self.add("--workers", help, type=count, metavar="N")
        self.add("--scheduler", "a Dask scheduler whose workers do the work", type=text, metavar="ADDRESS")

    def add_section(self, key: str, help: str, options: Callable[[], Collection[str]] = tuple) -> None:
        """Add `--key.OPTION VALUE` and a YAML mapping, which become a `Section` for the command to type.

        `options` lists their names, for the message to a user who leaves out the prefix.
        """
        self._parser.add_argument(
            f"--{key}.OPTION", dest=f"_{key}", metavar="VALUE", help=help, default=SUPPRESS
        )
        self._sections[key] = options

    def add_config(self) -> None:
        """Add `--config` and `--print_config`."""
        self.add("--config", "YAML file of these settings; flags override it", metavar="FILE", type=text)
        self.add("--print_config", "print every setting as YAML and stop", False, action="store_true")

    def help(self) -> str:
        return self._parser.format_help()

    def parse(self, argv: Sequence[str]) -> SimpleNamespace:
        """Return every setting as an attribute."""
        for word in argv:
            check_brackets(word, "An argument")
        argv, nested = _split_nested(argv, self._sections)
        flags = self._parse_flags(_merged(argv, self._repeatable))
        file = self._read(flags["config"]) if "config" in flags else {}
        sections = {
            key: Section.of(key, file.pop(key, None), flags.pop(key, None), nested[key])
            for key in self._sections
        }
        return SimpleNamespace(
            **self._defaults | self._parse_file(file, flags.get("config")) | flags | sections
        )

    def _parse_flags(self, argv: list[str]) -> dict[str, Any]:
        self._check_flags([word.partition("=")[0] for word in argv if word.startswith("--")])
        try:
            return self._with_tables(not_null(vars(self._parser.parse_args(argv))), str)
        except ArgumentError as error:
            raise OptionError(f"{explain(error)} See `{self._parser.prog} --help`.") from None

    def _check_flags(self, given: list[str]) -> None:
        for flag in given:
            if flag not in (*self._flags, "--"):
                raise OptionError(self._unknown(flag))
            if given.count(flag) > 1:
                raise OptionError(
                    f"{flag} is given more than once. Give it once; commas separate several values."
                )

    def _unknown(self, flag: str) -> str:
        if not get_close_matches(flag, self._flags, cutoff=0.8):  # a plain slip does not wait for torch
            for key, options in self._sections.items():
                if (option := flag.removeprefix("--")) in options():
                    return f"Unknown flag {flag!r}. It is an option of the {key}: write --{key}.{option}."
        return unknown("flag", flag, self._flags)

    def _read(self, path: str) -> dict[str, Any]:
        file = read_config(path)
        known = [key for key in (*self._defaults, *self._sections) if key not in ("config", "print_config")]
        for key in file.keys() - set(known):
            raise OptionError(f"{path}: {unknown('key', key, known)}")
        return not_null(file)

    def _parse_file(self, file: dict[str, Any], path: str | None) -> dict[str, Any]:
        file = file | {key: _listed(file[key]) for key in self._tables if key in file}
        try:
            values = not_null(vars(self._parser.parse_object(file))) if file else {}
        except ArgumentError as error:
            raise OptionError(f"{path}: {explain(error)}") from None
        return self._with_tables(
            values, lambda table: str(Path(path or "").parent / Path(table).expanduser())
        )

    def _with_tables(self, values: dict[str, Any], locate: Callable[[str], str]) -> dict[str, Any]:
        """Return the values with each table's setting as one path, a list of several, or absent."""
        tables = {key: list(map(locate, values.get(key, []))) for key in self._tables}
        return not_null(
            values | {key: paths if paths[1:] else next(iter(paths), None) for key, paths in tables.items()}
        )


def not_null(values: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def _split_nested(argv: Sequence[str], keys: Collection[str]) -> tuple[list[str], dict[str, list[str]]]:
    """Take each `--key.option value` out of `argv`, and return them by key as `option=value`."""
    rest, nested, words = [], {key: list[str]() for key in keys}, iter(argv)
    for word in words:
        key, dot, option = word.removeprefix("--").partition(".")
        if not (word.startswith("--") and dot and key in keys):
            rest.append(word)
        elif "=" in option:
            nested[key].append(option)
        elif (value := next(words, "--")).startswith("--"):
            raise OptionError(f"{word} needs a value.")
        else:
            nested[key].append(f"{option}={value}")
    return rest, nested


def _merged(argv: Sequence[str], flags: Mapping[str, str]) -> list[str]:
    """Return the arguments with each of these flags once, and its values joined by its separator."""
    rest, values, words = [], dict[str, list[str]](), iter(argv)
    for word in words:
        flag, equals, value = word.partition("=")
        if flag not in flags:
            rest.append(word)
        elif not equals and (value := next(words, "--")).startswith("--"):
            raise OptionError(f"{flag} needs a value.")
        else:
            values.setdefault(flag, []).append(value)
    return [f"{flag}={flags[flag].join(each)}" for flag, each in values.items()] + rest


class BadValue(ArgumentTypeError, ValueError):
    """A converter's complaint. Flags report the first kind of error in full, and files the second."""


def text(value: Any) -> str:
    """Convert a name or a path. YAML reads some of them as numbers."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise BadValue(f"expected a name, not {value!r}; in YAML, put it in quotes")
    return str(value)


def count(value: object) -> int:
    if not str(value).isdecimal() or int(str(value)) < 1:
        raise BadValue(f"expected a whole number, 1 or more, not {value}")
    return int(str(value))


def names(value: Any) -> list[str]:
    """Convert `a,b`, or a YAML list, to a list of names. A comma inside brackets belongs to its name."""
    items = value if isinstance(value, list) else re.split(r",(?![^(\[]*[)\]])", text(value))
    return [text(item).strip() for item in items]


def name_lists(value: Any) -> list[list[str]] | dict[str, list[str]]:
    """Convert repeats of `a,b`, or in YAML a list, a list of lists or a mapping to lists."""
    if isinstance(value, dict):
        return {text(key): names(each) for key, each in value.items()}
    if not isinstance(value, list):
        return list(map(names, text(value).split(_NEXT_LIST)))
    return list(map(names, value)) if all(isinstance(each, list) for each in value) else [names(value)]


def numbers(value: Any) -> list[float]:
    """Convert `1,20`, or a YAML list, to finite numbers."""
    with suppress(ValueError):
        if all(map(math.isfinite, converted := [float(item) for item in names(value)])):
            return converted
    raise BadValue(f"expected numbers with commas between them, such as 1,20, not {value!r}")


def whole_numbers(value: Any) -> list[int]:
    """Convert `40,8`, or a YAML list, to integers."""
    if not all(number.is_integer() for number in numbers(value)):
        raise BadValue(f"expected whole numbers, not {value!r}")
    return [int(number) for number in numbers(value)]


def choices(value: Any) -> dict[str, list[Any]]:
    """Convert `mach=0.2:0.8,wall=steel`, or a YAML mapping, to each input's words, be they ends or labels."""
    if isinstance(value, dict):
        pairs = [(text(name), _listed(ends)) for name, ends in value.items()]
    else:
        pairs = [
            (name.strip(), ends.split(":")) for name, _, ends in (p.rpartition("=") for p in names(value))
        ]
    if not all(name for name, _ in pairs) or len(dict(pairs)) < len(pairs):
        raise BadValue(f"expected NAME=LOW:HIGH,... with each name once, not {value!r}")
    return dict(pairs)


def ranges(value: Any) -> dict[str, tuple[float, float]]:
    """Convert `mach=0.2:0.8,alpha=5`, or a YAML mapping to pairs, to the two ends of each input."""
    return {name: _range(name, ends) for name, ends in choices(value).items()}


def _range(name: str, ends: list[Any]) -> tuple[float, float]:
    with suppress(BadValue):
        if len(ends) in (1, 2) and (values := numbers(ends))[0] <= values[-1]:
            return values[0], values[-1]
    raise BadValue(f"{name} needs LOW:HIGH, the lower number first, or one value to hold it at")


def conditions(value: Any) -> dict[str, list[str]]:
    """Convert `split=train,fidelity=1,2`, or a YAML mapping, to the values wanted in each column."""
    if isinstance(value, dict):
        return {text(key): [str(each) for each in _listed(wanted)] for key, wanted in value.items()}
    pairs = [part.partition("=") for part in re.split(r",(?=[^,]*=)", text(value))]
    if not all(equals for _, equals, _ in pairs) or len({key for key, _, _ in pairs}) < len(pairs):
        raise BadValue(f"expected COLUMN=VALUE,... with each column once, not {value!r}")
    return {key.strip(): names(wanted) for key, _, wanted in pairs}


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
