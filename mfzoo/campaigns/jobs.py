"""One run as an executor sees it: a folder, and a function that any process on any machine can call."""

import json
import math
import os
import pickle
import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import cloudpickle

from mfzoo.campaigns import call, guard
from mfzoo.campaigns.answers import last_words, read_outputs
from mfzoo.campaigns.records import Outcome, Signature, Values
from mfzoo.campaigns.simulator import Simulator, check_function, fill, literal, located
from mfzoo.errors import DataError, OptionError

STDOUT, STDERR = "stdout.txt", "stderr.txt"


@dataclass(frozen=True)
class Program:
    """A simulator of either kind as a command, with the file that it answers in."""

    words: list[str]
    answer: str
    outputs: tuple[str, ...]
    timeout: float
    function: bytes | None = field(default=None, repr=False)

    @classmethod
    def of(cls, simulator: Simulator, signature: Signature) -> Self:
        """Return the program, once it is known that it can be started with these inputs."""
        outputs, timeout = signature.outputs, simulator.timeout or math.inf
        if simulator.function is None:
            words = located(simulator.command or (), signature.inputs)
            return cls(words, simulator.output_file or STDOUT, outputs, timeout)
        check_function(simulator.function, signature.inputs)
        words = [literal(sys.executable), "-P", literal(call.__file__)]
        return cls(words, call.OUTPUTS, outputs, timeout, _packed(simulator.function))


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

    def prepare(self) -> None:
        """Make the folder anew, so that nothing from an interrupted attempt passes for an answer."""
        if self.folder.exists():
            self.call_off()
            shutil.rmtree(self.folder)
        self.folder.mkdir(parents=True)
        (self.folder / call.INPUTS).write_text(json.dumps(self.inputs) + "\n")
        (self.folder / guard.TICKET).touch()

    def perform(self) -> Outcome | None:
        """Make the run and return how it ended, or `None` if it was called off."""
        if self.outcome() is None:  # an executor that has lost a worker calls again
            self._run_guarded()
        return self.outcome()

    def call_off(self) -> None:
        """Have the guard stop the simulator, wherever it runs."""
        (self.folder / guard.TICKET).unlink(missing_ok=True)

    def outcome(self) -> Outcome | None:
        """Return how the run ended, if it has."""
        try:
            receipt = json.loads((self.folder / guard.RECEIPT).read_bytes())
        except (FileNotFoundError, ValueError):
            return None
        if receipt["failure"] is not None:
            cause = ": ".join(filter(None, [receipt["failure"], last_words(self.folder / STDERR)]))
            return Outcome(None, cause, receipt["seconds"])
        try:
            outputs = read_outputs(self.folder / self.program.answer, self.program.outputs)
        except DataError as error:
            return Outcome(None, str(error), receipt["seconds"])
        return Outcome(outputs, None, receipt["seconds"])

    def _run_guarded(self) -> None:
        if self.program.function is not None:
            (self.folder / call.FUNCTION).write_bytes(self.program.function)
        words = fill(self.program.words, {name: repr(value) for name, value in self.inputs.items()})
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
            ) as process,
        ):
            process.wait()


def _packed(function: Callable[..., Any]) -> bytes:
    try:
        pickled = cloudpickle.dumps(function)  # which, unlike pickle, takes lambdas and notebooks' functions
    except Exception as error:  # the user's objects decide what is raised
        raise OptionError(
            f"The function cannot be sent to another process ({error}). "
            "Define it at the top of a module, and let it open files and connections itself."
        ) from error
    return pickle.dumps((str(Path.cwd()), list(map(str, sys.path)), pickled))
