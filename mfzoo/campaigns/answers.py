"""From what a simulator wrote to its outputs."""

import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from mfzoo.campaigns.records import Values
from mfzoo.errors import DataError
from mfzoo.tables.formats.numerals import number

_TAIL = 1 << 20  # bytes read from the end of a file, since a solver's log may be huge
_QUOTED = 200  # characters of the simulator's own words in the cause of a failure
_LARGEST = 1e100  # beyond it a simulator has diverged, and a variance could overflow
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)


def read_outputs(path: Path, names: Sequence[str]) -> Values:
    """Return the outputs that make up a file or its last line, or raise a `DataError` with the cause."""
    if not path.is_file():
        raise DataError(f"wrote no {path.name}")
    text = _tail(path)
    for part in (text, *text.splitlines()[-1:]):
        if (values := _match(_decode(part), names)) is not None:
            return {name: _finite(name, value) for name, value in zip(names, values, strict=True)}
    raise DataError(f"expected {len(names)} number(s) for {', '.join(names)}, but got {last_words(path)!r}")


def last_words(path: Path) -> str:
    """Return a file's last line, fit to show on a terminal."""
    lines = _tail(path).splitlines() if path.is_file() else []
    return _printable("".join(lines[-1:]).strip())


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text[:_QUOTED])


def _tail(path: Path) -> str:
    with path.open("rb") as file:
        file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL))
        return file.read().decode("utf-8-sig", errors="replace").strip()


def _decode(text: str) -> Any:
    """Return JSON as it is, numbers with spaces or commas between them as a list, and otherwise `None`."""
    with suppress(ValueError, RecursionError):
        return json.loads(text, parse_int=float)
    words = re.split(r"\s*,\s*|\s+", text.strip())
    if all(map(_NUMBER.fullmatch, words)):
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
    if isinstance(value, bool) or not abs(number(value)) <= _LARGEST:
        raise DataError(f"returned {_printable(str(value))} for {name}")
    return number(value)
