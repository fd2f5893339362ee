"""Writing files: atomically, never over an input, and as CSV that is safe to open in a spreadsheet."""

import csv
import os
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from mfzoo.errors import OptionError

# What a spreadsheet would run: a leading =, +, - or @, unless the cell is a number or a lone sign.
FORMULA = re.compile(r"(?!\s*[+-]((\d++\.?\d*+|\.\d+)([eEdD][+-]?\d+)?)?\s*\Z)\s*[=+\-@＝＋－＠]")


def write_atomically(path: str | os.PathLike[str], content: bytes | str | Iterable[str]) -> None:
    """Replace `path` with `content`, which may come in parts. A crash leaves the old file or the new one."""
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            for part in [content] if isinstance(content, bytes | str) else content:
                file.write(part.encode() if isinstance(part, str) else part)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if error.filename not in (None, str(draft)):  # met in making the parts
            raise
        raise type(error)(error.errno, error.strerror, str(path)) from None  # name the file, not its draft
    finally:
        with suppress(FileNotFoundError, NotADirectoryError):
            draft.unlink()


def refuse_overwriting(outputs: Iterable[str | os.PathLike[str]], inputs: Iterable[Any]) -> None:
    """Refuse outputs of which one is an input, under any name.

    Args:
        inputs: paths, or lists of them. Anything else, such as None or a DataFrame, is passed over.
    """
    read = [path for path in _paths(inputs) if path.exists()]
    for path in filter(Path.exists, map(Path, outputs)):
        if any(map(path.samefile, read)):
            raise OptionError(f"{path} is one of the inputs, and would be overwritten. Choose another --out.")


def as_csv(rows: Iterable[Iterable[str]]) -> str:
    """Return the rows as CSV in which no cell is a spreadsheet's formula."""
    # The default terminator, \r\n, makes the writer quote cells that hold either character.
    line = csv.writer(SimpleNamespace(write=lambda text: text[:-2] + "\n")).writerow
    return "".join(line([f"'{cell}" if FORMULA.match(cell) else cell for cell in row]) for row in rows)


def _paths(values: Iterable[Any]) -> Iterator[Path]:
    for value in values:
        if isinstance(value, list | tuple):
            yield from _paths(value)
        elif isinstance(value, str | os.PathLike):
            yield Path(value)
