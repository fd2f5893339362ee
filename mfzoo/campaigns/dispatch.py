"""The runs in flight: handing them to an executor, journalling their ends, and calling them off."""

from collections import Counter
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from dataclasses import replace
from functools import partial
from queue import SimpleQueue

from mfzoo.campaigns.jobs import Job
from mfzoo.campaigns.journal import Journal
from mfzoo.campaigns.records import Outcome, RunRecord
from mfzoo.errors import CampaignError
from mfzoo.parallel.calls import Failure
from mfzoo.parallel.local import TRIES
from mfzoo.parallel.workers import result_of


class Dispatcher:
    """Starts runs. Each is journalled by the thread that sees it end, even while a model is being fitted.

    Args:
        journal: Of the campaign.
        executor: Where the jobs are performed.
        job_of: Gives the job of a numbered run.
    """

    def __init__(self, journal: Journal, executor: Executor, job_of: Callable[[RunRecord], Job]) -> None:
        self._journal, self._executor, self._job_of = journal, executor, job_of
        self._futures: dict[int, Future[Outcome | None]] = {}
        self._launches = Counter[int]()
        self._ended = SimpleQueue[tuple[int, BaseException | None]]()

    @property
    def in_flight(self) -> int:
        """How many runs have been launched and not yet collected."""
        return len(self._futures)

    @property
    def runs(self) -> list[RunRecord]:
        """Those that have ended or are in flight."""
        return [run for run in self._journal.runs if not run.pending or run.number in self._futures]

    @property
    def interrupted(self) -> list[RunRecord]:
        """Those that were cut short, or that an earlier campaign started and did not see end."""
        return [run for run in self._journal.runs if run.pending and run.number not in self._futures]

    def recover(self) -> None:
        """Journal the runs whose simulators ended while no campaign was there to see it."""
        for run in self._journal.runs:
            if run.pending and (outcome := self._job_of(run).outcome()) is not None:
                self._journal.end(run.number, outcome)

    def reread(self) -> tuple[list[int], list[int]]:
        """Journal the runs whose files now give other outputs. Return the failed ones, and the misread ones.

        A run whose outputs have gone on to another code stays as it is.
        """
        failed, misread = list[int](), list[int]()
        passed_on = {run.after for run in self._journal.runs}
        for run in self._journal.runs:
            job = self._job_of(run)
            if run.pending or run.number in passed_on or not (run.failure or job.program.places):
                continue
            outcome = job.outcome()
            if outcome and outcome.outputs and (run.failure or outcome.outputs != run.outputs):
                self._journal.reread(run.number, outcome)
                (failed if run.failure else misread).append(run.number)
        return failed, misread

    def launch(self, run: RunRecord) -> None:
        """Start a new run, or an interrupted one again."""
        is_new = not run.number
        run = replace(run, number=run.number or self._journal.next_number)
        job = self._job_of(run)
        (job.prepare if is_new else job.call_for)()
        self._journal.start(run)
        self._launches[run.number] += 1
        try:
            future = self._futures[run.number] = self._executor.submit(job.perform)
        except Exception as error:  # each executor has its own way to say that it is broken or closed
            raise _lost(run.number, Failure.of(error).reason) from error
        future.add_done_callback(partial(self._on_end, run.number, job))

    def starts(self, run: RunRecord) -> int:
        return self._job_of(run).starts

    def collect(self, wait: bool) -> list[RunRecord]:
        """Return the runs that have ended since the last call; with `wait`, once one has left its worker."""
        ended: list[int] = []
        while (wait and not ended) or not self._ended.empty():
            number, error = self._ended.get()
            del self._futures[number]
            if error is not None:
                raise error
            ended.append(number)
        return [run for run in self._journal.runs if run.number in ended and not run.pending]

    def call_off(self) -> None:
        """Stop every simulator, wait until it has gone, and keep the runs that had ended."""
        for future in self._futures.values():
            future.cancel()
        jobs = [self._job_of(run) for run in self._journal.runs if run.pending]
        for job in jobs:
            job.call_off()
        self.wait()
        for job in jobs:  # a cluster's future is cancelled at once, while its simulator still runs
            job.wait()
        self.recover()

    def wait(self) -> None:
        """Wait for every run in flight, however it ends."""
        for future in self._futures.values():
            with suppress(Exception):
                future.result()

    def _on_end(self, number: int, job: Job, future: Future[Outcome | None]) -> None:
        try:
            if (outcome := _outcome(number, future)) is not None:
                self._journal.end(number, outcome)
            # A guard that is signalled, as at the end of a batch job's time, stops its simulator and gives up
            # its ticket. Such a run is left interrupted, to start again. After any other end it may live on.
            elif job.wanted or self._launches[number] >= TRIES:
                raise _lost(number, "it was stopped from outside")
        except BaseException as error:  # a callback's errors are swallowed, so the loop raises it
            self._ended.put((number, error))
        else:
            self._ended.put((number, None))


def _outcome(number: int, future: Future[Outcome | None]) -> Outcome | None:
    """Return how a run ended. A lost worker is no failure of the simulator, and its point is not avoided."""
    try:
        return result_of(future)
    except Exception as error:
        raise _lost(number, Failure.of(error).reason) from error


def _lost(number: int, cause: str) -> CampaignError:
    return CampaignError(
        f"Run {number} was lost: {cause.rstrip('.')}. Run the campaign again to resume from its journal."
    )
