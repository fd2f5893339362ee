"""A text file's lines, whatever encoding it was saved in."""

import codecs
import io
import re
from collections.abc import Generator, Iterable, Sequence

from mfzoo.data import limits
from mfzoo.errors import DataError, OptionError
from mfzoo.tables.notes import tell

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ("utf-8", "cp1252", "cp1250", "cp1251", "cp1253", "gbk", "cp932", "cp949", "cp850", "mac-roman")
_UNDECODED = re.compile("[\udc80-\udcff]")
_ANOTHER_SCRIPT = re.compile(r"[^\0-\x7f]{4}|(?<![A-Za-z])[^\0-\x7f]{3}(?![A-Za-z])")
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19]")


def lines_of(
    file: io.BufferedReader, origin: str, wanted: Sequence[str] = (), encoding: str | None = None
) -> Generator[str, None, None]:
    """Yield the lines with their ends. Text of an unknown code page stays undecoded: see `check_legible`.

    Args:
        wanted: words that the file should hold, which may give away its code page.
    """
    start, told = file.peek(), False
    known = encoding or _detected(start, wanted)
    try:
        text = io.TextIOWrapper(file, known or "utf-8", "strict" if known else "surrogateescape", newline="")
    except LookupError:
        raise OptionError(f"Unknown encoding {encoding!r}. Give one such as utf-8, cp1250 or gbk.") from None
    _check_is_text(start.decode(known or "utf-8", "replace"), origin)
    try:
        while line := text.readline(limits.LINE_LENGTH.most + 1):
            limits.LINE_LENGTH.check(len(line), origin)
            if not line.isascii():
                written = line.removeprefix("\ufeff")
                line = _western(written)
                if line != written and not told:
                    tell(f"{origin} is not UTF-8, and is read as Windows-1252. --encoding names another.")
                    told = True
            yield line
    except UnicodeError:
        raise DataError(
            f"{origin} is not valid {known} text. Save it as UTF-8, or give its `encoding`."
        ) from None
    finally:
        text.close()


def check_legible(texts: Iterable[object], origin: str) -> None:
    """Refuse text that could not be decoded. It does no harm in a column that is not used."""
    if _UNDECODED.search("".join(map(str, texts))):
        raise DataError(
            f"{origin} has text in an encoding that is neither UTF-8 nor Western. Save it as UTF-8, or name "
            "its code page, as in --encoding cp1251, gbk, cp932 or cp949."
        )


def _detected(start: bytes, wanted: Sequence[str]) -> str | None:
    """Return the encoding that a file's first bytes show, or None for UTF-8 that may have stray bytes."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return None if encoding == "utf-8" else encoding
    even, odd = (start[first:400:2].count(0) / max(1, len(start[first:400:2])) for first in (0, 1))
    if abs(even - odd) > 0.6:
        return "utf-16-be" if even > odd else "utf-16-le"
    words = [word.casefold() for name in wanted for word in re.findall(r"[^\0-\x7f]+", name)]
    if not words or start.isascii():
        return None
    readings = {page: start.decode(page, "replace").casefold() for page in _CODE_PAGES}
    best = max(readings, key=lambda page: sum(word in readings[page] for word in words))
    is_utf8 = "\ufffd" not in readings["utf-8"][:-1]
    return None if is_utf8 or best in ("utf-8", "cp1252") else best


def _check_is_text(start: str, origin: str) -> None:
    if "\0\0\0\0{" in start[:9] or len(_CONTROL.findall(start.replace("\0", ""))) > 2 + len(start) / 50:
        raise DataError(
            f"{origin} is not a table: it is not text, a workbook or Parquet. Unpack it if it is compressed."
        )


def _western(line: str) -> str:
    """Read the bytes that are not UTF-8 as Windows-1252, in which few letters in a row have accents."""
    if not _UNDECODED.search(line) or _ANOTHER_SCRIPT.search(line):
        return line
    stray = (byte.encode(errors="surrogateescape") if _UNDECODED.match(byte) else byte for byte in line)
    return "".join(
        each if isinstance(each, str) else each.decode("cp1252", "surrogateescape") for each in stray
    )
