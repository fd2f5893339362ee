"""The slices as a grid of small plots, which share their vertical axis."""

import math
from typing import Any

import numpy as np

from mfzoo.evaluation.metrics import Array
from mfzoo.evaluation.reports import drawing as draw
from mfzoo.evaluation.reports.analysis import Analysis
from mfzoo.evaluation.reports.parts import Figure, Panel
from mfzoo.evaluation.reports.slices import Cut, Slicer
from mfzoo.evaluation.reports.subject import evenly
from mfzoo.wording import number

_TIMES = 5  # of a curve, each with its own slices
_NEAREST, _NEAREST_IN_ALL = 30, 200  # runs of a level: at least so many in a plot, and so many in all plots
_FADING = 0.25  # the distance, as a share of the ranges, at which a run has mostly faded
_ROW, _AXIS, _MARGINS = 230, 60, 80  # pixels


def slices(analysis: Analysis) -> Panel | None:
    if not analysis.ranking:
        return None
    slicer, times = Slicer(analysis), analysis.subject.times
    if times is None:
        views = {
            name: _Grid(analysis, slicer, point, analysis.output).figure(slicer.cuts(point))
            for name, point in slicer.points().items()
        }
    else:
        centre, where = slicer.centre(), f"the centre, at {analysis.subject.time_name}"
        cuts = slicer.cuts(centre)
        views = {
            f"{where} {number(times[at], 4)}": _Grid(analysis, slicer, centre, at).figure(cuts)
            for at in evenly(len(times), _TIMES + 1)[-_TIMES:]
        }
    caption = "The prediction along the input."
    if len(slicer.columns) > 1:
        caption = (
            "The prediction along each input, the most important first, with the others held at the dotted "
            "lines. A run is paler the further it lies from the slice."
        )
    if len(analysis.ranking) > len(slicer.columns):
        caption += f" These are the first {len(slicer.columns)} of {len(analysis.ranking)} inputs."
    return Panel("Slices", caption, views, "Through", wide=True)


class _Grid:
    """The plots through one point, of one output or time."""

    def __init__(self, analysis: Analysis, slicer: Slicer, point: Array, output: int) -> None:
        self.name, self.subject, self.region = analysis.title, analysis.subject, analysis.subject.region
        self.slicer, self.point, self.output = slicer, point, output
        self.count = count = len(slicer.columns)
        self.across = count if count <= 4 else 3 if count in (5, 6, 9) else 4
        self.height = _ROW * math.ceil(count / self.across) - _AXIS

    def figure(self, cuts: list[Cut]) -> Figure:
        traces, marks, axes = [], [], dict[str, Any]()
        hidden = {level: self._visibility(cuts, level) for level in self.subject.cheap_levels}
        for place, cut in enumerate(cuts):
            key = str(place + 1) if place else ""
            where = {"xaxis": f"x{key}", "yaxis": f"y{key}"}
            for level in self.slicer.runs:
                drawn = [*self._prediction(cut, level), self._runs(cut.column, level)]
                traces += [trace | where | hidden.get(level, {}) for trace in drawn]
            axes |= {f"xaxis{key}": self._along(cut, place, key), f"yaxis{key}": self._up(place, key)}
            marks += [_mark(self.point[cut.column], key)] * (self.count > 1)
        return draw.figure(_in_one_legend(traces), max(360, self.height + _MARGINS), shapes=marks, **axes)

    def _visibility(self, cuts: list[Cut], level: int) -> dict[str, Any]:
        top = [part[:, self.output] for cut in cuts for part in cut.top]
        accurate = np.concatenate([*top, self.slicer.runs[self.subject.top].y[:, self.output]])
        return draw.visibility(np.concatenate([cut.cheap[level][:, self.output] for cut in cuts]), accurate)

    def _along(self, cut: Cut, place: int, key: str) -> dict[str, Any]:
        low, high = cut.values[[0, -1]]
        margin, ticks = 0.03 * (high - low), {}
        if cut.column in self.region.labels:
            labels = [self.region.show(cut.column, value) for value in cut.values]
            margin, ticks = 0.5, draw.named_ticks(cut.values, labels)
        domain = [round((place % self.across + end) / (self.across - 0.1), 6) for end in (0, 0.9)]
        where = {"anchor": f"y{key}", "domain": domain, "range": [low - margin, high + margin]}
        return draw.axis(self.region.title(cut.column), **ticks, **where)

    def _up(self, place: int, key: str) -> dict[str, Any]:
        row, slot = divmod(place, self.across)
        domain = [1 - (row * _ROW + end) / self.height for end in (_ROW - _AXIS, 0)]
        where = {"anchor": f"x{key}", "domain": domain} | ({"matches": "y"} if place else {})
        return draw.axis("" if slot else self.name, showticklabels=not slot, **where)

    def _prediction(self, cut: Cut, level: int) -> list[draw.Trace]:
        labelled = cut.column in self.region.labels
        at = draw.label(self.region.names[cut.column]) + (" = %{x}" if labelled else " = %{x:.5~g}")
        if level in cut.cheap:
            name, colour = self.subject.level_name(level), draw.colour(level)
            template = draw.hover(at, f"{draw.label(name)}: %{{y:.5~g}}")
            mean = cut.cheap[level][:, self.output]
            trace = draw.line(cut.values, mean, name, colour, "dash", hovertemplate=template)
            return [trace | _as_dashes(colour) if labelled else trace]
        mean, lower, upper = (part[:, self.output] for part in cut.top)
        template = draw.hover(
            at, "predicted %{y:.5~g}", "90%: %{customdata[0]:.5~g} to %{customdata[1]:.5~g}"
        )
        ends = list(zip(draw.values(lower), draw.values(upper), strict=True))
        trace = draw.line(cut.values, mean, "predicted", draw.BLUE, customdata=ends, hovertemplate=template)
        if labelled:
            return [trace | _as_dashes(draw.BLUE) | {"error_y": draw.whiskers(mean, lower, upper, draw.BLUE)}]
        return [draw.band(cut.values, lower, upper, "90% interval"), trace]

    def _runs(self, column: int, level: int) -> draw.Trace:
        count = max(_NEAREST, _NEAREST_IN_ALL // self.count)
        (numbers, x, y), distances = self.slicer.nearest(self.point, column, level, count)
        opacity = (0.15 + 0.85 * np.exp(-((distances / _FADING) ** 2))).round(2).tolist()
        source = f" of {self.subject.level_name(level)}" if self.subject.cheap_levels else ""
        colour, size = (draw.INK, 8) if level == self.subject.top else (draw.colour(level), 5)
        rows = self.subject.model.names.rows_of(level)
        template = draw.hover(
            f"{'row' if rows else 'run'} %{{customdata}}{draw.label(source)}", "%{x}, %{y:.5~g}"
        )
        details = {
            "customdata": [rows[at - 1] if rows else at for at in numbers.tolist()],
            "hovertemplate": template,
        }
        return draw.dots(x[:, column], y[:, self.output], f"runs{source}", colour, size, opacity, **details)


def _in_one_legend(traces: list[draw.Trace]) -> list[draw.Trace]:
    """Give the traces of one name one entry, which shows or hides them in all plots."""
    first = {trace["name"]: trace for trace in reversed(traces)}
    return [one | {"legendgroup": one["name"], "showlegend": one is first[one["name"]]} for one in traces]


def _as_dashes(colour: str) -> dict[str, Any]:
    """Return the style of a prediction for each label, between which no line may run."""
    marker = {"symbol": "line-ew", "size": 22, "line": {"color": colour, "width": 2}}
    return {"mode": "markers", "marker": marker}


def _mark(value: float, key: str) -> dict[str, Any]:
    place = {"xref": f"x{key}", "yref": f"y{key} domain", "x0": value, "x1": value, "y0": 0, "y1": 1}
    return {"type": "line", "layer": "below", "line": {"color": draw.GREY, "width": 1, "dash": "dot"}} | place
