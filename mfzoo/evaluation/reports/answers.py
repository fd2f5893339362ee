"""Did the cheap runs help, and which inputs matter?"""

import numpy as np

from mfzoo.evaluation.reports.analysis import Analysis
from mfzoo.evaluation.reports.checks import NEGLIGIBLE, Check
from mfzoo.evaluation.reports.parts import Answer, Bar, Tone
from mfzoo.evaluation.reports.trust import FEWEST_RUNS
from mfzoo.models.auto.findings import on_order
from mfzoo.models.nested.summary import SHARE
from mfzoo.wording import counted, listed, number, percent

_HELP, _INPUTS = "Did the cheap runs help?", "Which inputs matter?"
_RESAMPLES = 1000
_MATTERS, _INERT = 0.1, 0.02  # total indices
_MOST_BARS = 5


def cheap_runs(analysis: Analysis) -> Answer:
    """Compare leave-one-out with that of a model of the top level alone."""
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
    if not max(together.relative_rmse, alone.relative_rmse) > NEGLIGIBLE:
        reason = "The accurate runs alone already predict one another to within 0.1% of their spread."
        return Answer(_HELP, "They were not needed", "neutral", [reason])
    verdict, tone, reason = _gain(together, alone, subject.seed)
    cheap = counted(sum(subject.model.data.levels[level].size for level in subject.cheap_levels), "cheap run")
    longest = max(together.rmse, alone.rmse)
    bars = [
        Bar(f"with {cheap}", together.rmse / longest, number(together.rmse, 2)),
        Bar("without them", alone.rmse / longest, number(alone.rmse, 2), muted=True),
    ]
    times = f" at {len(analysis.shared.compared)} times" * (subject.times is not None)
    method = f"The bars are the typical miss{times} on left-out runs{', suspicious ones aside' * bool(bad)}."
    return Answer(_HELP, verdict, tone, [*on_order(subject.model.data), reason, method], bars)


def _gain(together: Check, alone: Check, seed: int) -> tuple[str, Tone, str]:
    """Judge the ratio of two errors, by a paired bootstrap over the runs."""
    weights = np.random.default_rng(seed).dirichlet(np.ones(len(together)), _RESAMPLES)
    better = np.mean(weights @ (together.squared_errors - alone.squared_errors) < 0)
    ratio = together.rmse / alone.rmse if alone.rmse else np.inf
    luck = f"With {len(together)} accurate runs, that could be luck."
    if ratio < 0.9:
        smaller = f"{_times(together.rmse, alone.rmse) if ratio < 0.5 else percent(1 - ratio)} smaller"
        if better > 0.95:
            return f"Yes: the error is {smaller}", "good", "The gain holds across the runs."
        return "Perhaps", "caution", f"The error is {smaller}. {luck}"
    if ratio <= 1.1:
        return "Not that it shows", "caution", "The error is about the same with them and without."
    larger = f"The error is {_times(alone.rmse, together.rmse) if ratio > 2 else percent(ratio - 1)} larger."
    if better < 0.05:
        return "No, they did harm", "bad", f"{larger} Check the order of the levels, or fit kriging instead."
    return "Not that it shows", "caution", f"{larger} {luck}"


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
