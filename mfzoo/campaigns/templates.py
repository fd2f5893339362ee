"""A solver's input files, in which a run's inputs are filled in as text."""

import re
import stat
import warnings
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from os import PathLike, fspath
from pathlib import Path
from typing import Any, NamedTuple

from mfzoo.campaigns.places import inside_folder
from mfzoo.campaigns.records import Values
from mfzoo.data.checks import distinct, expect
from mfzoo.errors import MfzooWarning, OptionError

# Input files have braces of their own, so only those around an input's name count. `${name}` is a shell's.
_PLACEHOLDER = re.compile(r"(?<!\$)\{([^{}:\n]+)(?::([^{}\n]*))?\}")
# With these, a file in any encoding comes out as it was.
_BYTES = {"encoding": "utf-8", "errors": "surrogateescape"}


class Template(NamedTuple):
    """One file: its path in a run's folder, its text, and whether it can be executed."""

    name: str
    text: str
    executable: bool

    @classmethod
    def read(cls, name: str, source: str, example: Values) -> "Template":
        """Return the template in a file, once it is known that inputs like these can be filled in."""
        try:
            text, mode = Path(source).read_bytes().decode(**_BYTES), Path(source).stat().st_mode
        except OSError as error:
            raise OptionError(f"Cannot read the template {source}: {error.strerror}.") from None
        template = cls(name, text, bool(mode & stat.S_IXUSR))
        for word in template.placeholders - example.keys():
            for meant in get_close_matches(word.strip(), example, 1, 0.8):
                message = f"{source}: {{{word}}} is no input, so it stays. Did you mean {{{meant}}}?"
                warnings.warn(message, MfzooWarning, stacklevel=2)
        template.filled(example)
        return template

    @property
    def placeholders(self) -> set[str]:
        return {match[1] for match in _PLACEHOLDER.finditer(self.text)}

    def filled(self, inputs: Values) -> str:
        """Put each input in the place of its `{name}` or `{name:.6g}`. Nothing is evaluated."""

        def value(match: re.Match[str]) -> str:
            if match[1] not in inputs:
                return match[0]
            try:
                return format(inputs[match[1]], match[2] or "")
            except ValueError as error:
                raise OptionError(
                    f"The template {self.name} has a bad format in {match[0]}: {error}."
                ) from None

        return _PLACEHOLDER.sub(value, self.text)

    def write(self, folder: Path, inputs: Values) -> None:
        path = folder / self.name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.filled(inputs).encode(**_BYTES))
        if self.executable:
            path.chmod(path.stat().st_mode | stat.S_IXUSR)


def sources(given: Any) -> dict[str, str]:
    """Convert the `templates` of a simulator to each file's path, by its name in a run's folder."""
    listed = [given] if isinstance(given, str | PathLike) else given
    what = "a list of files, or files by the names that they get in a run's folder"
    expect(isinstance(listed, Mapping | Sequence), what, given)
    paths = list(listed.values() if isinstance(listed, Mapping) else listed)
    expect(all(isinstance(path, str | PathLike) and "\0" not in fspath(path) for path in paths), what, given)
    called = listed if isinstance(listed, Mapping) else [Path(path).name for path in paths]
    names = list(map(inside_folder, called))
    distinct(names, "template")
    return dict(zip(names, (str(fspath(path)) for path in paths), strict=True))
