"""When failed runs mean that a simulator is broken."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from mfzoo.campaigns.folder import Folder
from mfzoo.campaigns.records import RunRecord, at_level, succeeded
from mfzoo.campaigns.starting import FEWEST, lacking_level
from mfzoo.errors import CampaignError

# Failures in a row that end a campaign. Exploring seeks out what is unknown, a region of failures included,
# so a simulator that has been seen to work is given longer.
_NEVER_WORKED, _HAS_WORKED = 5, 20


def informative(runs: Sequence[RunRecord]) -> list[RunRecord]:
    """Return the failed runs that say something of their inputs: not those of a simulator that was broken."""
    found = []
    for level in sorted({run.level for run in runs}):
        ended = [run for run in at_level(runs, level) if run.origin != "table" and not run.pending]
        found += [run for streak, broken in _streaks(ended, False) if not broken for run in streak]
    return found


def _streaks(runs: Sequence[RunRecord], has_worked: bool) -> Iterator[tuple[list[RunRecord], bool]]:
    """Yield each streak of one simulator's failures, and whether it is so long that that was broken."""
    for index, (failed, group) in enumerate(groupby(runs, lambda run: bool(run.failure))):
        if failed:
            streak = list(group)
            yield streak, len(streak) >= (_HAS_WORKED if index or has_worked else _NEVER_WORKED)


class Failures:
    """Judges the runs that end from now on: a simulator may have been mended since the `earlier` ones."""

    def __init__(self, folder: Folder, earlier: Sequence[RunRecord]) -> None:
        self._folder, self._earlier = folder, {run.number for run in earlier}

    def check_working(self, level: int, journalled: Sequence[RunRecord]) -> None:
        """Raise an error if a simulator has failed too often in a row."""
        # In the order of starting, since failures tend to end first when several runs are under way.
        own = at_level(journalled, level)
        recent = [run for run in own if run.number not in self._earlier]
        for streak, broken in _streaks(recent, bool(succeeded(own))):
            if broken:
                raise CampaignError(
                    f"{self._name(level)} failed {len(streak)} times in a row. {self._last(streak[-1])} "
                    "Mend the simulator, and run the campaign again to resume. Runs whose outputs were only "
                    "not found are then read again from their files."
                )

    def check_enough(self, runs: Sequence[RunRecord]) -> None:
        """Raise an error if the campaign has ended with too few runs for a model."""
        if (level := lacking_level(runs, len(self._folder.schema.simulators))) is not None:
            failed = [self._last(run) for run in runs if run.failure and run.level <= level]
            short = f"The budget ran out before {self._name(level)} had the {FEWEST} runs that a model needs."
            raise CampaignError(" ".join([short, *failed[-1:], "Raise the budget to resume."]))

    def _name(self, level: int) -> str:
        return self._folder.schema.simulators[level].name

    def _last(self, run: RunRecord) -> str:
        return f"The last failure, in {self._folder.of(run)}: {str(run.failure).rstrip('.')}."
