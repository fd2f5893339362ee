"""The levels against each other, or the codes of a chain."""

import numpy as np

from mfzoo.evaluation.metrics import Array
from mfzoo.evaluation.reports import drawing as draw
from mfzoo.evaluation.reports.analysis import Analysis
from mfzoo.evaluation.reports.parts import Figure, Panel
from mfzoo.evaluation.reports.subject import evenly

_MOST_POINTS = 400


def levels(analysis: Analysis) -> Panel | None:
    subject = analysis.subject
    if subject.is_chain:
        caption = (
            "Each value that a code passes on, against the chain's result. Where the chain goes beyond the "
            "values at which the next code was run, that code is extrapolating."
        )
        return Panel("The codes against each other", caption, _links(analysis))
    if not subject.cheap_levels:
        return None
    caption = (
        "The accurate runs against what a cheap level gives at the same inputs. A thin line or curve means "
        "that the cheap level tells much, even if it lies far from the dashed line, where the two are equal."
    )
    views = {subject.level_name(level): _pair(analysis, level) for level in reversed(subject.cheap_levels)}
    return Panel("The levels against each other", caption, views, "Against")


def _pair(analysis: Analysis, level: int) -> Figure:
    subject, check, shared = analysis.subject, analysis.check, analysis.shared
    rows = evenly(len(check), _MOST_POINTS)
    cheap, accurate = _thinned(subject.mean(check.x[rows], level)[:, analysis.columns], check.y[rows])
    across_region = (
        part[:, analysis.columns] for part in (subject.mean(shared.points, level), shared.band.mean)
    )
    name = "accurate runs"
    if len(cheap) > 2 and np.ptp(cheap) > 0 and np.ptp(accurate) > 0:
        name += f" (correlation {np.corrcoef(cheap, accurate)[0, 1]:.3f})"
    traces = [
        draw.dots(*_thinned(*across_region), "model, across the region", draw.colour(level), 5, 0.45),
        draw.dots(cheap, accurate, name, draw.BLUE, 8 if len(cheap) < 100 else 5),
    ]
    if len(cheap) and (low := max(cheap.min(), accurate.min())) < (high := min(cheap.max(), accurate.max())):
        traces.insert(0, draw.guide([low, high], [low, high]))
    return draw.figure(
        traces,
        xaxis=draw.axis(f"{analysis.title}, {subject.level_name(level)}"),
        yaxis=draw.axis(f"{analysis.title}, {check.source}"),
    )


def _links(analysis: Analysis) -> dict[str, Figure]:
    subject, shared, views = analysis.subject, analysis.shared, {}
    result = shared.band.mean[:, analysis.output]
    for index, code in enumerate(subject.codes[:-1]):
        passed, (x, y) = subject.mean(shared.points, index), subject.runs(index + 1)
        for column, name in enumerate(code.outputs):
            # Only the last code's runs have a result. Those of another are marked along the foot of the plot.
            heights = y[:, analysis.output] if index + 1 == subject.top else np.full(len(x), result.min())
            traces = [
                draw.dots(passed[:, column], result, "chain, across the region", draw.colour(0), 5, 0.45),
                draw.dots(
                    *_thinned(x[:, [column]], heights[:, None]), f"runs of code {index + 1}", draw.BLUE
                ),
            ]
            title = f"{name}, from code {index}"
            views[title] = draw.figure(traces, xaxis=draw.axis(title), yaxis=draw.axis(analysis.title))
    return views


def _thinned(x: Array, y: Array) -> tuple[Array, Array]:
    """Return a few hundred at most of the pairs of values that are both known."""
    pairs = np.stack([x.ravel(), y.ravel()], 1)
    pairs = pairs[~np.isnan(pairs).any(1)]
    first, second = np.random.default_rng(0).permutation(pairs)[:_MOST_POINTS].T
    return first, second
