"""One run as an executor sees it: a folder, and a function that any process on any machine can call."""

import json
import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from mfzoo.campaigns import call, guard
from mfzoo.campaigns.answers import last_words, read_placed
from mfzoo.campaigns.programs import STDERR, STDOUT, Program
from mfzoo.campaigns.records import Outcome, Values
from mfzoo.campaigns.simulator import fill
from mfzoo.errors import DataError, WorkerError

CLAIM = ".claim"  # locked for as long as the simulator runs; it grows by a byte at each start


@dataclass(frozen=True)
class Job:
    """A program at some inputs. All that happens to it is in its folder, which the executor must share.

    Attributes:
        environment: Variables for the simulator, unless they are already set where it runs.
    """

    program: Program
    inputs: Values
    folder: Path
    environment: dict[str, str]

    @property
    def wanted(self) -> bool:
        return (self.folder / guard.TICKET).exists()

    @property
    def starts(self) -> int:
        """How many times the simulator has been started."""
        with suppress(FileNotFoundError):
            return (self.folder / CLAIM).stat().st_size
        return 0

    def prepare(self) -> None:
        """Make the folder of a new run, in place of any that the journal does not know."""
        if self.folder.exists():
            self.call_off()
            shutil.rmtree(self.folder)
        self.call_for()

    def call_for(self) -> None:
        """Want the run. If a worker that outlived an earlier campaign is still making it, it goes on."""
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / guard.TICKET).touch()

    def perform(self) -> Outcome | None:
        """Make the run and return how it ended, or `None` if it was called off.

        An executor that has lost touch with a worker calls again. That call waits for the first, and starts
        the simulator only if there is still no outcome.
        """
        if not self.folder.is_dir():
            raise WorkerError(
                f"A worker on {socket.gethostname()} cannot see {self.folder}. "
                "Keep the campaign on a file system that the workers share."
            )
        with self._claimed() as claim:
            if self.wanted and self.outcome() is None:
                self._clear()
                self._run_guarded(claim)
            return self.outcome()

    def call_off(self) -> None:
        """Have the guard stop the simulator, wherever it runs."""
        (self.folder / guard.TICKET).unlink(missing_ok=True)

    def wait(self) -> None:
        """Wait until the simulator is not running."""
        with suppress(FileNotFoundError), self._claimed():
            pass

    def outcome(self) -> Outcome | None:
        """Return how the run ended, if it has."""
        try:
            receipt = json.loads((self.folder / guard.RECEIPT).read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        if receipt["failure"] is not None:
            cause = ": ".join(filter(None, [receipt["failure"], last_words(self.folder / STDERR)]))
            return Outcome(None, cause, receipt["seconds"])
        program = self.program
        try:
            outputs = read_placed(self.folder, program.answer, program.outputs, program.places)
        except DataError as error:
            return Outcome(None, str(error), receipt["seconds"])
        return Outcome(outputs, None, receipt["seconds"])

    @contextmanager
    def _claimed(self) -> Iterator[BinaryIO]:
        """Wait until no simulator runs in the folder, whichever machine started it, and keep others out."""
        import fcntl  # Windows lacks it, and can still read a journal

        with (self.folder / CLAIM).open("ab", buffering=0) as claim:
            fcntl.flock(claim, fcntl.LOCK_EX)
            yield claim

    def _clear(self) -> None:
        """Leave nothing from an interrupted attempt that could pass for an answer."""
        for path in self.folder.iterdir():
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            elif path.name not in (CLAIM, guard.TICKET):
                path.unlink()

    def _run_guarded(self, claim: BinaryIO) -> None:
        claim.write(b".")
        (self.folder / call.INPUTS).write_text(json.dumps(self.inputs) + "\n")
        if self.program.function is not None:
            (self.folder / call.FUNCTION).write_bytes(self.program.function)
        for template in self.program.templates:
            template.write(self.folder, self.inputs)
        words = fill(self.program.words, {name: str(value) for name, value in self.inputs.items()})
        with (
            (self.folder / STDOUT).open("wb") as stdout,
            (self.folder / STDERR).open("wb") as stderr,
            subprocess.Popen(
                [sys.executable, "-I", "-S", guard.__file__, str(self.program.timeout), *words],
                stdin=subprocess.PIPE,  # it closes when this process dies, however that happens
                stdout=stdout,
                stderr=stderr,
                cwd=self.folder,
                env=self.environment | os.environ | {"PWD": str(self.folder)},
                start_new_session=True,
                pass_fds=[claim.fileno()],  # the guard keeps the lock until the simulator has gone
            ) as process,
        ):
            process.wait()
