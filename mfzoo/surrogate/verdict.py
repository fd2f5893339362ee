"""How far a model can be trusted for one output. The summary and the report both give this verdict."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np
from scipy.stats import beta, binom, norm

from mfzoo.data.designs import Array
from mfzoo.surrogate.residuals import NEGLIGIBLE, Residuals

QUESTION = "Can I trust this model?"
FEWEST_RUNS = 6  # below it, leave-one-out says next to nothing
GOOD, FAIR = 0.2, 0.5  # RMSE over the runs' standard deviation; Q² of 0.96 and 0.75
_ENOUGH_RUNS = 15  # and two for each input, for a plain yes
_SET_ASIDE = 0.1  # the largest share of the runs that may be left out of the grade as suspicious
_CHANCE = 0.05  # a shortfall of coverage that is less likely than this is not luck
_COVERED = 0.7  # the share of an input's range below which the accurate runs may leave a gap
_ODD_GAP = 0.2  # and how seldom uniformly random runs must leave such a gap in any input
_OUTSIDE = 0.3  # the share of the region beyond the runs that makes a gap

Tone = Literal["good", "caution", "bad", "unknown", "neutral"]
R = TypeVar("R", bound=Residuals)


class Verdict(NamedTuple):
    words: str
    tone: Tone


# From the worst to the best. A model gets the worst that applies to it.
VERDICTS = {
    "few": Verdict("Too few runs to tell", "unknown"),
    "flat": Verdict("Cannot tell: all runs gave one value", "unknown"),
    "poor": Verdict("No, not yet", "bad"),
    "fair": Verdict("For trends, not for exact values", "caution"),
    "gap": Verdict("Only near the runs", "caution"),
    "narrow": Verdict("Its predictions, but not its intervals", "caution"),
    "thin": Verdict("Probably, but few runs check it", "caution"),
    "suspect": Verdict("Yes, apart from {suspects}", "caution"),
    "passed": Verdict("Yes", "good"),
}
GRADES = list(VERDICTS)


@dataclass(frozen=True)
class Assessment(Generic[R]):
    """Judges by the worse of leave-one-out and the expected error, and by where the runs leave gaps.

    Args:
        whole: the top level's runs, each predicted from the others.
        weakest: the same, or in a chain those of the code with the worst grade.
        ranges: the two ends of each input that varies, or a category's positions, by column.
        categorical: those columns that are categories.
        outside: the share of the region that lies beyond the runs.
        half_widths: of the 90% interval, at points that fill the region.
        expected_error: gives the RMSE over the region, away from some rows of `whole`.
    """

    whole: R
    weakest: R
    ranges: dict[int, Array]
    categorical: Collection[int]
    outside: float
    half_widths: Array
    expected_error: Callable[[list[int]], float]

    @cached_property
    def graded(self) -> R:
        return without_suspects(self.whole)

    @property
    def sets_aside(self) -> bool:
        """Whether the expected error is that away from suspicious runs."""
        return self.graded is not self.whole and bool(self.ranges)

    @cached_property
    def expected(self) -> float:
        return self.expected_error(self.whole.suspicious if self.sets_aside else [])

    @property
    def share(self) -> float:
        """The expected RMSE over the runs' standard deviation."""
        return self.expected / self.graded.std if self.graded.std else np.inf

    @property
    def is_checked(self) -> bool:
        return grade_of(self.weakest) not in ("few", "flat")

    @property
    def left_out_decides(self) -> bool:
        """Whether the leave-one-out error gives a worse grade than the expected one would."""
        own = _by_error(without_suspects(self.weakest).relative_rmse)
        return GRADES.index(own) < GRADES.index(_by_error(self.share))

    @cached_property
    def narrow_inputs(self) -> list[int]:
        """Those of whose range the runs cover less than chance would leave."""
        return [column for column in self.ranges if self._leaves_gap(column, self.graded.points[:, column])]

    @property
    def is_much_outside(self) -> bool:
        return self.outside > _OUTSIDE

    @property
    def wide_interval(self) -> float | None:
        """The half width that a tenth of the region exceeds, if the error at the runs is far less."""
        width = float(np.quantile(self.half_widths, 0.9))
        is_wide = width > norm.ppf(0.95) * FAIR * self.graded.std
        return width if is_wide and self.graded.relative_rmse <= GOOD else None

    @cached_property
    def verdict(self) -> Verdict:
        grades = [grade_of(self.weakest)]
        if self.is_checked:
            has_gap = self.narrow_inputs or self.is_much_outside or self.wide_interval
            grades.append("gap" if has_gap else _by_error(self.share))
        words, tone = VERDICTS[min(grades, key=GRADES.index)]
        one = len(self.weakest) - len(without_suspects(self.weakest)) == 1
        return Verdict(words.format(suspects="a suspicious run" if one else "some suspicious runs"), tone)

    def _leaves_gap(self, column: int, values: Array) -> bool:
        allowed = self.ranges[column]
        if column in self.categorical:
            return not np.isin(allowed, values).all()
        share = np.ptp(values.clip(*allowed)) / np.ptp(allowed)
        by_chance = beta.cdf(share, len(values) - 1, 2)  # the distribution of a uniform sample's range
        return share < _COVERED and by_chance * len(self.ranges) < _ODD_GAP


def weakest_of(checks: Sequence[R]) -> R:
    return min(checks, key=lambda each: GRADES.index(grade_of(each)))


def without_suspects(check: R) -> R:
    """Return the check without its suspicious runs, if they are few and at least double the error."""
    if len(check.points) < FEWEST_RUNS or not 0 < len(check.suspicious) <= _SET_ASIDE * len(check):
        return check
    rest = check.without(check.suspicious)
    return rest if halves_the_error(rest, check) else check


def halves_the_error(rest: Residuals, whole: Residuals) -> bool:
    return len(rest.points) >= FEWEST_RUNS and rest.relative_rmse <= whole.relative_rmse / 2


def grade_of(whole: Residuals) -> str:
    """Return the grade that leave-one-out alone gives."""
    check = without_suspects(whole)
    if len(check.points) < FEWEST_RUNS:
        return "few"
    if check.std == 0:
        return "flat"
    if (by_error := _by_error(check.relative_rmse)) != "passed":
        return by_error
    if is_too_narrow(check):
        return "narrow"
    if len(check.points) < enough_runs(check):
        return "thin"
    return "passed" if check is whole else "suspect"


def enough_runs(check: Residuals) -> int:
    """Return how many different runs a plain yes takes."""
    return max(_ENOUGH_RUNS, 2 * check.x.shape[1])


def is_too_narrow(check: Residuals) -> bool:
    """The values of one curve move together, so a curve counts as one trial."""
    share = check.coverage(0.9)
    unlucky = binom.cdf(round(share * len(check)), len(check), 0.9) >= _CHANCE
    return share < 0.85 and not unlucky and check.relative_rmse > NEGLIGIBLE


def covered(check: Residuals) -> str:
    """Return how many values the 90% intervals cover."""
    share = check.coverage(0.9)
    if check.y.shape[1] == 1:
        return f"{round(share * len(check))} of {len(check)}"
    return f"{share:.0%} of the values"


def _by_error(relative_rmse: float) -> str:
    return "poor" if relative_rmse > FAIR else "fair" if relative_rmse > GOOD else "passed"
