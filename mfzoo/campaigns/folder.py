"""A campaign's folder: its journal, a folder for each run, the exported tables and the model."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mfzoo.campaigns.journal import Journal, open_journal
from mfzoo.campaigns.records import RunRecord, Schema
from mfzoo.campaigns.tables import exported_names
from mfzoo.data.files import refuse_overwriting
from mfzoo.errors import OptionError


@dataclass(frozen=True)
class Folder:
    """Where the files of one problem's campaign are."""

    path: Path
    schema: Schema

    @property
    def journal(self) -> Path:
        return self.path / "journal.jsonl"

    @property
    def model(self) -> Path:
        return self.path / "model.mfzoo"

    @property
    def runs(self) -> Path:
        return self.path / "runs"

    def of(self, run: RunRecord) -> Path:
        return self.runs / f"{run.number:04d}"

    def check_harmless(self, table: Any) -> None:
        """Refuse to write over the user's table, or over files that no journal accounts for."""
        refuse_overwriting(self._written(), [table])
        if not self.journal.exists() and (path := next(filter(Path.exists, self._written()), None)):
            raise OptionError(f"The campaign would overwrite {path}. Move that, or choose another folder.")

    @contextmanager
    def opened(self, check: Callable[[list[RunRecord]], None]) -> Iterator[Journal]:
        """Open the journal, and `check` its runs. A new campaign that is refused leaves nothing behind."""
        if is_new := not self.journal.exists():
            check([])
        self.path.mkdir(parents=True, exist_ok=True)
        with open_journal(self.journal, self.schema) as journal:
            if not is_new:
                check(journal.runs)
            yield journal

    def _written(self) -> list[Path]:
        return [self.model, self.runs, *(self.path / name for name in exported_names(self.schema))]
