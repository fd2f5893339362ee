"""What the headings of one output's columns in a wide table say: its name, its levels and its unit."""

import re
from collections.abc import Sequence
from typing import NamedTuple, Self

from mfzoo.tables.formats.header import Header, tidy
from mfzoo.tables.formats.layout import UNIT
from mfzoo.tables.level_order import are_level_words, distinct

_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_FULL_WIDTH = str.maketrans("（）［］", "()[]")
_OF_LEVELS = {"fidelity", "fi", "mesh", "grid"}  # as in "dp coarse mesh"


class LevelNames(NamedTuple):
    """The words that the headings share, as `cd` in `cd_xfoil` and `cd_rans`; each one's rest and unit."""

    output: str
    labels: list[str]
    units: list[str]

    @classmethod
    def of(cls, header: Header, places: Sequence[int]) -> Self:
        names = [header.names[index] for index in places]
        plain, units = _without_units([tidy(name).translate(_FULL_WIDTH) for name in names])
        each = list(map(_words_of, plain))
        by_capitals = [_words_of(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)) for name in plain]
        if not _shared(each) and _shared(by_capitals):
            each = by_capitals  # as in dpLF and dpHF
        above = [header.groups[index] for index in places] if header.groups else []
        if len(set(above)) == 1:
            (group, *_), (unit, *_) = _without_units(above)
            units = [own or unit for own in units]
            if not _shared(each):  # or the group is only a word like Results
                each = [[*_words_of(group), *words] for words in each]
        shared = _shared(each)
        labels = [
            (" " if " " in name.strip() else "_").join(
                word for word in words if word.casefold() not in shared
            )
            for name, words in zip(plain, each, strict=True)
        ]
        if are_level_words(labels):
            shared -= _OF_LEVELS
        return cls(
            "_".join(dict.fromkeys(word for word in each[-1] if word.casefold() in shared)),
            labels if all(labels) and len(distinct(labels)) == len(labels) else names,
            [header.units[index] or unit for index, unit in zip(places, units, strict=True)],
        )


def _without_units(names: list[str]) -> tuple[list[str], list[str]]:
    """Return the names without their units, and the units. Brackets may hold the level instead."""
    found = [list(_BRACKETS.finditer(name)) for name in names]
    everywhere = set.intersection(*({_inside(match) for match in matches} for matches in found))
    are_alike = len(distinct(_BRACKETS.sub("", name) for name in names)) < len(names)
    hold_levels = are_alike and not all(UNIT.fullmatch(_inside(match)) for each in found for match in each)

    def is_unit(match: re.Match[str]) -> bool:
        is_square, stands_apart = match[1] is not None, match.string[: match.start()].endswith(" ")
        if _inside(match) in everywhere:
            return is_square or stands_apart or bool(UNIT.fullmatch(_inside(match)))
        return not hold_levels and (is_square or bool(UNIT.fullmatch(_inside(match))))

    units = [next(filter(is_unit, reversed(matches)), None) for matches in found]
    plain = [name.replace(unit[0], " ") if unit else name for name, unit in zip(names, units, strict=True)]
    stated = [_inside(unit) if unit else "" for unit in units]
    return plain, ["" if unit.strip("-–—") in ("", "1") else unit for unit in stated]


def _inside(brackets: re.Match[str]) -> str:
    return brackets[0][1:-1].strip()


def _words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+(?:[./][^\W_]+)*", name)


def _shared(each: list[list[str]]) -> set[str]:
    return set.intersection(*({word.casefold() for word in words} for words in each))
