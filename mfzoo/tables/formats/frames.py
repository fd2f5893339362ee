"""Tables whose columns have types: DataFrames and Parquet files."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from mfzoo.data import limits
from mfzoo.errors import DataError
from mfzoo.extras import require
from mfzoo.tables.formats.header import Header
from mfzoo.tables.formats.numerals import Marks
from mfzoo.tables.formats.rows import TableStream

if TYPE_CHECKING:
    from pandas import DataFrame

FRAME = "The DataFrame"  # what messages call one
PARQUET = b"PAR1"
_BATCH_CELLS = 100_000


def read_frame(frame: "DataFrame") -> TableStream:
    """Return a DataFrame's table. Its rows go by their labels."""
    rows = zip(frame.index, _cells(frame), strict=True)
    filled = ((label, cells) for label, cells in rows if any(not _is_empty(cell) for cell in cells))
    marks = Marks.seen(np.ravel(frame.head(200).to_numpy(dtype=object)))
    return TableStream(FRAME, Header(frame.columns), filled, marks, _categorical(frame))


def read_parquet(file: io.BufferedReader, origin: str, whole: bool) -> TableStream:
    """Return a Parquet file's table, whose rows count from 1. `whole` says that it will be held at once."""
    parquet = require("pyarrow.parquet", "parquet")
    with _blamed(origin):
        content = parquet.ParquetFile(file)
        facts = content.metadata
        sizes = [facts.row_group(index).total_byte_size for index in range(facts.num_row_groups)]
        empty = content.schema_arrow.empty_table().to_pandas(ignore_metadata=True)
    limits.COLUMNS.check(facts.num_columns, origin)
    limits.TABLE_BYTES.check(sum(sizes) if whole else max(sizes, default=0), origin)
    limits.CELLS.check(facts.num_columns * facts.num_rows * whole, origin)
    names = [name for name in empty.columns if not name.startswith("__index_level_")]

    def rows() -> Iterator[list[Any]]:
        with _blamed(origin):
            for batch in content.iter_batches(1 + _BATCH_CELLS // max(1, len(names)), columns=names):
                yield from _cells(batch.to_pandas(ignore_metadata=True, integer_object_nulls=True))

    return TableStream(origin, Header(names), enumerate(rows(), start=1), categorical=_categorical(empty))


@contextmanager
def _blamed(origin: str) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, NotImplementedError) as error:
        raise DataError(
            f"{origin} is a damaged Parquet file ({str(error).strip()}). Write it again."
        ) from None


def _cells(frame: "DataFrame") -> list[list[Any]]:
    cells = frame.to_numpy(dtype=object, copy=True)
    cells[frame.isna().to_numpy(dtype=bool)] = ""
    return cells.tolist()


def _is_empty(cell: Any) -> bool:
    return isinstance(cell, str) and not cell


def _categorical(frame: "DataFrame") -> tuple[str, ...]:
    return tuple(str(name).strip() for name, kind in frame.dtypes.items() if kind.name == "category")
