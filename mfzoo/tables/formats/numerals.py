"""Numbers as people and programs write them."""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

_PLAIN = str.maketrans("−–－＋．，’\u00a0\u202f\u2009", "---+.,'   ", "\0\u200b\ufeff")
_NUMBER = re.compile(
    r"(?P<whole>[+-]?(?:\d*|[1-9]\d{0,2}(?P<group>[., '])\d{3}(?:(?P=group)\d{3})*))"
    r"(?:(?!(?P=group))(?P<mark>\.|,(?=\d))(?P<fraction>\d*))?"
    r"(?:[eEdD](?P<exponent>[+-]?\d{1,4}))?(?P<percent> ?%)?"
)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = re.compile(r"|[+-]?nan(\(\w*\))?|#?n/a|na|<na>|null|none", re.IGNORECASE)
_OTHER = {".": ",", ",": "."}
_TRUTHS = {"false": 0.0, "true": 1.0}
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"

DATE = re.compile(
    rf"(\d{{1,4}}([-/.])\d\d?\2\d{{1,4}}|\d\d?\.?[ -]{_MONTH}([ -]\d+)?|{_MONTH}[ -]\d\d?,?( ?\d\d+)?"
    r"|\d\d?:\d\d(:[\d.]+)?|\d+ days?,?)([ T].*)?",
    re.IGNORECASE,
)
QUANTITY = re.compile(r"[(<>~$€£]? ?[+\-−]?[.,]?\d[\d.,]*+([eE][+-]?\d+)?\D*+[23]?")
SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-ZÄÖÜ/0_]{3,12}[!?]|#+\s*$)")


class Marks(NamedTuple):
    """Which of `.` and `,` some cells prove to be a decimal mark, and which a thousands mark."""

    decimal: frozenset[str] = frozenset()
    grouping: frozenset[str] = frozenset()
    stated: bool = False

    @classmethod
    def seen(cls, cells: Iterable[Any]) -> "Marks":
        texts = (plain(cell) for cell in cells if isinstance(cell, str))
        found = [match for text in texts if not is_ambiguous(text) and (match := _match(text))]
        grouping = {match["group"] for match in found} & _OTHER.keys()
        decimal = {match["mark"] for match in found} & _OTHER.keys()
        return cls(frozenset(decimal or map(_OTHER.__getitem__, grouping)), frozenset(grouping))


def plain(cell: Any) -> str:
    """Return a cell's text with ASCII signs, and without the spaces around it."""
    return str(cell).translate(_PLAIN).strip()


def is_ambiguous(text: str) -> bool:
    """Whether, as in `1,234`, the one mark could be a decimal or a thousands mark."""
    return bool(_AMBIGUOUS.fullmatch(text))


def is_missing(cell: Any) -> bool:
    return bool(_MISSING.fullmatch(plain(cell)))


def is_number(cell: Any) -> bool:
    """Whether a cell holds a finite number, even if its decimal mark is ambiguous."""
    return math.isfinite(number(cell)) or (isinstance(cell, str) and is_ambiguous(plain(cell)))


def number(cell: Any) -> float:
    """Return the number in a cell, or NaN if it holds anything else. `1.234` is a decimal, `1,234` NaN."""
    if isinstance(cell, str) and "_" in cell:  # Python reads the label 1_2 as twelve
        return math.nan
    try:
        return float(cell)
    except (TypeError, OverflowError):
        return math.nan
    except ValueError:
        text = plain(cell)
    match = None if "," in text and is_ambiguous(text) else _match(text)
    if match is None:
        return math.nan
    whole = match["whole"].replace(match["group"] or " ", "")
    exponent = int(match["exponent"] or 0) - 2 * bool(match["percent"])
    return float(f"{whole}.{match['fraction'] or 0}e{exponent}")


def numbers(cells: np.ndarray, table: Marks) -> tuple[np.ndarray, int | None]:
    """Return a column's numbers, NaN where it has none, and the index of a cell that took a guess, if any."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    joined = "".join(texts)
    commas = "," in table.decimal or "," in joined
    if not commas and "_" not in joined:
        with suppress(TypeError, ValueError, OverflowError):
            return cells.astype(float), None
    if len(texts) == len(cells) and are_truths(texts):
        return np.array([_TRUTHS[text.strip().lower()] for text in texts]), None
    values = np.array([number(cell) for cell in cells])
    if "%" in joined:
        _refuse_stray_percentages(cells, values)
    return values, (_settle_marks(cells, values, table) if commas or joined.count(".") > 1 else None)


def without_unit(cells: np.ndarray, unit: str) -> np.ndarray:
    """Return the cells with a unit taken off the end of each number, if it was typed there."""
    suffix = re.compile(rf"(?<=\d)\s?{re.escape(unit)}\s?$", re.IGNORECASE if len(unit) == 1 else 0)
    return np.fromiter((suffix.sub("", cell) if isinstance(cell, str) else cell for cell in cells), object)


def are_truths(cells: Iterable[Any]) -> bool:
    """Whether every cell says true or false, which are read as 1 and 0."""
    return all(str(cell).strip().lower() in _TRUTHS for cell in cells)


def _match(text: str) -> re.Match[str] | None:
    match = _NUMBER.fullmatch(text)
    return match if match and (match["whole"].strip("+-") or match["fraction"]) else None


def _refuse_stray_percentages(cells: np.ndarray, values: np.ndarray) -> None:
    """Beside 5%, a bare 5 could mean either."""
    marked = np.array([isinstance(cell, str) and "%" in cell for cell in cells])
    if (np.abs(values[~marked]) > 0).any():
        values[marked] = math.nan


def _settle_marks(cells: np.ndarray, values: np.ndarray, table: Marks) -> int | None:
    """Set each value whose mark could be read in two ways, and return the index of the first guess."""
    column, guess = Marks.seen(cells), None
    for index, text in ((index, plain(cell)) for index, cell in enumerate(cells) if isinstance(cell, str)):
        if is_ambiguous(text):
            reading, sure = _reading(text[-4], column, table)
            values[index] = math.nan if reading is None else float(text[:-4] + reading + text[-3:])
            guess = index if guess is None and not sure else guess
        elif any(text.count(mark) > 1 for mark in column.decimal):
            values[index] = math.nan  # among decimals, 1.234.567 is a slip of the finger
    return guess


def _reading(mark: str, column: Marks, table: Marks) -> tuple[str | None, bool]:
    """Return what stands for an ambiguous mark (a point, nothing, or None if unknown), and if it is sure."""
    decimal = table.decimal if table.stated else column.decimal or table.decimal
    if decimal == {mark} or (mark == "." and not decimal):
        return ".", True
    if decimal == {_OTHER[mark]}:
        # Among the decimals of its own column, a lone 1,234 is as likely a decimal from another keyboard.
        proven = table.stated or mark in column.grouping | table.grouping
        return ("" if proven or not column.decimal else None), proven
    return ("." if mark == "." else None), False
