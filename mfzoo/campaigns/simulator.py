"""A level or a code, as the user describes it."""

import inspect
import re
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from mfzoo.campaigns.places import inside_folder, places
from mfzoo.campaigns.templates import sources
from mfzoo.data.checks import checked, expect, keyword, keywords, positive, whole, within
from mfzoo.errors import OptionError, unknown

PLACEHOLDER = re.compile(r"\{\{|\}\}|\{([^{}]*)\}")


@dataclass
class Simulator:
    """One level of fidelity, or one code of a chain. Give it a `function` or a `command`.

    Args:
        name: What the journal and the model call it.
        function: Takes each input as a keyword. It returns a number, a sequence in the order of the outputs,
            or a mapping by their names. Each call has a new process.
        command: A program and its arguments, in which `{name}` stands for an input. It starts in a new folder
            that holds `inputs.json`, and prints its outputs or writes them to files.
        output_file: The file in that folder where the command writes its outputs, if it does not print them.
        templates: Files to copy into that folder, with each `{name}` or `{name:.6g}` filled in: a list, or a
            mapping from their names there.
        read: Where outputs stand, by their names: the word before the number, or a mapping with its `name`,
            `column` or `pattern`, and perhaps its `file`, the words that it comes `after` and which to
            `take`.
        cost: Of one run, in the budget's units.
        start: The number of its runs in the starting design.
        timeout: Seconds after which a run is stopped and counts as failed.
        inputs: Of a code: those of `bounds` that it takes, after the outputs of the code before it.
        outputs: Of a code: the names of what it returns.

    Raises:
        OptionError: unless it has either a function or a command, with settings that suit that.

    Example:
        >>> coarse = Simulator("coarse", lambda x: x**2, cost=1, start=8)
        >>> fine = Simulator("fine", command=["./solver", "--x", "{x}"], cost=20, start=3, timeout=600)
    """

    name: str
    function: Callable[..., Any] | None = None
    _: KW_ONLY
    command: Sequence[str | PathLike[str]] | None = None
    output_file: str | None = None
    cost: float = 1.0
    start: int = 0
    timeout: float | None = None
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    templates: Any = ()
    read: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.name = checked("name", keyword, self.name)
        self.cost = checked("cost", positive, self.cost)
        self.start = checked("start", whole(0), self.start)
        self.timeout = None if self.timeout is None else checked("timeout", positive, self.timeout)
        self.inputs = checked("inputs", keywords, self.inputs)
        self.outputs = checked("outputs", keywords, self.outputs)
        if (self.function is None) == (self.command is None):
            raise OptionError("Give a simulator either a `function` or a `command`.")
        if self.command is None:
            with within("function"):
                expect(callable(self.function), "a function", self.function)
        else:
            self.command = checked("command", _words, self.command)
        if self.output_file is not None:
            with within("output_file"):
                expect(self.command, "none for a function", self.output_file)
                inside_folder(self.output_file)
        self.templates = checked("templates", sources, self.templates)
        self.read = checked("read", places, self.read)
        if self.command is None and (self.templates or self.read):
            raise OptionError("`templates` and `read` are for a `command`. A function returns its outputs.")


def check_function(function: Callable[..., Any], inputs: Sequence[str]) -> None:
    """Refuse a function that cannot take these inputs."""
    try:
        inspect.signature(function).bind(**dict.fromkeys(inputs))
    except TypeError as error:
        raise OptionError(
            f"The function must take the keywords {', '.join(inputs)}, but: {error}. "
            "Rename its arguments or the inputs."
        ) from None
    except ValueError:  # compiled functions may hide their signature
        pass


def located(command: Sequence[str | PathLike[str]], inputs: Sequence[str]) -> list[str]:
    """Return a command that works from any folder, once its program and placeholders are known to exist."""
    words = [fspath(word) for word in command]
    program, *_ = fill(words, {name: f"{{{name}}}" for name in inputs})
    if (path := shutil.which(program)) is None:
        raise OptionError(
            f"The program {program!r} was not found, or is not executable. Give its path as the first "
            "entry of `command`, and each argument as another."
        )
    return [literal(str(Path(path).absolute())), *words[1:]]


def fill(words: Sequence[str], values: Mapping[str, str]) -> list[str]:
    """Put a value in the place of each `{name}`. As in `str.format`, a doubled brace is a plain one."""

    def value(match: re.Match[str]) -> str:
        if match[1] is not None and match[1] not in values:
            raise OptionError(f"{unknown('placeholder', match[1], values)} For a plain brace, double it.")
        return match[0][0] if match[1] is None else values[match[1]]

    return [PLACEHOLDER.sub(value, word) for word in words]


def preset(command: Sequence[str | PathLike[str]], values: Mapping[str, str]) -> list[str]:
    """Fill these placeholders, and leave the others for `fill`."""

    def value(match: re.Match[str]) -> str:
        return literal(values[match[1]]) if match[1] in values else match[0]

    return [PLACEHOLDER.sub(value, fspath(word)) for word in command]


def literal(text: str) -> str:
    """Return the word that `fill` turns into `text`."""
    return text.replace("{", "{{").replace("}", "}}")


def _words(command: Any) -> list[str]:
    what = "a list of the program and each argument, since no shell splits it"
    expect(isinstance(command, list | tuple) and command, what, command)
    for word in command:
        fits = isinstance(word, str | PathLike) and "\0" not in fspath(word)
        expect(fits, "a list of text (in YAML, quote numbers and each {name})", word)
    return list(map(fspath, command))
