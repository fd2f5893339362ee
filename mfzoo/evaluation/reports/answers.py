"""Did the cheap runs help, and which inputs matter?"""

from collections.abc import Sequence

import numpy as np

from mfzoo.acquisition.request import Run
from mfzoo.evaluation.reports.analysis import Analysis
from mfzoo.evaluation.reports.checks import Check
from mfzoo.evaluation.reports.parts import Answer, Bar, Tone
from mfzoo.models.auto.findings import on_order
from mfzoo.models.nested.summary import SHARE
from mfzoo.surrogate.residuals import NEGLIGIBLE
from mfzoo.surrogate.verdict import FEWEST_RUNS
from mfzoo.wording import counted, listed, number, percent

_HELP, _INPUTS = "Did the cheap runs help?", "Which inputs matter?"
_NO_SIGN = "No clear gain"
_RESAMPLES = 1000
_SURELY, _SAME = 0.5, 0.9  # the share of the error that the cheap runs leave
_CHECKED = 0.3  # left-out runs bear on a change in the predictions if they miss by this share of it
_MATTERS, _INERT = 0.1, 0.02  # total indices
_MOST_BARS = 5


def cheap_runs(analysis: Analysis, suggested: Sequence[Run]) -> Answer:
    """Compare the model with one of the top level alone, and square that with the runs that are suggested."""
    subject = analysis.subject
    if subject.is_chain:
        return _weakest_code(analysis)
    if subject.top == 0:
        reason = "All runs are of one level. Runs of a cheaper, rougher code can stand in for many of them."
        return Answer(_HELP, "There are none", "neutral", [reason])
    if not subject.cheap_levels:
        reason = f"{subject.model.name} fits the top level alone. Fit the default model to use the others."
        return Answer(_HELP, "They were not used", "neutral", [reason])
    if len(analysis.check.points) < FEWEST_RUNS:
        reason = f"Measuring their effect takes {FEWEST_RUNS} accurate runs or more, at different inputs."
        return Answer(_HELP, "Too few runs to tell", "unknown", [reason])
    together, alone = analysis.comparison
    bad = sorted(set(together.suspicious) & set(alone.suspicious))  # their errors would drown the others'
    together, alone = together.without(bad), alone.without(bad)
    errors = with_cheap, without = analysis.region_comparison(bad)
    if not together.std or not max(without, alone.rmse) > NEGLIGIBLE * together.std:
        reason = "The accurate runs alone already predict to within 0.1% of their standard deviation."
        return Answer(_HELP, "They were not needed", "neutral", [reason])
    better = _chance_of_gain(together, alone, subject.seed)
    where = "expected between and beyond the accurate runs"
    if better < 0.05 and together.rmse > max(
        alone.rmse / _SAME, _CHECKED * (without**2 - with_cheap**2) ** 0.5
    ):
        errors, where = (together.rmse, alone.rmse), "of left-out runs"
    verdict, tone, reason = _gain(*errors, better, len(together))
    cheap = counted(sum(subject.model.data.levels[level].size for level in subject.cheap_levels), "cheap run")
    bars = [
        Bar(f"with {cheap}", errors[0] / max(errors), analysis.with_unit(errors[0])),
        Bar("without them", errors[1] / max(errors), analysis.with_unit(errors[1]), muted=True),
    ]
    if subject.times is not None:
        where += f", at {len(analysis.shared.compared)} points along the curves"
    if bad:
        where += ", suspicious ones aside"
    reasons = [*on_order(subject.model.data), reason, f"The bars are the RMSE {where}."]
    more = any(run.level < subject.top for run in suggested)
    if more and verdict == _NO_SIGN:
        verdict, reasons = "Not yet", [*reasons, "More of them may, so some are among the next runs."]
    elif suggested and not more and tone == "good":
        reasons.append(
            "More of them would gain less for their cost than accurate runs, so none is suggested."
        )
    return Answer(_HELP, verdict, tone, reasons, bars)


def _chance_of_gain(together: Check, alone: Check, seed: int) -> float:
    """Return how often the cheap runs lower the leave-one-out error, in a paired bootstrap over the runs."""
    weights = np.random.default_rng(seed).dirichlet(np.ones(len(together)), _RESAMPLES)
    return float(np.mean(weights @ (together.squared_errors - alone.squared_errors) < 0))


def _gain(with_cheap: float, without: float, chance: float, runs: int) -> tuple[str, Tone, str]:
    """Judge the ratio of two errors, given the `chance` that the left-out runs show a gain."""
    ratio = with_cheap / without if without else np.inf
    if ratio > 1:
        larger = f"The error is {_times(without, with_cheap) if ratio > 2 else percent(ratio - 1)} larger."
        return "No, they did harm", "bad", f"{larger} Check the order of the levels, or fit kriging instead."
    if ratio > _SAME:
        return _NO_SIGN, "caution", "The error is about the same with them and without."
    smaller = f"{_times(with_cheap, without) if ratio < 0.5 else percent(1 - ratio)} smaller"
    if chance > 0.95:
        return f"Yes: the error is {smaller}", "good", "The left-out runs show a gain too."
    if ratio < _SURELY:
        return f"Yes: the error is {smaller}", "good", "Most of the gain lies away from the accurate runs."
    return "Perhaps", "caution", f"The error is {smaller}. With {runs} accurate runs, that could be luck."


def _times(small: float, large: float) -> str:
    return f"{number(large / small, 2)} times" if large < 100 * small else "over 100 times"


def _weakest_code(analysis: Analysis) -> Answer:
    """A chain has no cheap runs. What its user can act on is the code that its uncertainty comes from."""
    levels = analysis.subject.summary.levels.values()
    shares = [float(np.ravel(values[SHARE])[analysis.output]) for values in levels]
    bars = [Bar(f"code {code}", share, percent(share)) for code, share in enumerate(shares)]
    reason = f"The bars are each code's share of the uncertainty in {analysis.name}, over the whole region."
    return Answer("Which code limits the accuracy?", f"Code {np.argmax(shares)}", "neutral", [reason], bars)


def inputs(analysis: Analysis, trusted: bool) -> Answer:
    """Rank the inputs by their total Sobol indices."""
    names, ranking, indices = analysis.subject.region.names, analysis.ranking, analysis.indices
    if not ranking or (len(analysis.check) > 1 and analysis.check.std == 0):
        return Answer(_INPUTS, "Cannot tell", "unknown", ["Nothing varies from run to run."])
    total, (lower, upper) = indices.total.median, indices.total.interval(0.9)
    bars = [Bar(names[i], total[i], percent(total[i]), (lower[i], upper[i])) for i in ranking[:_MOST_BARS]]
    reasons = [f"Each bar is an input's share of the variation in {analysis.name}, with its 90% interval."]
    if inert := [names[i] for i in ranking if upper[i] < _INERT]:
        reasons.append(f"Next to no effect: {listed(inert)}.")
    if len(ranking) > 1 and (total - indices.first.median).max() > _MATTERS:
        reasons.append("Some inputs act together, and that part counts for each of them.")
    main = listed([names[i] for i in ranking if total[i] >= min(_MATTERS, total.max() / 2)])
    if not trusted:
        reasons.append("This is the view of a model that has not passed its check.")
        return Answer(_INPUTS, f"Perhaps {main}", "unknown", reasons, bars)
    return Answer(_INPUTS, main, "neutral", reasons, bars)
