"""Where an output stands in a solver's text: after a name, in a column, or where a pattern matches."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import dropwhile, pairwise, takewhile
from pathlib import PurePosixPath
from typing import Any

from mfzoo.data.checks import Keys, checked, expect, is_whole, keyword, within
from mfzoo.errors import DataError, OptionError, unknown
from mfzoo.tables.formats.header import Header
from mfzoo.tables.formats.numerals import number
from mfzoo.wording import some

NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_CELL = re.compile(rf"{NUMBER.pattern}|\*+", re.IGNORECASE)  # Fortran prints stars for what does not fit
_UNIT = r"(?:[ \t]*[\[(][^\])\n]*[\])])?"
_WORD_AT_END = re.compile(r"(?<![\w.+-])[^\W\d]+[ \t]$")
_TAKE: dict[str, Callable[[list[float]], float]] = {
    "last": lambda values: values[-1],
    "first": lambda values: values[0],
    "max": max,
    "min": min,
    "max_abs": lambda values: max(map(abs, values)),
}
_FINDERS = ("name", "column", "pattern")


@dataclass(frozen=True)
class Place:
    """Where one output is. One of `name`, `column` and `pattern` is given.

    Attributes:
        name: The word before the number, as in `cd = 0.02`, `cd: 0.02` or `cd 0.02`.
        column: Of a table: its heading, or its number from 1.
        pattern: A regular expression whose one group is the number.
        file: In the run's folder, if not the simulator's `output_file` or what it prints.
        after: Only the text after the last line that holds these words is read, and of a table only the
            first.
        take: Which of several numbers.
    """

    name: str | None = None
    column: str | int | None = None
    pattern: str | None = None
    file: str | None = None
    after: str | None = None
    take: str = "last"

    @classmethod
    def of(cls, given: Any, output: str) -> "Place":
        """Return the place that a name or a mapping describes. By default it is the output's own name."""
        if isinstance(given, Place):
            return given
        if not isinstance(given, Mapping):
            return cls(name=keyword(given))
        values = Keys(dict(given), list(cls.__dataclass_fields__)).values
        if len(finders := [key for key in _FINDERS if key in values]) > 1:
            raise OptionError(
                f"Give one of {', '.join(_FINDERS)}, and not both {finders[0]} and {finders[1]}."
            )
        checks = {"column": _column, "pattern": _pattern, "take": _take, "file": inside_folder}
        found = {key: checked(key, checks.get(key, keyword), value) for key, value in values.items()}
        return cls(**found if finders else found | {"name": output})

    def read(self, text: str) -> float | str:
        """Return the number, or the word that stands in its place. If there is none, raise a `DataError`."""
        words = list(self._words(text if self.after is None else _after(self.after, text)))
        words = {"last": words[-1:], "first": words[:1]}.get(self.take, words)
        if not words:
            finder = next(key for key in _FINDERS if getattr(self, key) is not None)
            headings = _headings(text.splitlines()) if isinstance(self.column, str) else []
            among = f" among {some(headings)}" if headings else ""
            raise DataError(f"found no number by the {finder} {getattr(self, finder)!r}{among}")
        for word in words:
            if not NUMBER.fullmatch(word) or math.isnan(number(word)):
                return word
        return _TAKE[self.take](list(map(number, words)))

    def _words(self, text: str) -> Iterator[str]:
        if self.pattern is not None:
            return ((match[1] or "").strip() for match in re.finditer(self.pattern, text, re.MULTILINE))
        if self.name is not None:
            return after_name(self.name, text)
        lines = text.splitlines()
        if isinstance(self.column, str):
            return under_heading(self.column, lines)
        rows = filter(is_row, map(cells, lines)) if self.after is None else _first_table(lines[1:])
        return (_cell(row, (self.column or 1) - 1) for row in rows)


def after_name(name: str, text: str, on_its_own_line: bool = False) -> Iterator[str]:
    """Yield each word that follows a name and `=` or `:`, and each number that follows it after a space."""
    spelt = r"[ \t]+".join(map(re.escape, name.split()))
    start = r"^[ \t#\"']*" if on_its_own_line else r"(?<![\w/*^.-])"
    value = r"[ \t]*[=:][ \t]*([^\s;]+?),?(?=[\s;]|$)"
    if not on_its_own_line:  # unless the user names it, `step 12` may be no result
        value += rf"|[ \t]+({_CELL.pattern})(?=[\s;]|,\s|$)"
    for flags in (re.MULTILINE, re.MULTILINE | re.IGNORECASE):
        if found := list(re.finditer(rf"{start}{spelt}[\"']?{_UNIT}(?:{value})", text, flags)):
            _check_one_quantity(name, found)
            return (match[1] or match[2] for match in found)
    return iter(())


def _check_one_quantity(name: str, found: Sequence[re.Match[str]]) -> None:
    """Refuse a name that stands after different words, as in `stress` and `allowable stress`."""
    phrases = {}
    for match in found:
        before = match.string[match.string.rfind("\n", 0, match.start()) + 1 : match.start()]
        word = None if re.search(r"\d", before) else _WORD_AT_END.search(before)  # or it may be a unit
        phrases[word[0].casefold() if word else ""] = f"{word[0] if word else ''}{name}"
    if len(phrases) > 1:
        first, second, *_ = phrases.values()
        raise DataError(f"both {first!r} and {second!r} are there, so give a longer name or a pattern")


def under_heading(name: str, lines: Sequence[str]) -> Iterator[str]:
    """Yield the cells of the tables with a heading of this name, which may come again on each page."""
    rows, starts = list(map(cells, lines)), {}
    for index, headings in enumerate(rows):
        if not is_row(headings) and len(found := Header(headings).find(name)) == 1:
            starts[index] = found[0]
    tables = [
        _rows_below(rows[start], rows[start + 1 : end]) for start, end in pairwise([*starts, len(rows)])
    ]
    return (
        _cell(row, column) for column, table in zip(starts.values(), tables, strict=True) for row in table
    )


def _headings(lines: Sequence[str]) -> list[str]:
    """Return those of the last table."""
    pairs = pairwise(filter(None, map(cells, lines)))
    return next((above for above, row in reversed([*pairs]) if is_row(row) and not is_row(above)), [])


def _rows_below(headings: list[str], lines: Iterable[list[str]]) -> list[list[str]]:
    """Return a table's rows. Messages may stand between them.

    It ends at text after an empty line, unless the first column then goes on rising, as a count of steps
    does.
    """
    rows, between = list[list[str]](), list[list[str]]()
    for line in lines:
        if not is_row(line):
            between.append(line)
        elif len(line) != len(headings):
            return [*rows, line] if rows and not between and len(line) < len(headings) else rows  # cut short
        elif rows and [] in between and any(between) and not number(line[0]) > number(rows[-1][0]):
            break
        elif rows and (other := [text for text in between if len(text) == len(headings)]):
            if [] in between and not other[0][0].endswith(":"):
                break
            raise DataError(f"cannot tell whether {' '.join(other[0])[:60]!r} heads another table")
        else:
            rows.append(line)
            between = []
    return rows


def cells(line: str) -> list[str]:
    """Split a line at its semicolons, commas or tabs, or else at spaces outside quotes and units."""
    line = line.strip().lstrip("#%").strip()
    for separator in ";,\t":
        if separator in line:
            return [cell.strip().strip("\"'") for cell in line.rstrip(separator).split(separator)]
    return [word.strip("\"'") for word in re.findall(rf"\"[^\"]*\"|\S+{_UNIT}", line)]


def is_row(row: Sequence[str]) -> bool:
    """Whether cells are a table's numbers, and no heading or message."""
    return (
        bool(row)
        and bool(_CELL.fullmatch(row[0]))
        and 2 * sum(bool(_CELL.fullmatch(c)) for c in row) >= len(row)
    )


def inside_folder(file: Any) -> str:
    path = PurePosixPath(keyword(file))
    inside = path.parts and not path.is_absolute() and ".." not in path.parts
    expect(inside, "a path inside the run's own folder", file)
    return str(path)


def places(given: Any) -> dict[str, Place]:
    """Convert the `read` of a simulator."""
    expect(isinstance(given, Mapping), "a place for each output, as in {drag: {column: CD}}", given)
    found = {}
    for output, place in given.items():
        with within(keyword(output)):
            found[keyword(output)] = Place.of(place, keyword(output))
    return found


def _after(words: str, text: str) -> str:
    """Return the text after their last place. Lines that hold them may differ in their numbers only."""
    lines = [" ".join(line.split()) for line in text.splitlines() if words in line]
    kinds = list({" ".join(NUMBER.sub("", line).split()): line for line in lines}.values())
    if not kinds:
        raise DataError(f"no line holds {words!r}")
    if len(kinds) > 1:
        raise DataError(f"{words!r} is both on {kinds[0][:60]!r} and on {kinds[-1][:60]!r}")
    return text.rpartition(words)[2]


def _first_table(lines: Sequence[str]) -> Iterator[list[str]]:
    return takewhile(is_row, dropwhile(lambda row: not is_row(row), map(cells, lines)))


def _cell(row: Sequence[str], index: int) -> str:
    return row[index] if index < len(row) else f"a row of only {len(row)} cell(s)"


def _column(value: Any) -> str | int:
    expect(isinstance(value, str) or is_whole(value, 1), "a heading, or a number counted from 1", value)
    return keyword(value) if isinstance(value, str) else int(value)


def _pattern(value: Any) -> str:
    expect(isinstance(value, str), "a regular expression", value)
    try:
        groups = re.compile(value).groups
    except re.error as error:
        raise OptionError(f"{value!r} is no regular expression: {error}.") from None
    expect(groups == 1, r"one group in parentheses around the number, as in 'CD = (\S+)'", value)
    return value


def _take(value: Any) -> str:
    if not isinstance(value, str) or value not in _TAKE:
        raise OptionError(unknown("choice", value, _TAKE))
    return value
