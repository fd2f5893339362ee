"""Atomic writes, and CSV that is safe to open in a spreadsheet."""

import csv
import io
import os
import re
import secrets
from collections.abc import Iterable
from pathlib import Path

# What a spreadsheet would run: a leading =, +, - or @, unless the cell is a number or a lone sign.
FORMULA = re.compile(r"(?!\s*[+-]((\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?)?\s*\Z)\s*[=+\-@]")


def write_atomically(path: str | os.PathLike[str], content: bytes | str) -> None:
    """Replace `path` with `content` in one step, so that a crash leaves the old file or the new one."""
    target = Path(path).resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None  # name the file, not its draft
    finally:
        draft.unlink(missing_ok=True)


def as_csv(rows: Iterable[list[str]]) -> str:
    """Return the rows as CSV in which no cell is a spreadsheet's formula."""
    return "".join(map(_line, rows))


def _line(row: list[str]) -> str:
    # The default terminator, \r\n, makes the writer quote cells that hold either character.
    buffer = io.StringIO()
    csv.writer(buffer).writerow(f"'{cell}" if FORMULA.match(cell) else cell for cell in row)
    return buffer.getvalue().removesuffix("\r\n") + "\n"
