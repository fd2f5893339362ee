"""The look that all plots share, and the one way in which a user's words get into them."""

import html
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mfzoo.evaluation.metrics import Array
from mfzoo.evaluation.reports.parts import Figure

Trace = dict[str, Any]

BLUE, RED, GREY, INK = "#2360c4", "#cf3a30", "#8a94a3", "#1d2533"
PALE_BLUE, PALE_GREY = "rgba(35,96,196,0.16)", "rgba(138,148,163,0.18)"
_COLOURS = ("#e08a1e", "#1c9a86", "#9a5fc4", "#c4577f", "#6c8a2b", "#3fa7d6", "#8a6a4f")
_FONT = "Inter, system-ui, -apple-system, 'Segoe UI', Roboto, 'Liberation Sans', sans-serif"


def label(text: str) -> str:
    """Return text that plotly shows as it is: not as its HTML, a `%{...}` template or `$...$` mathematics."""
    return html.escape(text, quote=False).replace("%", "&#37;").replace("$", "&#36;")


def colour(index: int) -> str:
    """Return one of the colours beside the top level's blue."""
    return _COLOURS[index % len(_COLOURS)]


def values(array: ArrayLike) -> list[float | None]:
    """Return numbers with no more digits than a plot can show, to keep the file small."""
    flat = np.asarray(array, dtype=float).ravel()
    finite = flat[np.isfinite(flat)]
    width = np.ptp(finite) if finite.size else 0
    digits = 6 + (math.ceil(math.log10(np.abs(finite).max() / width)) if width else 4)
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in flat.tolist()]


def line(x: ArrayLike, y: ArrayLike, name: str, colour: str, dash: str = "solid", **more: Any) -> Trace:
    style = {"color": colour, "width": 2, "dash": dash}
    return _trace(x, y, name) | {"mode": "lines", "line": style} | more


def guide(x: ArrayLike, y: ArrayLike) -> Trace:
    """Return a line to read others against."""
    style = {"color": GREY, "width": 1, "dash": "dash"}
    return line(x, y, "", GREY, line=style, hoverinfo="skip", hovertemplate=None, showlegend=False)


def dots(
    x: ArrayLike, y: ArrayLike, name: str, colour: str, size: int = 8, opacity: Any = 1, **more: Any
) -> Trace:
    marker = {
        "color": colour,
        "size": size,
        "opacity": opacity,
        "line": {"color": "white", "width": size / 10},
    }
    return _trace(x, y, name) | {"mode": "markers", "marker": marker} | more


def band(x: ArrayLike, lower: ArrayLike, upper: ArrayLike, name: str, fill: str = PALE_BLUE) -> Trace:
    outline = _trace(np.r_[x, np.flip(x)], np.r_[lower, np.flip(upper)], name)
    style = {"mode": "lines", "line": {"width": 0}, "fill": "toself", "fillcolor": fill}
    return outline | style | {"hoverinfo": "skip", "hovertemplate": None}


def whiskers(centre: Any, lower: Any, upper: Any, colour: str) -> dict[str, Any]:
    """Return a trace's error bars."""
    ends = {"array": values(upper - centre), "arrayminus": values(centre - lower)}
    return {"type": "data", "symmetric": False, "color": colour, "thickness": 1.2, "width": 0} | ends


def visibility(cheap: Array, accurate: Array) -> dict[str, Any]:
    """Return the setting that hides a cheap level, until it is asked for, if it would flatten the rest."""
    own, both = (np.nanmax(each) - np.nanmin(each) for each in (accurate, np.append(cheap, accurate)))
    return {"visible": "legendonly" if both > 4 * own > 0 else True}


def hover(*lines: str) -> str:
    """Return a hover template. A user's words in it must have gone through `label`."""
    return "<br>".join(lines) + "<extra></extra>"


def axis(title: str = "", **more: Any) -> dict[str, Any]:
    style = {"gridcolor": "#edf0f4", "linecolor": "#c9d0da", "showline": True, "zeroline": False}
    heading = {"text": label(title), "standoff": 8}
    return style | {"title": heading, "automargin": True, "exponentformat": "e"} | more


def named_ticks(positions: ArrayLike, names: Sequence[str]) -> dict[str, Any]:
    """Return the settings of an axis of numbers that shows names. Plotly would merge or parse the names."""
    return {"tickmode": "array", "tickvals": values(positions), "ticktext": list(map(label, names))}


def figure(traces: Sequence[Trace], height: int = 360, **layout: Any) -> Figure:
    common = {
        "height": height,
        "font": {"family": _FONT, "size": 12, "color": INK},
        "margin": {"l": 56, "r": 12, "t": 34, "b": 44},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hovermode": "closest",
        "hoverlabel": {"bgcolor": "white", "bordercolor": GREY, "font": {"family": _FONT, "color": INK}},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
    }
    data = [{key: value for key, value in trace.items() if value is not None} for trace in traces]
    return {"data": data, "layout": common | layout}


def _trace(x: ArrayLike, y: ArrayLike, name: str) -> Trace:
    shown = hover(label(name), "%{x:.5~g}, %{y:.5~g}")
    return {"type": "scatter", "x": values(x), "y": values(y), "name": label(name), "hovertemplate": shown}
