"""Finding a column by a name that is spelt a little differently."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from fnmatch import translate
from functools import cached_property

from mfzoo.data.files import FORMULA

_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\0\u200b\ufeff]")  # with a terminal's colour codes
_BRACKETED = re.compile(r"(?<=\S)\s*[\[({][^\[\]]*[\])}]$")
_SPACING = re.compile(r"(?:^#|[\s_\[\](){},]|(?<=[^\W\d])-(?=[^\W\d]))+")


def tidy(cell: object) -> str:
    """Return a cell's text as it is seen, and without the apostrophe that shields it in a spreadsheet."""
    text = " ".join(_INVISIBLE.sub("", unicodedata.normalize("NFC", str(cell))).split())
    return text[1:] if text.startswith("'") and FORMULA.match(text, 1) else text


def folded(cell: object) -> str:
    """Return text without regard to letter case and width."""
    return unicodedata.normalize("NFKC", tidy(cell)).casefold()


def is_pattern(name: str) -> bool:
    return "*" in name or "?" in name


class Header:
    """The names of a table's columns, and the units that a row below them may give.

    Args:
        written: the names.
        units: the cells of that row.
        groups: the cells of a row above, each of which may head several columns.
    """

    def __init__(
        self, written: Iterable[object], units: Sequence[object] = (), groups: Sequence[str] = ()
    ) -> None:
        self.groups = groups
        self.written = tuple(map(str, written))
        self.names = [name.strip() for name in self.written]
        self._units = [re.sub(r"^[\[(](.*)[\])]$", r"\1", tidy(unit)).strip(" -–—") for unit in units]

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def units(self) -> list[str]:
        return self._units + [""] * (len(self) - len(self._units))

    @cached_property
    def titles(self) -> list[str]:
        """Each name with its unit."""
        pairs = zip(self.names, self.units, strict=True)
        return [f"{name} [{unit}]" if name and unit else name for name, unit in pairs]

    def unit(self, index: int) -> str:
        """Return what may be a column's unit: the words in brackets, or else the last of several."""
        match = re.search(r"[\[(]([^\d\])][^\])]*)[\])]$|[ _]([^\W\d_]+)$", self.titles[index])
        return (match[1] or match[2]) if match else ""

    def stated_unit(self, index: int) -> str:
        """Return a column's unit if the row of units gives it, or its name does in brackets."""
        bracketed = re.search(r"(?<=\S)\s*\[([^\[\]]*)\]$|\s\(([^()]*)\)$", self.names[index])
        unit = self.units[index] or ((bracketed[1] or bracketed[2] or "").strip() if bracketed else "")
        return "" if unit.strip("-–—") in ("", "1") else unit

    def find(self, name: str) -> list[int]:
        """Return the columns that fit a name best. Either may omit the units, but they must not differ."""
        if exact := self._exact.get(name.strip()):
            return exact
        without = self._spelt.get(bare(name), [])
        return (
            self._spelt.get(_key(name))
            or self._named.get(_key(name))
            or self._stripped.get(_key(name))
            or [index for index in without if not _BRACKETED.search(self.titles[index])]
            or self._grouped.get(_key(name), [])
        )

    def matching(self, pattern: str) -> list[int]:
        """Return the columns that fit a name, or else a pattern with `*` and `?`."""
        if (found := self.find(pattern)) or not is_pattern(pattern):
            return found
        fits = re.compile(translate(folded(pattern).replace("[", "[[]"))).match
        return [index for index, name in enumerate(self.names) if name and fits(folded(name))]

    @cached_property
    def _exact(self) -> dict[str, list[int]]:
        return _index(self.names, str)

    @cached_property
    def _spelt(self) -> dict[str, list[int]]:
        return _index(self.titles, _key)

    @cached_property
    def _named(self) -> dict[str, list[int]]:
        return _index(self.names, _key)

    @cached_property
    def _grouped(self) -> dict[str, list[int]]:
        """A column under a group answers to both names, in either order."""
        pairs = [
            (group, name.removeprefix(f"{group} "))
            for group, name in zip(self.groups, self.names, strict=False)
        ]
        return _index([f"{a} {b}" for a, b in pairs], bare) | _index([f"{b} {a}" for a, b in pairs], bare)

    @cached_property
    def _stripped(self) -> dict[str, list[int]]:
        return _index(self.names, bare)


def _key(name: str) -> str:
    return _SPACING.sub(" ", folded(name)).strip()


def bare(name: str) -> str:
    """Return what a name is compared by when its units are left aside."""
    return _key(_BRACKETED.sub("", folded(name)))


def _index(names: Sequence[str], key: Callable[[str], str]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for index, name in enumerate(names):
        if name:
            found.setdefault(key(name), []).append(index)
    return found
