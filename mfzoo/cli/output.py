"""Where a command's words go: results to stdout or a file, notes to stderr."""

import io
import logging
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mfzoo.data.files import refuse_overwriting, write_atomically
from mfzoo.errors import OptionError
from mfzoo.tables.notes import LOG

_NOT_TEXT = (".xlsx", ".xlsm", ".xls", ".ods", ".parquet")


def show(result: str) -> None:
    """Write a result to stdout in UTF-8, whatever the locale, so that a pipe gets what a file would."""
    if isinstance(sys.stdout, io.StringIO):  # a caller's own capture, which has no bytes beneath it
        sys.stdout.write(result)
        return
    sys.stdout.buffer.write(result.encode(errors="surrogateescape"))
    sys.stdout.buffer.flush()


def deliver(result: str | Iterable[str], out: str | None) -> None:
    """Write a result, which may come in parts, to the file `out`, or to stdout if there is none."""
    if out is not None:
        write_atomically(out, result)
        return
    for part in [result] if isinstance(result, str) else result:
        show(part)


def note(message: str) -> None:
    """Tell the user something that is not a result."""
    print(f"mfzoo: {message}", file=sys.stderr)


class _Notes(logging.Handler):
    """Shows each message once, though a table may be read more often, or in chunks."""

    def __init__(self) -> None:
        super().__init__()
        self._shown = set[str]()

    def emit(self, record: logging.LogRecord) -> None:
        if (message := record.getMessage()) not in self._shown:
            self._shown.add(message)
            note(message)


@contextmanager
def reading_noted() -> Iterator[None]:
    """Show, as notes, what the reader of tables logs."""
    handler = _Notes()
    level, propagate = LOG.level, LOG.propagate
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    LOG.propagate = False
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(level)
        LOG.propagate = propagate


def check_output(path: str, inputs: Iterable[Any]) -> None:
    """Refuse, before any work is done, a path that cannot be written or is one of the command's inputs."""
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise OptionError(f"Cannot write {path}: it is not a regular file. Give --out a file name.")
    refuse_overwriting([path], inputs)
    if target.suffix.lower() in _NOT_TEXT:
        raise OptionError(
            f"mfzoo does not write {target.suffix} files. A spreadsheet opens its tables as .csv."
        )
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise OptionError(f"Cannot write {path}: {error.strerror}. Choose another --out.") from None
