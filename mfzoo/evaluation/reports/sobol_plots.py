"""Plots of the Sobol indices."""

import numpy as np

from mfzoo.evaluation.reports import drawing as draw
from mfzoo.evaluation.reports.analysis import Analysis
from mfzoo.evaluation.reports.parts import Panel
from mfzoo.evaluation.sobol import Shares

_MOST_LINES = 7
_SHARE = {"tickformat": ".0%", "rangemode": "tozero"}


def sobol(analysis: Analysis) -> Panel | None:
    ranking, indices, traces = analysis.ranking, analysis.indices, []
    if not ranking:
        return None
    names, places = [indices.names[column] for column in ranking], np.arange(len(ranking))
    kinds = [
        ("with its interactions (total)", indices.total, draw.BLUE),
        ("alone (first order)", indices.first, "#9dbbea"),
    ]
    for name, shares, colour in kinds:
        median, lower, upper = (part[ranking] for part in (shares.median, *shares.interval(0.9)))
        bars = {"type": "bar", "orientation": "h", "x": draw.values(median), "y": draw.values(places)}
        details = {
            "name": name,
            "marker": {"color": colour},
            "error_x": draw.whiskers(median, lower, upper, draw.INK),
            "hovertext": [
                f"{draw.label(each)}: {mid:.1%}, between {low:.1%} and {high:.1%}"
                for each, mid, low, high in zip(names, median, lower, upper, strict=True)
            ],
            "hovertemplate": draw.hover("%{hovertext}", name),
        }
        traces.append(bars | details)
    figure = draw.figure(
        traces,
        max(260, 90 + 28 * len(ranking)),
        xaxis=draw.axis(f"share of the variance of {analysis.name}", **_SHARE),
        yaxis=draw.axis(autorange="reversed", showgrid=False, **draw.named_ticks(places, names)),
        bargap=0.3,
    )
    caption = (
        "Each input's share of the variance, if the inputs vary independently and evenly over their ranges. "
        "The lines are 90% intervals, from samples of the functions that the runs still allow."
    )
    return Panel("Sobol indices", caption, {"": figure}, wide=True)


def sobol_by_time(analysis: Analysis) -> Panel | None:
    subject, traces = analysis.subject, []
    if subject.times is None or not analysis.ranking:
        return None
    known = analysis.check.varies
    times, total = subject.times[known], Shares(analysis.shared.indices.total.samples[:, subject.kept[known]])
    median, (lower, upper) = total.median, total.interval(0.9)
    for place, column in enumerate(analysis.ranking[:_MOST_LINES]):
        name, colour = subject.region.names[column], draw.colour(place)
        band = draw.band(times, lower[:, column], upper[:, column], name, colour)
        traces.append(band | {"opacity": 0.18, "showlegend": False, "legendgroup": str(place)})
        traces.append(draw.line(times, median[:, column], name, colour, legendgroup=str(place)))
    figure = draw.figure(
        traces, xaxis=draw.axis(subject.time_title), yaxis=draw.axis("total index", **_SHARE)
    )
    caption = "Where along the curve each main input matters: its total Sobol index, with a 90% interval."
    return Panel(f"Sobol indices against {subject.time_name}", caption, {"": figure}, wide=True)
