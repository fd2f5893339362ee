"""The runs in flight: handing them to an executor, journalling their ends, and calling them off."""

from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import suppress
from dataclasses import replace
from functools import partial
from queue import SimpleQueue

from mfzoo.campaigns.jobs import Job
from mfzoo.campaigns.journal import Journal
from mfzoo.campaigns.records import Outcome, Run
from mfzoo.errors import CampaignError


class Dispatcher:
    """Starts runs. Each is journalled by the thread that sees it end, even while a model is being fitted.

    Args:
        journal: Of the campaign.
        executor: Where the jobs are performed.
        job_of: Gives the job of a numbered run.
    """

    def __init__(self, journal: Journal, executor: Executor, job_of: Callable[[Run], Job]) -> None:
        self._journal, self._executor, self._job_of = journal, executor, job_of
        self._flying: dict[int, Future[Outcome | None]] = {}
        self._landed = SimpleQueue[tuple[int, BaseException | None]]()

    @property
    def in_flight(self) -> int:
        """How many runs have been launched and not yet collected."""
        return len(self._flying)

    @property
    def runs(self) -> list[Run]:
        """Those that have ended or are in flight."""
        return [run for run in self._journal.runs if not run.pending or run.number in self._flying]

    @property
    def interrupted(self) -> list[Run]:
        """Those that an earlier campaign started and did not see end."""
        return [run for run in self._journal.runs if run.pending and run.number not in self._flying]

    def recover(self) -> None:
        """Journal the runs whose simulators ended while no campaign was there to see it."""
        for run in self._journal.runs:
            if run.pending and (outcome := self._job_of(run).outcome()) is not None:
                self._journal.end(run.number, outcome)

    def launch(self, run: Run) -> None:
        """Start a new run, or an interrupted one again."""
        run = replace(run, number=run.number or self._journal.next_number)
        job = self._job_of(run)
        job.prepare()
        self._journal.start(run)
        try:
            future = self._flying[run.number] = self._executor.submit(job.perform)
        except (BrokenExecutor, RuntimeError) as error:
            raise _lost(run.number, repr(error)) from error
        future.add_done_callback(partial(self._land, run.number))

    def collect(self, wait: bool) -> list[Run]:
        """Return the runs that have ended since the last call; with `wait`, at least one."""
        ended: list[int] = []
        while (wait and not ended) or not self._landed.empty():
            number, error = self._landed.get()
            del self._flying[number]
            if error is not None:
                raise error
            ended.append(number)
        return [run for run in self._journal.runs if run.number in ended]

    def call_off(self) -> None:
        """Stop every simulator, wait until it has gone, and keep the runs that had ended."""
        for future in self._flying.values():
            future.cancel()
        for run in self._journal.runs:
            if run.pending:
                self._job_of(run).call_off()
        self.wait()
        self.recover()

    def wait(self) -> None:
        """Wait for every run in flight, however it ends."""
        for future in self._flying.values():
            with suppress(Exception):
                future.result()

    def _land(self, number: int, future: Future[Outcome | None]) -> None:
        try:
            self._journal.end(number, _outcome(number, future))
        except BaseException as error:  # a callback's errors are swallowed, so the loop raises it
            self._landed.put((number, error))
        else:
            self._landed.put((number, None))


def _outcome(number: int, future: Future[Outcome | None]) -> Outcome:
    """Return how a run ended. A lost worker is no failure of the simulator, and its point is not avoided."""
    try:
        outcome = future.result()
    except Exception as error:
        raise _lost(number, repr(error)) from error
    if outcome is None:
        raise _lost(number, "it was stopped from outside")
    return outcome


def _lost(number: int, cause: str) -> CampaignError:
    return CampaignError(
        f"Run {number} was lost: {cause}. Run the campaign again to resume from its journal."
    )
