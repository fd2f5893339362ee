"""Opening a table of any format, which its first bytes tell."""

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias, cast

from mfzoo.data import limits
from mfzoo.errors import DataError, OptionError, unknown
from mfzoo.tables.formats import frames, workbook
from mfzoo.tables.formats.delimited import read_delimited
from mfzoo.tables.formats.numerals import Marks
from mfzoo.tables.formats.rows import TableStream
from mfzoo.tables.formats.text import lines_of

if TYPE_CHECKING:
    from pandas import DataFrame

Source: TypeAlias = "str | os.PathLike[str] | DataFrame"

_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_PEEKED = 1 << 16  # bytes by which to tell the format and the encoding
_HINTS = 20  # of the wanted names, as many are enough to know the header by


class ReadOptions(NamedTuple):
    """What the user says of a file, where it does not show by itself.

    A line of text may end before the columns in `may_lack`, if they are the last.
    """

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    may_lack: tuple[str, ...] = ()


@contextmanager
def open_table(
    source: Source, wanted: Sequence[str], options: ReadOptions, whole: bool
) -> Iterator[TableStream]:
    """Give the table in a file or a DataFrame.

    Args:
        wanted: names or patterns of the columns that will be asked for, which help to find the header.
        whole: whether all the rows will be held at once, which limits their size.
    """
    if options.decimal is not None and options.decimal not in _DECIMALS:
        raise OptionError(unknown("decimal mark", options.decimal, ["point", "comma"]))
    with _opened(source, wanted[:_HINTS], options, whole) as table:
        stated = options.decimal and Marks(frozenset(_DECIMALS[options.decimal]), stated=True)
        yield table._replace(marks=stated or table.marks)


@contextmanager
def _opened(source: Any, wanted: Sequence[str], options: ReadOptions, whole: bool) -> Iterator[TableStream]:
    if not isinstance(source, str | os.PathLike):
        if not hasattr(source, "dtypes") or not hasattr(source, "index") or not hasattr(source, "columns"):
            raise DataError(
                f"A table is the path of a file or a pandas DataFrame, not {type(source).__name__}."
            )
        yield frames.read_frame(source)
        return
    origin = os.fspath(source)
    with cast(io.BufferedReader, Path(source).open("rb", buffering=_PEEKED)) as file:
        limits.TABLE_BYTES.check(os.fstat(file.fileno()).st_size * whole, origin)
        start = file.peek()
        if start.startswith((workbook.ZIP, workbook.OLD_EXCEL)):
            yield workbook.read_workbook(file, origin, wanted, options.sheet)
        elif start.startswith(frames.PARQUET) and not start[4:5].decode("latin-1").isprintable():
            yield frames.read_parquet(file, origin, whole)
        else:
            with closing(lines_of(file, origin, wanted, options.encoding)) as lines:
                yield read_delimited(lines, origin, wanted, options.may_lack)
