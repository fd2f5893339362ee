"""Whether `--out` may replace a file: not if it holds results that the command did not write."""

import csv
import re
from collections.abc import Callable
from pathlib import Path

from mfzoo.errors import OptionError

Table = list[list[str]]

_PEEKED = 1 << 20  # bytes
_OF_TABLES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1")  # how workbooks and Parquet files start
_NUMBER = re.compile(r"(^|[\s,;|\"])[+\-−]?[.,]?\d[\d.,eEdD+-]*($|[\s,;|\"])")


def refuse_replacing(
    path: str | None, force: bool, is_own: Callable[[Table], bool] = lambda _: False
) -> None:
    """Refuse a file that holds a table of numbers, unless its first rows show it to be the command's own."""
    if path is None or force or not Path(path).is_file():
        return
    with Path(path).open("rb") as file:
        start = file.read(_PEEKED)
    lines = _lines(start)
    is_table = any(map(_NUMBER.search, lines[1:])) and not lines[0].startswith(("<", "{"))
    whole_lines = lines[:-1] if len(start) == _PEEKED else lines
    if start.startswith(_OF_TABLES) or (is_table and not is_own(_rows(whole_lines))):
        raise OptionError(
            f"{path} holds a table that this command did not write, and may be your results. Choose another "
            "--out, or add --force to replace it."
        )


def has_header(header: list[str]) -> Callable[[Table], bool]:
    """Return the test for a table with these columns, and with nothing typed beside them."""
    return lambda table: table[:1] == [header] and all(len(row) <= len(header) for row in table)


def _lines(start: bytes) -> list[str]:
    """Return those that are not blank, or none of a file that is no text."""
    is_wide = start[:2] in (b"\xff\xfe", b"\xfe\xff") or not any(start[1:40:2]) or not any(start[0:40:2])
    text = start.replace(b"\0", b"") if is_wide else start
    if re.search(rb"[\0-\x08]", text[:1024]) and not is_wide:
        return []
    return [line for line in text.decode("utf-8-sig", "replace").splitlines() if line.strip()]


def _rows(lines: list[str]) -> Table:
    try:
        return list(csv.reader(lines))
    except csv.Error:
        return []
