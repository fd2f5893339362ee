"""A table's cells as they were written: decoding them, and turning them into numbers."""

import csv
import io
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from mfzoo.errors import DataError, unknown

if TYPE_CHECKING:
    from pandas import DataFrame

Source: TypeAlias = "str | os.PathLike[str] | DataFrame"


@dataclass(frozen=True)
class Cells:
    """A header and the rows below it.

    Attributes:
        origin: What messages call the table.
        header: The `k` column names.
        values: `(n, k)` objects, which are text if they come from a file.
        rows: `(n,)` what messages call each row: its line in a file, its label in a DataFrame.
    """

    origin: str
    header: tuple[str, ...]
    values: np.ndarray
    rows: np.ndarray

    def __len__(self) -> int:
        return len(self.values)

    @property
    def names(self) -> list[str]:
        """The names that columns answer to."""
        return [name.strip() for name in self.header]

    def column(self, name: str) -> np.ndarray:
        """Return the `(n,)` cells of one column."""
        if name not in self.names:
            raise DataError(f"{self.origin}: {unknown('column', name, filter(None, self.names))}")
        if self.names.count(name) > 1:
            raise DataError(f"{self.origin} has more than one column called {name!r}. Rename all but one.")
        return self.values[:, self.names.index(name)]

    def numbers(self, names: Sequence[str]) -> np.ndarray:
        """Return the named columns as an `(n, len(names))` array of finite floats."""
        cells = np.stack([self.column(name) for name in names], axis=-1)
        numbers = np.vectorize(number, otypes=[float])(cells)
        self.require(np.isfinite(numbers), names, "a finite number")
        return numbers

    def require(self, valid: np.ndarray, names: Sequence[str], expected: str) -> None:
        """Raise an error that locates the first cell of columns `names` where `valid` is false."""
        if valid.all():
            return
        (row, column), *others = np.argwhere(~valid)
        cell = str(self.column(names[column])[row]).strip()
        more = f" ({len(others)} more like it)" if others else ""
        raise DataError(
            f"{self.origin}, row {self.rows[row]}, column {names[column]!r}: expected {expected}, found "
            f"{repr(cell) if cell else 'an empty cell'}{more}. Correct the cell or remove the row."
        )

    def select(self, keep: np.ndarray) -> "Cells":
        """Return the rows where `keep` is true."""
        return replace(self, values=self.values[keep], rows=self.rows[keep])


def number(cell: Any) -> float:
    """Return the number in a cell, or NaN if it holds anything else."""
    if isinstance(cell, str) and "_" in cell:  # Python reads the label 1_2 as twelve
        return math.nan
    try:
        return float(cell)
    except (TypeError, ValueError):
        return math.nan


def read_cells(source: Source) -> Cells:
    """Decode a CSV file or a DataFrame. Every table that mfzoo reads comes through here."""
    if isinstance(source, str | os.PathLike):
        return _from_csv(_text(Path(source)), os.fspath(source))
    if not hasattr(source, "columns"):
        raise DataError(f"A table is the path of a CSV file or a DataFrame, not {type(source).__name__}.")
    header = tuple(map(str, source.columns))
    return Cells("The DataFrame", header, source.to_numpy(dtype=object), source.index.to_numpy())


def _text(path: Path) -> str:
    try:
        return path.read_bytes().decode("utf-8-sig")
    except UnicodeDecodeError:
        raise DataError(f"{path} is not UTF-8 text. Save it as CSV in the UTF-8 encoding.") from None


def _from_csv(text: str, origin: str) -> Cells:
    records = _records(text, origin)
    if not records:
        raise DataError(f"{origin} is empty. A table needs a header and a row for each run.")
    header = records.pop(min(records))
    _check_layout(header, records, origin)
    values = np.array(list(records.values()), dtype=object).reshape(-1, len(header))
    return Cells(origin, tuple(header), values, np.array(list(records), dtype=int))


def _records(text: str, origin: str) -> dict[int, list[str]]:
    """Return the cells of each line that is not blank, by line number."""
    reader = csv.reader(io.StringIO(text, newline=""), strict=True)
    try:
        return {reader.line_num: record for record in reader if record}  # noqa: B035 (it advances)
    except csv.Error as error:
        raise DataError(f"{origin}, row {reader.line_num}: not valid CSV ({error}).") from None


def _check_layout(header: list[str], records: dict[int, list[str]], origin: str) -> None:
    if all(math.isfinite(number(name)) for name in header):
        raise DataError(f"{origin} starts with a row of numbers. Add a header that names the columns.")
    if len(header) == 1 and any(separator in header[0] for separator in ";\t"):
        raise DataError(f"{origin} is not separated by commas. Save it as comma-separated CSV.")
    for row, record in records.items():
        if len(record) != len(header):
            raise DataError(
                f"{origin}, row {row}: the header has {len(header)} cells and this row has {len(record)}. "
                "Give every row one cell for each column."
            )
