"""Limits on what is read, far above real use, so that a wrong or hostile file is refused quickly."""

from typing import NamedTuple

from mfzoo.errors import DataError, MfzooError

MIB = 2**20


class Limit(NamedTuple):
    """The most of something that a file may have, and what to do about a file that has more."""

    most: int
    unit: str
    remedy: str

    def check(self, amount: float, origin: object, error: type[MfzooError] = DataError) -> None:
        if amount > self.most:
            raise error(f"{origin} is past the limit of {self.most:,} {self.unit}. {self.remedy}")


_SMALLER = "Keep only the rows and columns that you need, or pass arrays to mfzoo.fit."
_AS_CSV = "Save the table as CSV or Parquet."

TABLE_BYTES = Limit(1024 * MIB, "bytes in a table", _SMALLER)
CELLS = Limit(50_000_000, "cells in a table", _SMALLER)
COLUMNS = Limit(100_000, "columns", "Put each run on a row of its own, or write curves in the long form.")
NAME_LENGTH = Limit(1000, "characters in a column's name", "Check that it has a header and one separator.")
LINE_LENGTH = Limit(8 * MIB, "characters on a line", "Check that it is a table with a run on each line.")

WORKBOOK_BYTES = Limit(256 * MIB, "bytes in a workbook, once unpacked", _AS_CSV)
WORKBOOK_RATIO = Limit(100, "unpacked bytes for each byte of a large workbook", _AS_CSV)
WORKBOOK_CELLS = Limit(10_000_000, "cells in a workbook, empty ones included", _AS_CSV)

YAML_BYTES = Limit(MIB, "bytes in a YAML file", "Keep runs in a table, and name it in the file.")
YAML_DEPTH = Limit(32, "levels of nesting", "Check its brackets and indentation.")
YAML_VALUES = Limit(200_000, "values, with aliases written out", "Use fewer aliases of aliases.")

MODEL_HEADER_BYTES = Limit(16 * MIB, "bytes in a model file's header", "It is damaged, or is no model file.")
