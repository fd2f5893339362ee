"""Users' text, written so that no spreadsheet, Markdown viewer or plot takes it for anything else."""

import hashlib
import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from mfzoo.data.files import as_csv

_GUARD = "'"  # what `as_csv` puts before a formula


def csv_lines(rows: Iterable[Iterable[Any]]) -> str:
    """Return CSV with numbers at full precision, NaN as an empty cell, and a guard before any formula."""
    return as_csv([_cell(value) for value in row] for row in rows)


def unguarded(cell: str) -> str:
    """Return the text that `csv_lines` wrote as this cell."""
    return cell.removeprefix(_GUARD)


def markdown(rows: Sequence[Sequence[str]]) -> str:
    """Return a table with aligned columns, headed by the first row."""
    escaped = [[_markdown_text(cell) for cell in row] for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(*escaped, strict=True)]
    escaped.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, row, widths))} |\n" for row in escaped)


def literal(label: str) -> str:
    """Return a label that Matplotlib will not read as mathematics."""
    return label.replace("$", r"\$")


def file_stem(*parts: str) -> str:
    """Return a file name that is safe anywhere, and the same only for the same parts."""
    if len(parts) == 1 and re.fullmatch(r"[a-z0-9_-]{1,40}", parts[0]):
        return parts[0]
    words = "-".join(re.findall(r"[a-z0-9]+", " ".join(parts).lower()))[:40].rstrip("-")
    return f"{words or 'unnamed'}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:8]}"


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return _GUARD + value if value.startswith(_GUARD) else value  # or it would be read back without
    return "" if math.isnan(value) else str(value)


def _markdown_text(cell: str) -> str:
    # An underscore between two letters or digits has no meaning, and every metric's name has one.
    return re.sub(r"[\\`*\[<>|&~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", cell)
