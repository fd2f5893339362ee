"""Can I trust this model?"""

from typing import NamedTuple

import numpy as np
from scipy.stats import beta, binom, norm

from mfzoo.evaluation.metrics import Array
from mfzoo.evaluation.region import Region
from mfzoo.evaluation.reports.analysis import Analysis
from mfzoo.evaluation.reports.checks import NEGLIGIBLE, Check
from mfzoo.evaluation.reports.parts import Answer, Bar, Tone
from mfzoo.wording import counted, listed, number, percent

_STD = "std of the runs"
FEWEST_RUNS = 6  # below it, leave-one-out says next to nothing
_ENOUGH_RUNS = 15  # and two for each input, for a plain yes
_GOOD, _FAIR = 0.2, 0.5  # RMSE over the runs' standard deviation; Q² of 0.96 and 0.75
_SET_ASIDE = 0.1  # the largest share of the runs that may be left out of the grade as suspicious
_CHANCE = 0.05  # a shortfall of coverage that is less likely than this is not luck
_COVERED = 0.7  # the share of an input's range below which the accurate runs may leave a gap
_ODD_GAP = 0.2  # and how seldom uniformly random runs must leave such a gap in any input
_OUTSIDE = 0.3  # the share of the region beyond the runs that makes a gap


class _Verdict(NamedTuple):
    words: str
    tone: Tone


# From the worst to the best. A model gets the worst that applies to it.
_VERDICTS = {
    "few": _Verdict("Too few runs to tell", "unknown"),
    "flat": _Verdict("Cannot tell: all runs gave one value", "unknown"),
    "poor": _Verdict("No, not yet", "bad"),
    "fair": _Verdict("For trends, not for exact values", "caution"),
    "gap": _Verdict("Only near the runs", "caution"),
    "narrow": _Verdict("Its predictions, but not its intervals", "caution"),
    "thin": _Verdict("Probably, but few runs check it", "caution"),
    "suspect": _Verdict("Yes, apart from {suspects}", "caution"),
    "passed": _Verdict("Yes", "good"),
}


def trust(analysis: Analysis) -> Answer:
    """Judge the model by the worse of leave-one-out and its expected error, and a chain by its worst code."""
    order = list(_VERDICTS)
    check = min(analysis.checks, key=lambda each: order.index(_grade(each)))
    grade, reasons, bars, graded = _grade(check), _accuracy(check, analysis), [], _graded(check)
    if grade not in ("few", "flat"):
        gaps = _gaps(analysis)
        whole = _graded(analysis.check)
        set_aside = whole is not analysis.check and not analysis.subject.is_chain
        expected = analysis.expected_error(analysis.check.suspicious if set_aside else [])
        share = expected / whole.std if whole.std else np.inf
        reasons.insert(
            0,
            f"At new inputs{' away from suspicious runs' * set_aside}, expect an RMSE of "
            f"{number(expected, 2)} in {whole.output}: {percent(share)} of the runs' standard deviation.",
        )
        reasons += [*_suspects(check, analysis), _coverage(graded), *_noise(analysis), *gaps]
        grade = min(grade, "gap" if gaps else _by_error(share) or grade, key=order.index)
        lengths = {"expected RMSE": expected, "leave-one-out RMSE": whole.rmse, _STD: whole.std}
        longest = max(lengths.values()) or 1.0
        bars = [
            Bar(name, each / longest, number(each, 2), muted=name == _STD) for name, each in lengths.items()
        ]
    words, tone = _VERDICTS[grade]
    suspects = "a suspicious run" if len(check) - len(graded) == 1 else "some suspicious runs"
    return Answer("Can I trust this model?", words.format(suspects=suspects), tone, reasons, bars)


def _graded(check: Check) -> Check:
    """Return the check without its suspicious runs, if they are few and at least double the error."""
    if len(check.points) < FEWEST_RUNS or not 0 < len(check.suspicious) <= _SET_ASIDE * len(check):
        return check
    rest = check.without(check.suspicious)
    return rest if _halves_the_error(rest, check) else check


def _halves_the_error(rest: Check, whole: Check) -> bool:
    return len(rest.points) >= FEWEST_RUNS and rest.relative_rmse <= whole.relative_rmse / 2


def _grade(whole: Check) -> str:
    check = _graded(whole)
    if len(check.points) < FEWEST_RUNS:
        return "few"
    if check.std == 0:
        return "flat"
    if by_error := _by_error(check.relative_rmse):
        return by_error
    if _too_narrow(check):
        return "narrow"
    if len(check.points) < max(_ENOUGH_RUNS, 2 * check.x.shape[1]):
        return "thin"
    return "passed" if check is whole else "suspect"


def _by_error(relative_rmse: float) -> str | None:
    return "poor" if relative_rmse > _FAIR else "fair" if relative_rmse > _GOOD else None


def _too_narrow(check: Check) -> bool:
    """The values of one curve move together, so a curve counts as one trial."""
    share = check.coverage(0.9)
    unlucky = binom.cdf(round(share * len(check)), len(check), 0.9) >= _CHANCE
    return share < 0.85 and not unlucky and check.relative_rmse > NEGLIGIBLE


def _accuracy(check: Check, analysis: Analysis) -> list[str]:
    chain = analysis.subject.is_chain
    kind = "accurate run" if analysis.subject.top and not chain else "run"
    runs = counted(len(check), kind) + f" of {check.source}" * chain
    if repeats := len(check.points) < len(check):
        runs += f" at {counted(len(check.points), 'distinct point')}"
    said = ["Each code is checked on its own runs, and the weakest decides."] * chain
    if len(check.points) < FEWEST_RUNS:
        said.append(
            f"A check needs {FEWEST_RUNS} or more, and there {'is' if len(check) == 1 else 'are'} {runs}."
        )
        said.append("Until there are more, treat the predictions and their intervals as a guess.")
    elif check.std == 0:
        said.append(f"The {runs} do not differ in {check.output}, so there is nothing to predict.")
    else:
        said.append(
            f"Each of the {runs} was left out and predicted from the rest. That RMSE in "
            f"{check.output} is {percent(check.relative_rmse)} of the standard deviation."
        )
        said += ["Repeats can predict each other, so the error at a new point may be larger."] * repeats
    return said


def _coverage(check: Check) -> str:
    share = check.coverage(0.9)
    covered = (
        f"{round(share * len(check))} of {len(check)}"
        if check.y.shape[1] == 1
        else f"{share:.0%} of the values"
    )
    if _too_narrow(check):
        return f"The 90% intervals covered only {covered}, so they are too narrow."
    return f"The 90% intervals covered {covered}."


def _noise(analysis: Analysis) -> list[str]:
    check, subject = _graded(analysis.check), analysis.subject
    if subject.is_chain or check.relative_rmse <= _GOOD / 2:
        return []
    latent, whole = (subject.columns(subject.model.loo(noise).variance) for noise in (False, True))
    noisy = np.median((whole - latent)[check.numbers - 1, analysis.columns].mean(1)) > check.rmse**2 / 2
    return ["The model puts most of the error down to noise in the runs."] if noisy else []


def _gaps(analysis: Analysis) -> list[str]:
    """Say where leave-one-out does not reach: it tests the model only among the runs."""
    subject, check, region = analysis.subject, _graded(analysis.check), analysis.subject.region
    columns = [] if subject.is_chain else region.varying
    if gaps := [gap for column in columns if (gap := _gap(region, column, check.points[:, column]))]:
        return [f"Nothing checks it away from those runs, which cover only {listed(gaps, 3)}."]
    if (outside := analysis.shared.outside) > _OUTSIDE:
        return [f"Nothing checks it in the {percent(outside)} of the region that lies beyond the runs."]
    width = float(np.quantile(analysis.half_widths, 0.9))
    if check.relative_rmse <= _GOOD and width > norm.ppf(0.95) * _FAIR * check.std:
        return [f"But in a tenth of the region, the 90% interval is wider than ±{number(width, 2)}."]
    return []


def _gap(region: Region, column: int, values: Array) -> str | None:
    """Describe the part of an input's range that the runs cover, if it is less than chance would leave."""
    name, allowed = region.names[column], region.along(column)
    if column in region.labels:
        seen = listed([region.show(column, value) for value in np.unique(values)])
        return None if np.isin(allowed, values).all() else f"{name} {seen}"
    share = np.ptp(values.clip(*allowed)) / np.ptp(allowed)
    by_chance = beta.cdf(share, len(values) - 1, 2)  # the distribution of a uniform sample's range
    ends = (region.show(column, value) for value in (values.min(), values.max()))
    odd = share < _COVERED and by_chance * len(region.varying) < _ODD_GAP
    return (
        (f"{name} from {' to '.join(ends)}" if np.ptp(values) else f"{name} = {next(ends)}") if odd else None
    )


def _suspects(check: Check, analysis: Analysis) -> list[str]:
    found = {(each.source, each.numbers[row]) for each in analysis.screened for row in each.suspicious}
    said = [f"{counted(len(found), 'run')} {'looks' if len(found) == 1 else 'look'} suspicious; see below."]
    rest = check.without(check.suspicious)
    if _halves_the_error(rest, check):
        said.append(f"On the other runs, the RMSE is {percent(rest.relative_rmse)}.")
    if _graded(check) is not check:
        said.append("This answer rests on those. If a suspicious run is right, the model is wrong near it.")
    return said if found else []
