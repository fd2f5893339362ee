"""`run_campaign`."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from mfzoo.campaigns.adviser import Adviser
from mfzoo.campaigns.campaign import Campaign, aim_of, schema_of
from mfzoo.campaigns.dispatch import Dispatcher
from mfzoo.campaigns.domain import Domain
from mfzoo.campaigns.failures import Failures
from mfzoo.campaigns.folder import Folder
from mfzoo.campaigns.jobs import Job
from mfzoo.campaigns.planner import Planner
from mfzoo.campaigns.programs import Program, programs_of
from mfzoo.campaigns.records import RunRecord, total
from mfzoo.campaigns.result import Reason, Result, best_runs, counts, listed
from mfzoo.campaigns.tables import domain_of, export, given_runs
from mfzoo.errors import MfzooError
from mfzoo.parallel import threads
from mfzoo.parallel.workers import open_workers
from mfzoo.wording import some


def run_campaign(
    campaign: Campaign,
    out: str | os.PathLike[str],
    *,
    scheduler: str | None = None,
    executor: Executor | None = None,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """Run a campaign to its end, or carry on with the one in `out`, and save the model there.

    Args:
        campaign: What to run.
        out: The folder of the journal, the runs' files, the exported table and the model.
        scheduler: A Dask scheduler's address. Its workers then start the simulators, and must see `out`.
        executor: Any other place to start them, on the same terms. It is left open.
        progress: Called with a line of text as each run ends, such as `print`.

    Returns:
        The model of all the runs, with why the campaign ended and what it cost.

    Raises:
        OptionError: if a setting is wrong. No simulator has started then.
        CampaignError: if the journal is in use, damaged or of another problem, or a simulator keeps failing.

    Example:
        >>> result = run_campaign(campaign, "out")
        >>> prediction = result.model.predict([[0.5]])
    """
    folder = Folder(Path(out).expanduser().absolute(), schema_of(campaign))
    environment = _thread_limit(campaign.workers, local=scheduler is None and executor is None)
    domain = domain_of(campaign)
    job_of = partial(_job, programs_of(campaign, domain), domain, folder, environment)
    given, adviser = given_runs(campaign.table, folder.schema, domain), Adviser(campaign, domain)
    folder.check_harmless([campaign.table, campaign.candidates, campaign.distribution])
    tell = progress or (lambda line: None)
    with (
        open_workers(campaign.workers, scheduler, executor) as workers,
        folder.opened(check=lambda runs: adviser.rehearse([*given, *runs])) as journal,
        ThreadPoolExecutor(campaign.workers) as here,  # each thread waits for a simulator's own process
    ):
        dispatcher = Dispatcher(journal, workers.executor or here, job_of)
        dispatcher.recover()
        for numbers, cause in zip(dispatcher.reread(), ("had failed", "now read otherwise"), strict=True):
            if numbers:
                tell(f"read the outputs of {len(numbers)} run(s) that {cause}: {some(numbers)}")
        failures = Failures(folder, dispatcher.runs)
        loop = Loop(campaign, folder, given, dispatcher, failures, tell)
        return loop.conclude(loop.run(Planner(campaign, domain, adviser)), adviser)


@dataclass(frozen=True)
class Loop:
    """A campaign under way. `given` are the runs of the user's table."""

    campaign: Campaign
    folder: Folder
    given: list[RunRecord]
    dispatcher: Dispatcher
    failures: Failures
    tell: Callable[[str], None]

    @property
    def runs(self) -> list[RunRecord]:
        return [*self.given, *self.dispatcher.runs]

    @property
    def spent(self) -> float:
        return float(total(run.cost for run in self.dispatcher.runs))

    def run(self, planner: Planner) -> Reason:
        """Keep the workers busy until there is nothing to start and nothing to wait for."""
        if finished := len(self.dispatcher.runs):
            self.tell(f"resuming after {finished} finished run(s), which cost {self.spent:.10g}")
        with self._tidily():
            while True:
                free = self.campaign.workers - self.dispatcher.in_flight
                plan = planner.plan(self.runs, self.dispatcher.interrupted, free)
                for run in plan.runs:
                    self.dispatcher.launch(run)
                if not self.dispatcher.in_flight:
                    return plan.reason
                self._collect(wait=len(plan.runs) in (0, free))

    def conclude(self, reason: Reason, adviser: Adviser) -> Result:
        """Save the model of all the runs, and return it with the summary."""
        runs, names = self.runs, [each.name for each in self.folder.schema.simulators]
        self.failures.check_enough(runs)
        model = adviser.save(runs, self.folder.model)
        front, designs = best_runs(runs, self.campaign), adviser.recommend(runs)
        best = front[0] if front and len(aim_of(self.campaign).signs) == 1 else None
        error, tallies = adviser.error(runs), tuple(counts(runs, names))
        return Result(model, reason, self.spent, error, best, tallies, front, designs)

    def _collect(self, wait: bool) -> None:
        ended = self.dispatcher.collect(wait)
        for run in ended:
            self._report(run)
        for level in {run.level for run in ended if run.failure}:
            self.failures.check_working(level, self.dispatcher.runs)
        if ended:
            export(self.runs, self.folder.schema, self.folder.path)

    def _report(self, run: RunRecord) -> None:
        name = self.folder.schema.simulators[run.level].name
        what = f"failed, {run.failure}" if run.failure else listed(run.outputs)
        if (starts := self.dispatcher.starts(run)) > 1:
            what += f" (interrupted, and started {starts} times)"
        self.tell(f"[{self.spent:.10g}/{self.campaign.budget:.10g}] run {run.number}, {name}: {what}")

    @contextmanager
    def _tidily(self) -> Iterator[None]:
        """Leave no simulator behind. Those under way are paid for, so after our own errors they finish."""
        try:
            yield
        except MfzooError:
            self._finish_in_flight()
            raise
        finally:
            self.dispatcher.call_off()
            export(self.runs, self.folder.schema, self.folder.path)

    def _finish_in_flight(self) -> None:
        if self.dispatcher.in_flight:
            self.tell(f"stopping once the {self.dispatcher.in_flight} run(s) under way have ended")
            self.dispatcher.wait()


def _job(
    programs: list[Program], domain: Domain, folder: Folder, environment: dict[str, str], run: RunRecord
) -> Job:
    return Job(programs[run.level], domain.typed(run.inputs), folder.of(run), environment)


def _thread_limit(workers: int, local: bool) -> dict[str, str]:
    """Share this machine's cores among the simulators. Elsewhere, each is taken to have one."""
    return {threads.OPENMP: str(threads.share(workers) if local else 1)} if workers > 1 else {}
