"""Plots of the runs against their predictions: leave-one-out, calibration, suspicious runs, an overview."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.stats import binom

from mfzoo.evaluation.metrics import Array, as_numpy
from mfzoo.evaluation.reports import drawing as draw
from mfzoo.evaluation.reports.analysis import Analysis
from mfzoo.evaluation.reports.checks import Check
from mfzoo.evaluation.reports.parts import Figure, Panel, Table
from mfzoo.evaluation.reports.subject import evenly
from mfzoo.models import Surrogate
from mfzoo.wording import counted, number, percent

_MOST_POINTS, _MOST_ROWS, _HOVERED_INPUTS = 400, 10, 8
_MOST_TICKS = 30
_FEW_OUTPUTS = 4  # whose tabs are overview enough


def leave_one_out(analysis: Analysis) -> Panel:
    caption = (
        "Each run, predicted from the others, with its 90% interval. A good model keeps to the diagonal. "
        "Its hyperparameters were tuned on all runs, which flatters it if they are few."
    )
    return Panel("Left-out runs", caption, _views(analysis.checks, _against_runs))


def calibration(analysis: Analysis) -> Panel:
    caption = (
        "How often the intervals covered the left-out runs. Below the grey band they are too narrow, and "
        "above it too wide. The band is what chance allows with this many runs."
    )
    return Panel("Calibration", caption, _views(analysis.checks, _coverage))


def suspicious(analysis: Analysis) -> Panel:
    checks = analysis.screened
    found = [(check, row) for check in checks for row in check.suspicious]
    caption = "No run lies further from its prediction than chance allows."
    if found:
        caption = (
            f"{counted(len(found), 'value')} far from the prediction. Look for a failed or mistyped run, or "
            "for behaviour that the model misses. One bad run can make its neighbours look bad too."
        )
    if len(checks) > len(analysis.checks):
        caption += " Cheap runs are not left out, so only gross errors show among them."
    header = ["run", "value", "predicted", "standardised residual", "inputs"]
    table = Table(header, [_row(check, row) for check, row in found[:_MOST_ROWS]]) if found else None
    return Panel("Suspicious runs", caption, _views(checks, _residuals), table=table)


def overview(analysis: Analysis, whole: Surrogate) -> Panel | None:
    """Return the leave-one-out error of every output or member of a batch, of which the report details a few.

    `whole` is the analysed model, or the batch that it is a member of.
    """
    if whole.batch_shape:
        kind, names = "member", [",".join(map(str, index)) for index in np.ndindex(*whole.batch_shape)]
        errors = _relative_rmse(*(part[..., analysis.columns] for part in _left_out(whole)))
    elif len(analysis.subject.outputs) > _FEW_OUTPUTS:
        kind, names = "output", list(analysis.subject.outputs)
        errors = _relative_rmse(*(part.swapaxes(0, 2) for part in _left_out(whole)))
    else:
        return None
    places = np.arange(len(names))
    text, template = list(map(draw.label, names)), draw.hover(f"{kind} %{{text}}: %{{y:.1%}}")
    figure = draw.figure(
        [draw.dots(places, errors, "error", draw.BLUE, text=text, hovertemplate=template)],
        260,
        xaxis=draw.axis(kind, **(draw.named_ticks(places, names) if len(names) <= _MOST_TICKS else {})),
        yaxis=draw.axis("RMSE over std", tickformat="~%", rangemode="tozero"),
    )
    caption = "The RMSE of left-out runs, as a share of their standard deviation."
    if np.isfinite(errors).any():
        caption += f" The worst {kind} is {names[np.nanargmax(errors)]}, with {percent(np.nanmax(errors))}."
    return Panel(f"Every {kind}", caption, {"": figure}, wide=True)


def _views(checks: Sequence[Check], plot: Callable[[Check], Figure]) -> dict[str, Figure]:
    return {f"{check.output}, {check.source}": plot(check) for check in checks}


def _against_runs(check: Check) -> Figure:
    traces, shown = [], _shown(check)
    columns = evenly(check.y.shape[1], max(1, _MOST_POINTS // sum(len(rows) for rows, _, _ in shown)))
    for rows, name, colour in shown:
        parts = (check.y, check.mean, check.lower, check.upper)
        y, mean, lower, upper = (part[np.ix_(rows, columns)].ravel() for part in parts)
        text = [words for row in rows for words in [_hovered(check, row)] * len(columns)]
        template = draw.hover("%{text}", "value %{x:.5~g}, predicted %{y:.5~g}")
        bars, size = draw.whiskers(mean, lower, upper, draw.GREY), 8 if len(y) < 100 else 5
        traces.append(draw.dots(y, mean, name, colour, size, error_y=bars, text=text, hovertemplate=template))
    ends, title = [check.y.min(), check.y.max()], check.region.called.with_unit(check.output)
    return draw.figure(
        [draw.guide(ends, ends), *traces],
        xaxis=draw.axis(f"{title}, as run"),
        yaxis=draw.axis(f"{title}, predicted without that run"),
    )


def _coverage(check: Check) -> Figure:
    stated = np.linspace(0, 1, 101)
    lower, upper = (binom.ppf(tail, len(check), stated) / len(check) for tail in (0.05, 0.95))
    template = draw.hover("%{x:.0%} intervals covered %{y:.0%}")
    traces = [
        draw.band(stated, lower, upper, "chance", draw.PALE_GREY),
        draw.guide([0, 1], [0, 1]),
        draw.line(stated, list(map(check.coverage, stated)), "coverage", draw.BLUE, hovertemplate=template),
    ]
    shares = {"tickformat": ".0%", "range": [-0.02, 1.02]}
    return draw.figure(
        traces, xaxis=draw.axis("stated probability", **shares), yaxis=draw.axis("coverage", **shares)
    )


def _residuals(check: Check) -> Figure:
    places = np.array(check.rows)[check.numbers - 1] if check.rows else check.numbers
    ends = [places.min() - 0.5, places.max() + 0.5]
    template = draw.hover("%{text}", "standardised residual %{y:.2f}")
    thresholds = [check.threshold, -check.threshold] if check.y.shape[1] == 1 else [check.threshold]
    traces = [draw.guide(ends, [threshold, threshold]) for threshold in thresholds]
    for rows, name, colour in _shown(check):
        text = [_hovered(check, row) for row in rows]
        x, y = places[rows], check.residuals[rows]
        traces.append(
            draw.dots(x, y, name, colour, 8 if len(x) < 100 else 5, text=text, hovertemplate=template)
        )
    return draw.figure(
        traces,
        xaxis=draw.axis(
            f"{'row' if check.rows else 'run'} of {check.source}", dtick=1 if np.ptp(places) < 12 else None
        ),
        yaxis=draw.axis("standardised residual", zeroline=True, zerolinecolor=draw.GREY),
    )


def _shown(check: Check) -> list[tuple[Any, str, str]]:
    """Return the rows to draw, with their name and colour: an even share of the runs, and the suspicious."""
    usual = np.setdiff1d(evenly(len(check), _MOST_POINTS), check.suspicious)
    name = "runs" if len(check) <= _MOST_POINTS else f"{len(usual)} of the runs"
    groups: list[tuple[Any, str, str]] = [
        (usual, name, draw.BLUE),
        (check.suspicious[:_MOST_POINTS], "suspicious", draw.RED),
    ]
    return [group for group in groups if len(group[0])]


def _inputs(check: Check, row: int) -> list[str]:
    region = check.region
    return [
        f"{name} = {region.show_with_unit(column, check.x[row, column])}"
        for column, name in enumerate(region.names)
    ]


def _hovered(check: Check, row: int) -> str:
    inputs = _inputs(check, row)
    shown = inputs[:_HOVERED_INPUTS] + ["…"] * (len(inputs) > _HOVERED_INPUTS)
    return "<br>".join([f"<b>{check.called(row)}</b>", *map(draw.label, shown)])


def _row(check: Check, row: int) -> list[str]:
    """Describe a suspicious run; a curve by its value where its error is largest."""
    column = np.abs(check.y[row] - check.mean[row]).argmax()
    values = (
        number(part[row, column], 5) + check.region.called.unit_after(check.output)
        for part in (check.y, check.mean)
    )
    run = f"{check.called(row).removeprefix('run ')} of {check.source}"
    return [run, *values, f"{abs(check.residuals[row]):.1f}", ", ".join(_inputs(check, row))]


def _left_out(model: Surrogate) -> tuple[Array, Array]:
    """Return the top level's `(batch size, n, m)` outputs, and their predictions."""
    top = model.data.levels[-1]
    shape = (-1, top.size, top.outputs)
    return as_numpy(top.y).reshape(shape), as_numpy(model.loo().mean).reshape(shape)


def _relative_rmse(y: Array, mean: Array) -> Array:
    variance = np.nanvar(y, 1).mean(1)
    return np.sqrt(np.nanmean((y - mean) ** 2, (1, 2)) / np.where(variance > 0, variance, np.nan))
