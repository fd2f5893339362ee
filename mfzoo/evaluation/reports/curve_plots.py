"""Plots against time, for a model of curves."""

import numpy as np

from mfzoo.evaluation.curves import q2_over_time
from mfzoo.evaluation.metrics import Array
from mfzoo.evaluation.reports import drawing as draw
from mfzoo.evaluation.reports.analysis import Analysis
from mfzoo.evaluation.reports.checks import Check
from mfzoo.evaluation.reports.parts import Figure, Panel
from mfzoo.evaluation.reports.subject import evenly
from mfzoo.surrogate.prediction import Prediction

_MOST_CURVES = 12


def curves(analysis: Analysis) -> Panel | None:
    check, times = analysis.check, analysis.subject.times
    if times is None:
        return None
    rows = np.argsort(-check.squared_errors)[evenly(len(check), _MOST_CURVES)]
    errors = np.sqrt(check.squared_errors)
    views = {
        f"{check.called(row)}, RMSE {analysis.with_unit(errors[row])}": _curve(analysis, times, row)
        for row in rows
    }
    caption = "An accurate curve, and its prediction from all the others. The largest error comes first."
    return Panel("Left-out curves", caption, views, wide=True)


def q2(analysis: Analysis) -> Panel | None:
    subject, check = analysis.subject, analysis.check
    if subject.times is None or len(check) < 2:
        return None
    scores = _q2(check)
    traces = [draw.line(subject.times, scores, "this model", draw.BLUE)]
    if subject.cheap_levels:
        alone = _q2(analysis.comparison[1])
        traces.append(
            draw.dots(subject.times[analysis.shared.compared], alone, "without cheap runs", draw.GREY)
        )
        scores = np.r_[scores, alone]
    lowest = max(np.nanmin(np.r_[scores, 0.99]), -1)
    margin = 0.05 * (1 - lowest)
    figure = draw.figure(
        traces,
        xaxis=draw.axis(subject.time_title),
        yaxis=draw.axis("Q²", range=[lowest - margin, 1 + margin]),
    )
    caption = "Leave-one-out along the curve: 1 is perfect, and 0 is no better than the mean of the curves."
    return Panel(f"Q² against {subject.time_name}", caption, {"": figure}, wide=True)


def _curve(analysis: Analysis, times: Array, row: int) -> Figure:
    subject, check = analysis.subject, analysis.check
    traces = [
        draw.band(times, check.lower[row], check.upper[row], "90% interval"),
        draw.line(times, check.mean[row], "predicted", draw.BLUE),
        draw.line(times, check.y[row], "as run", draw.INK, "dot"),
    ]
    for level in subject.cheap_levels:
        cheap = subject.mean(check.x[[row]], level)
        shown = draw.visibility(cheap, check.y)
        traces.append(draw.line(times, cheap, subject.level_name(level), draw.colour(level), "dash", **shown))
    return draw.figure(
        traces, xaxis=draw.axis(subject.time_title), yaxis=draw.axis(analysis.title), hovermode="x"
    )


def _q2(check: Check) -> Array:
    return q2_over_time(Prediction.gaussian(check.mean, 0 * check.mean), check.y)
