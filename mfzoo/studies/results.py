"""A study's folder: what was asked, and a row for each fit so far.

`results.csv` grows by whole lines, each on disk before the next fit starts. A last line that a crash cut
short is dropped when the folder is opened. Every other write replaces a file in one step.
"""

import csv
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock, Timeout

from mfzoo.data.files import write_atomically
from mfzoo.errors import DataError, OptionError
from mfzoo.evaluation.markup import csv_lines, unguarded
from mfzoo.studies.contract import FIT_COLUMNS, CaseKey, Row, Study, TaskOutput

FORMAT = 1

_RECORD = "study.json"
_TEXT_COLUMNS = (*CaseKey._fields, "model", "failure")


class Results:
    """The rows in a folder, by `(*case.key, model, repetition)`."""

    def __init__(self, study: Study, folder: Path) -> None:
        self.study, self.folder, self.path = study, folder, folder / "results.csv"
        self._rows = _by_fit(self._read())
        self.sort()

    def missing(self, rows: list[Row]) -> list[Row]:
        """Return those of the rows whose fits are not in the file."""
        return [row for fit, row in _by_fit(rows).items() if fit not in self._rows]

    def add(self, output: TaskOutput) -> None:
        for path, content in output.files.items():  # first, since a fit with a row is never run again
            (self.folder / path).parent.mkdir(exist_ok=True)
            write_atomically(self.folder / path, content)
        rows = self.missing(output.rows)
        with self.path.open("ab") as file:
            file.write(self._lines(rows).encode(errors="replace"))
            file.flush()
            os.fsync(file.fileno())
        self._rows |= _by_fit(rows)

    def sort(self) -> None:
        """Rewrite the file in the order of the study, which is then the same however it was reached."""
        write_atomically(self.path, csv_lines([self.study.columns]) + self._lines(self._in_order(self._rows)))

    def frame(self, lost: list[Row]) -> pd.DataFrame:
        """Return the rows of the repetitions that the study asks for; the file may hold more.

        The `lost` are among them, as failures, but stay out of the file, so that the next run tries them.
        """
        rows = self._in_order(self._rows | _by_fit(lost))
        asked = [row for row in rows if row["repetition"] < self.study.repetitions]
        return pd.DataFrame(asked, columns=self.study.columns)

    def _in_order(self, rows: Mapping[tuple[Any, ...], Row]) -> list[Row]:
        cells = product(self.study.cases, self.study.models)
        rank = {(*case.key, model.label): index for index, (case, model) in enumerate(cells)}
        if not all(fit[:-1] in rank for fit in rows):
            raise self._damaged("it has a row of another study")
        return [rows[fit] for fit in sorted(rows, key=lambda fit: (rank[fit[:-1]], fit[-1]))]

    def _lines(self, rows: list[Row]) -> str:
        columns = self.study.columns
        return csv_lines([row.get(column, math.nan) for column in columns] for row in rows)

    def _read(self) -> list[Row]:
        lines = self.path.read_bytes().split(b"\n")[:-1] if self.path.exists() else []
        try:
            records, columns = csv.reader(map(bytes.decode, lines), strict=True), self.study.columns
            if list(map(unguarded, next(records, columns))) != columns:
                raise ValueError("the header is not this study's")
            return [_parsed(columns, record) for record in records]
        except (ValueError, csv.Error) as error:
            raise self._damaged(str(error)) from None

    def _damaged(self, reason: str) -> DataError:
        return DataError(f"{self.path} is damaged: {reason}. Restore or delete it, or choose another --out.")


@contextmanager
def open_results(study: Study, folder: Path) -> Iterator[Results]:
    """Yield the folder's results, once it is known to be this study's and in no other process's hands."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / _RECORD).exists() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise OptionError(f"{folder} holds files that are not a study's. Choose a new or empty --out.")
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise OptionError(f"A study is running in {folder}. Wait for it, or choose another --out.") from None
    with lock:
        _record(study, folder / _RECORD)
        yield Results(study, folder)


def _record(study: Study, path: Path) -> None:
    """Write down all that the rows depend on. It may have grown since the last time, but not changed."""
    record = json.dumps(_definition(study), indent=1, ensure_ascii=False, default=repr)
    if path.exists() and (change := next(_changes(_recorded(path), json.loads(record)), None)):
        raise OptionError(
            f"{path.parent} holds the results of another study: {change}. Models, cases and repetitions may "
            "be added, but not changed. Choose another --out, or delete that folder."
        )
    write_atomically(path, record + "\n")


def _definition(study: Study) -> dict[str, Any]:
    seed, interval, _ = study.method
    shared = {"format": FORMAT, "mfzoo version": version("mfzoo"), "seed": seed, "interval": interval}
    models = {f"model {each.label!r}": each.definition for each in study.models}
    cases = {f"case {tuple(each.key)}": each.definition for each in study.cases}
    return shared | {"list of figures": study.method.columns} | models | cases


def _recorded(path: Path) -> dict[str, Any]:
    try:
        return {"format": None} | json.loads(path.read_bytes())
    except (ValueError, TypeError):
        raise DataError(f"{path} is damaged. Choose another --out, or delete that folder.") from None


def _changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    for key, value in old.items():
        if key not in new or new[key] != value:
            yield f"the {key} {'differs' if key in new else 'is no longer in it'}"


def _by_fit(rows: list[Row]) -> dict[tuple[Any, ...], Row]:
    return {tuple(row[column] for column in FIT_COLUMNS): row for row in rows}


def _parsed(columns: list[str], record: list[str]) -> Row:
    if len(record) != len(columns):
        raise ValueError(f"a row has {len(record)} cells, not {len(columns)}")
    return {column: _value(column, unguarded(cell)) for column, cell in zip(columns, record, strict=True)}


def _value(column: str, cell: str) -> str | float:
    if column in _TEXT_COLUMNS:
        return cell
    return int(cell) if column == "repetition" else float(cell or "nan")
