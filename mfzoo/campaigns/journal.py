"""The journal of a campaign that is running: one writer, and each line on disk before the next step."""

import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from io import FileIO
from pathlib import Path

from filelock import FileLock, Timeout

from mfzoo.campaigns import journal_format
from mfzoo.campaigns.records import Outcome, RunRecord, Schema
from mfzoo.data.files import write_atomically
from mfzoo.errors import CampaignError


class Journal:
    """The runs so far. Any thread may add to them."""

    def __init__(self, file: FileIO, runs: dict[int, RunRecord]) -> None:
        self._file, self._runs, self._mutex = file, runs, threading.Lock()

    @property
    def runs(self) -> list[RunRecord]:
        with self._mutex:
            return list(self._runs.values())

    @property
    def next_number(self) -> int:
        return max((run.number for run in self.runs), default=0) + 1

    def start(self, run: RunRecord) -> None:
        """Record that a run starts, unless it has started before."""
        with self._mutex:
            if run.number not in self._runs:
                self._append(journal_format.start_line(run))
                self._runs[run.number] = run

    def end(self, number: int, outcome: Outcome) -> None:
        """Record how a run ended, unless that is known."""
        with self._mutex:
            if self._runs[number].pending:
                self._append(journal_format.end_line(number, outcome))
                self._runs[number] = replace(self._runs[number], outcome=outcome)

    def reread(self, number: int, outcome: Outcome) -> None:
        """Record the outputs of a run that could not be read, or were misread, when it ended."""
        with self._mutex:
            self._raise_version()
            self._append(journal_format.reread_line(number, outcome.outputs or {}))
            self._runs[number] = replace(self._runs[number], outcome=outcome)

    def _raise_version(self) -> None:
        """Mark a journal of version 1 as one of version 2. It takes one byte, so no kill can tear it."""
        self._file.seek(0)
        if old := re.search(rb'"version"\s*:\s*(1)\b', self._file.readline()):
            os.pwrite(self._file.fileno(), b"2", old.start(1))

    def _append(self, line: bytes) -> None:
        size = self._file.seek(0, os.SEEK_END)
        try:
            while line:
                line = line[self._file.write(line) :]
            os.fsync(self._file.fileno())
        except BaseException:
            self._file.truncate(size)  # or the next line would bury a torn one, as on a full disk
            raise


@contextmanager
def open_journal(path: Path, schema: Schema) -> Iterator[Journal]:
    """Lock the journal of this problem, and create it or carry on from it."""
    with _locked(path):
        if not path.exists():
            _create(path, schema)
        contents = journal_format.read(path)
        _check_same(path, contents.schema, schema)
        with FileIO(path, "r+") as file:
            _mend(file, contents.size)
            yield Journal(file, contents.runs)


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    try:
        lock = FileLock(f"{path.resolve()}.lock").acquire(timeout=0)
    except Timeout:
        raise CampaignError(
            f"Another campaign is running on {path}. Wait for it, stop it, or choose another folder."
        ) from None
    with lock:
        yield


def _create(path: Path, schema: Schema) -> None:
    write_atomically(path, journal_format.header_line(schema))
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)  # the file's name must survive a power cut too
    finally:
        os.close(folder)


def _check_same(path: Path, found: Schema, wanted: Schema) -> None:
    if found != wanted:
        raise CampaignError(
            f"{path} belongs to another problem: it has {found}, and this campaign has {wanted}. "
            "Choose another folder."
        )


def _mend(file: FileIO, size: int) -> None:
    """Drop a torn last line, or finish one that lacks only its newline."""
    file.truncate(size)
    file.seek(size - 1)
    if file.read(1) != b"\n":
        file.write(b"\n")
