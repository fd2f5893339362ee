"""One run of each simulator, outside any campaign, to see that its outputs are read as meant."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mfzoo.campaigns.campaign import Campaign, schema_of
from mfzoo.campaigns.jobs import Job
from mfzoo.campaigns.programs import programs_of
from mfzoo.campaigns.records import Values
from mfzoo.campaigns.result import listed
from mfzoo.campaigns.tables import domain_of


class DryRun(NamedTuple):
    """One simulator's trial. Printing it shows what went in and what was read.

    Attributes:
        simulator: Its name.
        inputs: By name.
        outputs: By name, or `None` if it failed.
        failure: The cause, if it did.
        seconds: That it took.
        folder: With its filled templates and all that it wrote.

    Example:
        >>> failures = [trial.failure for trial in dry_run(campaign, "out") if trial.failure]
    """

    simulator: str
    inputs: Values
    outputs: Values | None
    failure: str | None
    seconds: float | None
    folder: Path

    def __str__(self) -> str:
        ended = f"failed: {self.failure}" if self.outputs is None else f"read: {listed(self.outputs)}"
        took = "" if self.seconds is None else f", in {self.seconds:.3g} s"
        return f"{self.simulator}{took}\n  inputs: {listed(self.inputs)}\n  {ended}\n  files: {self.folder}"


def dry_run(campaign: Campaign, out: str | os.PathLike[str]) -> list[DryRun]:
    """Run each level or code once on this machine, at the middle of the bounds, and return what was read.

    Nothing is charged or journalled. A chain's codes run in turn, until one fails.

    Args:
        campaign: Whose simulators to try.
        out: The campaign's folder. The runs' files go in its `dry-run`, in place of an earlier dry run's.

    Returns:
        A trial for each simulator, in their order.

    Raises:
        OptionError: if a setting is wrong. A simulator that fails raises nothing.

    Example:
        >>> for trial in dry_run(campaign, "out"):
        ...     print(trial)
    """
    return list(trials(campaign, out))


def trials(campaign: Campaign, out: str | os.PathLike[str]) -> Iterator[DryRun]:
    domain, folder = domain_of(campaign), Path(out).expanduser().absolute() / "dry-run"
    (known,) = domain.points(domain.corners.mean(0, keepdims=True))
    signatures = schema_of(campaign).simulators
    for level, (program, signature) in enumerate(zip(programs_of(campaign, domain), signatures, strict=True)):
        inputs = domain.typed({name: known[name] for name in signature.inputs})
        job = Job(program, inputs, folder / str(level), {})
        job.prepare()
        try:
            outputs, failure, seconds = job.perform() or (None, "it was stopped from outside", None)
        finally:
            job.call_off()
        yield DryRun(signature.name, inputs, outputs, failure, seconds, job.folder)
        if campaign.codes and outputs is None:
            return
        known = known | (outputs or {})
