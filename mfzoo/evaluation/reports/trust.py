"""Can I trust this model? The verdict of `surrogate/verdict.py`, with its reasons in words."""

import numpy as np

from mfzoo.evaluation.metrics import Array
from mfzoo.evaluation.region import Region
from mfzoo.evaluation.reports.analysis import Analysis
from mfzoo.evaluation.reports.checks import Check
from mfzoo.evaluation.reports.parts import Answer, Bar
from mfzoo.surrogate import verdict
from mfzoo.surrogate.verdict import FEWEST_RUNS, Assessment, without_suspects
from mfzoo.wording import counted, listed, percent


def trust(analysis: Analysis) -> Answer:
    """Judge the model, and a chain by its worst code."""
    subject, region = analysis.subject, analysis.subject.region
    ranges = {column: region.along(column) for column in ([] if subject.is_chain else region.varying)}
    check = verdict.weakest_of(analysis.checks)
    found = Assessment(
        analysis.check,
        check,
        ranges,
        region.labels,
        analysis.shared.outside,
        analysis.half_widths,
        analysis.expected_error,
    )
    if not found.is_checked:
        return Answer(verdict.QUESTION, *found.verdict, _unchecked(check, analysis))
    lengths = {"expected RMSE": found.expected, "standard deviation": found.graded.std}
    longest = max(lengths.values()) or 1.0
    bars = [
        Bar(name, each / longest, analysis.with_unit(each), muted=name != "expected RMSE")
        for name, each in lengths.items()
    ]
    reasons = [
        f"At new inputs{' away from suspicious runs' * found.sets_aside}, expect an RMSE of "
        f"{analysis.with_unit(found.expected)} in {analysis.name}: "
        f"{percent(found.share)} of the runs' standard deviation.",
        *_left_out(found, analysis),
        *_suspects(check, analysis),
        *_noise(found.graded, analysis),
        *_gaps(found, analysis),
    ]
    return Answer(verdict.QUESTION, *found.verdict, reasons, bars)


def _runs(check: Check, analysis: Analysis) -> str:
    chain = analysis.subject.is_chain
    runs = counted(len(check), "accurate run" if analysis.subject.top and not chain else "run")
    if chain:
        runs += f" of {check.source}"
    if len(check.points) < len(check):
        runs += f" at {counted(len(check.points), 'distinct point')}"
    return runs


def _unchecked(check: Check, analysis: Analysis) -> list[str]:
    runs = _runs(check, analysis)
    if len(check.points) >= FEWEST_RUNS:
        return [f"The {runs} do not differ in {check.output}, so there is nothing to predict."]
    return [
        f"A check needs {FEWEST_RUNS} or more, and there {'is' if len(check) == 1 else 'are'} {runs}.",
        "Until there are more, treat the predictions and their intervals as a guess.",
    ]


def _left_out(found: Assessment[Check], analysis: Analysis) -> list[str]:
    """The leave-one-out error is given only where it decides, so that there is one error to go by."""
    check, graded = found.weakest, without_suspects(found.weakest)
    said = []
    if analysis.subject.is_chain:
        said.append("Each code is checked on its own runs, and the weakest decides.")
    said.append(f"Each of the {_runs(check, analysis)} was left out and predicted from the rest.")
    if found.left_out_decides:
        said.append(
            f"That RMSE in {check.output} is {percent(graded.relative_rmse)} of the standard deviation."
        )
    if verdict.is_too_narrow(graded):
        said.append(f"The 90% intervals covered only {verdict.covered(graded)}, so they are too narrow.")
    else:
        said.append(f"The 90% intervals covered {verdict.covered(graded)}.")
    if len(check.points) < len(check):
        said.append("Repeats can predict each other, so the error at a new point may be larger.")
    return said


def _noise(check: Check, analysis: Analysis) -> list[str]:
    subject = analysis.subject
    if subject.is_chain or check.relative_rmse <= verdict.GOOD / 2:
        return []
    latent, whole = (subject.columns(subject.model.loo(noise).variance) for noise in (False, True))
    noisy = np.median((whole - latent)[check.numbers - 1, analysis.columns].mean(1)) > check.rmse**2 / 2
    return ["The model puts most of the error down to noise in the runs."] if noisy else []


def _gaps(found: Assessment[Check], analysis: Analysis) -> list[str]:
    """Say where leave-one-out does not reach: it tests the model only among the runs."""
    region, points = analysis.subject.region, found.graded.points
    if gaps := [_covered_part(region, column, points[:, column]) for column in found.narrow_inputs]:
        return [f"Nothing checks it away from those runs, which cover only {listed(gaps, 3)}."]
    if found.is_much_outside:
        return [f"Nothing checks it in the {percent(found.outside)} of the region that lies beyond the runs."]
    if found.wide_interval:
        width = analysis.with_unit(found.wide_interval)
        return [f"But in a tenth of the region, the 90% interval is wider than ±{width}."]
    return []


def _covered_part(region: Region, column: int, values: Array) -> str:
    name = region.names[column]
    if column in region.labels:
        return f"{name} {listed([region.show(column, value) for value in np.unique(values)])}"
    low, high = region.show(column, values.min()), region.show_with_unit(column, values.max())
    return f"{name} from {low} to {high}" if np.ptp(values) else f"{name} = {high}"


def _suspects(check: Check, analysis: Analysis) -> list[str]:
    found = {(each.source, each.numbers[row]) for each in analysis.screened for row in each.suspicious}
    said = [f"{counted(len(found), 'run')} {'looks' if len(found) == 1 else 'look'} suspicious; see below."]
    if without_suspects(check) is not check:
        said.append(
            "This answer rests on the others. If a suspicious run is right, the model is wrong near it."
        )
    elif verdict.halves_the_error(rest := check.without(check.suspicious), check):
        said.append(f"On the other runs, the RMSE is {percent(rest.relative_rmse)}.")
    return said if found else []
