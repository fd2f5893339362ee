"""When failed runs mean that a simulator is broken."""

from collections import Counter
from collections.abc import Sequence

from mfzoo.campaigns.folder import Folder
from mfzoo.campaigns.records import Run, at_level, succeeded
from mfzoo.campaigns.starting import FEWEST, lacking_level
from mfzoo.errors import CampaignError

# Failures in a row that end a campaign. Exploring seeks out what is unknown, a region of failures included,
# so a simulator that has been seen to work is given longer.
_NEVER_WORKED, _HAS_WORKED = 5, 20


class Failures:
    """Counts each simulator's failures in a row. A resumed campaign starts at 0: it may have been mended."""

    def __init__(self, folder: Folder) -> None:
        self._folder, self._streaks = folder, Counter[int]()

    def count(self, run: Run, journalled: Sequence[Run]) -> None:
        """Take note of a run that has ended, and raise an error if it is one failure too many."""
        streak = self._streaks[run.level] = self._streaks[run.level] + 1 if run.failure else 0
        if streak >= (_HAS_WORKED if succeeded(at_level(journalled, run.level)) else _NEVER_WORKED):
            raise CampaignError(
                f"{self._name(run.level)} failed {streak} times in a row. {self._last(run)} "
                "Mend the simulator, and run the campaign again to resume."
            )

    def check_enough(self, runs: Sequence[Run]) -> None:
        """Raise an error if the campaign has ended with too few runs for a model."""
        if (level := lacking_level(runs, len(self._folder.layout.simulators))) is not None:
            failed = [self._last(run) for run in runs if run.failure and run.level <= level]
            short = f"The budget ran out before {self._name(level)} had the {FEWEST} runs that a model needs."
            raise CampaignError(" ".join([short, *failed[-1:], "Raise the budget to resume."]))

    def _name(self, level: int) -> str:
        return self._folder.layout.simulators[level].name

    def _last(self, run: Run) -> str:
        return f"The last failure, in {self._folder.of(run)}: {str(run.failure).rstrip('.')}."
