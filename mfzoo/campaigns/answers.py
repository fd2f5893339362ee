"""From what a simulator wrote to its outputs."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mfzoo.campaigns.places import NUMBER, Place, after_name, cells, is_row, under_heading
from mfzoo.campaigns.records import Values
from mfzoo.errors import DataError
from mfzoo.tables.formats.header import Header
from mfzoo.tables.formats.numerals import number

_TAIL = 1 << 20  # bytes read from the end of a file, since a solver's log may be huge
_TABLE_LINES = 2000  # at each end of a file, among which headings are sought
_QUOTED = 200  # characters of the simulator's own words in the cause of a failure
_LARGEST = 1e100  # beyond it a simulator has diverged, and a variance could overflow


def read_outputs(path: Path, names: Sequence[str]) -> Values:
    """Return the outputs that a file holds in any usual form, or raise a `DataError` with the cause."""
    if not path.is_file():
        raise DataError(f"wrote no {path.name}")
    text = _ends(path)
    for reader in (_as_a_whole, _as_a_table, _as_last_line, _as_named_lines):
        if (values := reader(text, names)) is not None:
            return {name: _finite(name, value) for name, value in zip(names, values, strict=True)}
    raise DataError(f"expected {len(names)} number(s) for {', '.join(names)}, but got {last_words(path)!r}")


def read_placed(folder: Path, answer: str, names: Sequence[str], places: Mapping[str, Place]) -> Values:
    """Return the outputs from their places. Those without one are in the file `answer`, in a usual form."""
    others, texts = [name for name in names if name not in places], dict[str, str]()
    found = read_outputs(folder / answer, others) if others else {}
    for name, place in places.items():
        file = place.file or answer
        path = folder / file
        if not path.is_file():
            raise DataError(f"wrote no {file}")
        if file not in texts:
            texts[file] = _decoded(path.read_bytes())
        try:
            value = place.read(texts[file])
        except DataError as error:
            raise DataError(f"for {name}, {error} in {file}, which ends with {last_words(path)!r}") from None
        found[name] = _finite(name, value)
    return {name: found[name] for name in names}


def _as_a_whole(text: str, names: Sequence[str]) -> list[Any] | None:
    return _match(_parsed(text), names)


def _as_a_table(text: str, names: Sequence[str]) -> list[Any] | None:
    """Read the last row by the headings, if they name every output."""
    lines = text.splitlines()
    lines = lines[:_TABLE_LINES] + lines[_TABLE_LINES:][-_TABLE_LINES:]
    columns = [list(under_heading(name, lines)) for name in names]
    return [_as_number(column[-1]) for column in columns] if all(columns) else None


def _as_last_line(text: str, names: Sequence[str]) -> list[Any] | None:
    """Read it in the order of the outputs, unless a heading puts one of them elsewhere."""
    lines = text.splitlines()
    if (values := _match(_parsed("".join(lines[-1:])), names)) is None:
        return None
    headings = next((row for row in map(cells, reversed(lines)) if row and not is_row(row)), [])
    if len(headings) != len(names) or not is_row(cells(lines[-1])):
        return values
    for index, name in enumerate(names):
        if Header(headings).find(name) not in ([], [index]):
            raise DataError(
                f"wrote the headings {_printable(', '.join(headings))} for the outputs {', '.join(names)}. "
                "Say in `read` which column each is"
            )
    return values


def _as_named_lines(text: str, names: Sequence[str]) -> list[Any] | None:
    found = [list(after_name(name, text, on_its_own_line=True)) for name in names]
    return [_as_number(words[-1]) for words in found] if all(found) else None


def _as_number(word: str) -> float | str:
    return number(word) if NUMBER.fullmatch(word) else word


def last_words(path: Path) -> str:
    """Return a file's last line, fit to show on a terminal."""
    lines = _tail(path).splitlines() if path.is_file() else []
    return _printable("".join(lines[-1:]).strip())


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text[:_QUOTED])


def _tail(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL))
        return _decoded(file.read())


def _ends(path: Path) -> str:
    """Return a file's text, or of a huge one its start, where any headings are, and its end."""
    with path.open("rb") as file:
        start = file.read(2 * _TAIL)
        if not file.read(1):
            return _decoded(start)
    return _decoded(start[:_TAIL].rpartition(b"\n")[0]) + "\n" + _tail(path).partition("\n")[2]


def _decoded(data: bytes) -> str:
    return data.decode("utf-8-sig", errors="replace").replace("\r\n", "\n").strip()


def _parsed(text: str) -> Any:
    """Return JSON as it is, numbers with spaces or commas between them as a list, and otherwise `None`."""
    with suppress(ValueError, RecursionError):
        return json.loads(text, parse_int=float)
    words = re.split(r"\s*,\s*|\s+", text.strip())
    if all(map(NUMBER.fullmatch, words)):
        return list(map(number, words))
    return None


def _match(answer: Any, names: Sequence[str]) -> list[Any] | None:
    """Return a value for each name, if the answer has them."""
    if isinstance(answer, dict):
        answer = [answer[name] for name in names] if answer.keys() >= set(names) else None
    values = [] if answer is None else _flat(answer)
    return values if len(values) == len(names) else None


def _flat(value: Any) -> list[Any]:
    return [each for part in value for each in _flat(part)] if isinstance(value, list) else [value]


def _finite(name: str, value: Any) -> float:
    is_word = isinstance(value, str) and not NUMBER.fullmatch(value.strip())  # such as 0,02 or ******
    if is_word or isinstance(value, bool) or not abs(number(value)) <= _LARGEST:
        raise DataError(f"returned {_printable(str(value))} for {name}")
    return number(value)
