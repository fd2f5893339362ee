"""Text with a separator between its cells, or aligned by spaces."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice, tee
from typing import NamedTuple

from mfzoo.data import limits
from mfzoo.errors import DataError
from mfzoo.tables.formats.layout import Row, TableLayout, head_of
from mfzoo.tables.formats.numerals import SPREADSHEET_ERROR
from mfzoo.tables.formats.rows import TableStream, table_of

_SEPARATORS = ("\t", ";", ",", "|")
_ALIGNED = {
    " ": re.compile(r'"[^"]*"|\[[^\]]{0,40}\]|[^ \t]+'),
    "  ": re.compile(r'"[^"]*"|[^ \t]+(?: [^ \t]+)*'),  # names may then have single spaces
}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_COMMENT = re.compile(  # with the keywords of Tecplot's header
    r"\s*(#+(\s*(columns|fields|variables)\s*[:=])?|%(?= \w)|```"
    r"|(variables|title)\s*=|(?-i:ZONE) +(?=\w+ *=)) *",
    re.IGNORECASE,
)
_NOT_NUMBERED = re.compile(rf"(?!#\d){_COMMENT.pattern}", re.IGNORECASE)


class _Dialect(NamedTuple):
    separator: str
    comment: re.Pattern[str]


class _BadQuotes(DataError):
    pass


def read_delimited(
    lines: Iterator[str], origin: str, wanted: Sequence[str], may_lack: Sequence[str]
) -> TableStream:
    """Return the table in some lines, split by the separator that makes most sense of the first ones."""
    start = list(islice(lines, 12))
    declared = _DECLARED.fullmatch(start[0]) if start else None
    separators = [declared[1]] if declared else [*_SEPARATORS, *_ALIGNED]
    comment = _NOT_NUMBERED if _numbers_its_runs(start) else _COMMENT
    if declared:
        start[0] = ""  # a blank line, so that the rows keep their numbers
    lines, *copies = tee(chain(start, lines), len(separators) + 1)
    heads = {each: _head(copies.pop(), _Dialect(each, comment), origin) for each in separators}
    rows = _rows(lines, _Dialect(_likeliest(heads, wanted), comment), origin)
    return table_of(TableLayout.of(list(head_of(rows)), wanted), rows, origin, may_lack)


def _numbers_its_runs(lines: list[str]) -> bool:
    """Whether the rows begin with #1, #2, ..., which are then no comments."""
    starts = [match[0] for line in lines if (match := re.match(r"#\d+[,;\t ]|\s*[-+.\d]", line))]
    return len(starts) > 1 and all(start[0] == "#" for start in starts)


def _head(lines: Iterator[str], dialect: _Dialect, origin: str) -> list[Row]:
    """Return the first rows. A fault ends them, and is met again if this separator is chosen."""
    head = list[Row]()
    with suppress(_BadQuotes):
        for row in head_of(_rows(lines, dialect, origin)):
            limits.COLUMNS.check(len(row.cells), origin)
            head.append(row)
    return head


def _likeliest(heads: dict[str, list[Row]], wanted: Sequence[str]) -> str:
    splits = [each for each, head in heads.items() if each in _ALIGNED or any(row.cells[1:] for row in head)]
    return max(splits or heads, key=lambda each: _sense(TableLayout.of(heads[each], wanted), each))


def _sense(layout: TableLayout, separator: str) -> tuple[float, ...]:
    """Return how much sense a separator makes of the rows; the greater, the more."""
    fits = layout.fits and (layout.width > 1 or layout.matches > 0)
    even = len({len(row.cells) for row in layout.body[1:]}) <= 1
    return layout.matches, fits, even, separator in _SEPARATORS, len(layout.numeric) / max(1, layout.width)


def _rows(lines: Iterator[str], dialect: _Dialect, origin: str) -> Iterator[Row]:
    separator, number = dialect.separator, 0
    blank = f"{separator} \t\r\n\u00a0\x1a\0"
    for line in lines:
        number += 1
        if not line.strip(blank):
            continue
        sign = dialect.comment.match(line)
        if sign and not SPREADSHEET_ERROR.match(line.lstrip().split(separator)[0]):
            yield Row(number, _split(line[sign.end() :], separator), comment=True)
        elif '"' not in line or separator in _ALIGNED:
            yield Row(number, _split(line, separator))
        else:
            cells, extra = _quoted(line, lines, separator, f"{origin}, row {number}")
            if any(map(str.strip, cells)):
                yield Row(number, cells)
            number += extra


def _split(line: str, separator: str) -> list[str]:
    """Return the cells of one line, without looking for the end of a quotation in the next."""
    line = line.rstrip("\r\n")
    if separator in _ALIGNED:
        if line.startswith('("') and line.endswith('")'):  # as Fluent heads a report
            line = line[1:-1]
        return _aligned(line, _ALIGNED[separator])
    if '"' in line:
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(separator)


def _aligned(line: str, word: re.Pattern[str]) -> list[str]:
    """Split at spaces, but keep units in brackets with their name, and drop a comment at the end."""
    cells = list[str]()
    for each in islice(word.finditer(line), limits.COLUMNS.most + 1):
        if cells and each[0].partition(" ")[0] == "#":
            break
        if cells and each[0][0] + each[0][-1] in ("[]", "()") and cells[-1][:1].isalpha():
            cells[-1] += f" {each[0]}"
        elif each[0] != ",":
            cells.append(each[0].strip('"'))
    return cells


def _quoted(line: str, lines: Iterator[str], separator: str, where: str) -> tuple[list[str], int]:
    """Return the cells of a row with quotes, and how many further lines they took."""
    if line.count('"') % 2 == 0:
        return _split(line, separator), 0
    reader = csv.reader(chain([line], lines), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return next(reader), reader.line_num - 1
    except csv.Error as error:
        raise _BadQuotes(
            f"{where}: not valid CSV ({error}). Close the quotation mark, or remove it."
        ) from None
