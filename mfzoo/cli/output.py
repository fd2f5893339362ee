"""Where a command's words go: results to stdout or a file, notes to stderr."""

import io
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from mfzoo.data.files import write_atomically
from mfzoo.errors import OptionError


def show(result: str) -> None:
    """Write a result to stdout in UTF-8, whatever the locale, so that a pipe gets what a file would."""
    if isinstance(sys.stdout, io.StringIO):  # a caller's own capture, which has no bytes beneath it
        sys.stdout.write(result)
        return
    sys.stdout.buffer.write(result.encode())
    sys.stdout.buffer.flush()


def deliver(result: str, out: str | None) -> None:
    """Write a result to the file `out`, or to stdout if there is none."""
    if out is None:
        show(result)
    else:
        write_atomically(out, result)


def note(message: str) -> None:
    """Tell the user something that is not a result."""
    print(f"mfzoo: {message}", file=sys.stderr)


def check_output(path: str, inputs: Iterable[str | None]) -> None:
    """Refuse, before any work is done, a path that cannot be written or is one of the command's inputs."""
    target = Path(path).resolve()
    if target.exists():
        _check_replaceable(path, [Path(each) for each in inputs if each])
    try:
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise OptionError(f"Cannot write {path}: {error.strerror}. Choose another --out.") from None


def _check_replaceable(path: str, inputs: list[Path]) -> None:
    if not Path(path).is_file():
        raise OptionError(f"Cannot write {path}: it is not a regular file. Give --out a file name.")
    if any(each.exists() and each.samefile(path) for each in inputs):
        raise OptionError(
            f"{path} is an input of this command and would be overwritten. Choose another --out."
        )
