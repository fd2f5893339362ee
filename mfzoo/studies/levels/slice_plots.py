"""Plots of a case's first repetition: curves with their bands, and maps of the mean and the uncertainty."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mfzoo.data.designs import Array
from mfzoo.evaluation.markup import file_stem, literal
from mfzoo.studies import canvas
from mfzoo.studies.levels.cases import Case
from mfzoo.studies.levels.config import LevelStudy
from mfzoo.studies.levels.slices import Slice
from mfzoo.studies.levels.sources import Draw


class View(NamedTuple):
    """One model's `(q, 4)` mean, standard deviation and interval on one slice."""

    model: str
    slice: Slice
    predictions: Array

    @property
    def heading(self) -> str:
        return ", ".join(filter(None, [self.model, self.slice.title]))


def slice_plots(study: LevelStudy, case: Case, folder: Path) -> Iterator[tuple[str, Figure]]:
    """Yield the name and figure of the case's curves and of its maps, where it has any."""
    stem = _stem(case, study.cases)
    views = [view for model in study.models for view in _views(case, model.label, folder)]
    if curves := [view for view in views if len(view.slice.along) == 1]:
        draw = case.draw(study.method.seed, 0)
        yield f"curves-{stem}", curve_plot(case, curves, draw, study.method.interval)
    if maps := [view for view in views if len(view.slice.along) == 2]:
        yield f"map-{stem}", map_plot(case, maps, case.draw(study.method.seed, 0))


def curve_plot(case: Case, views: Sequence[View], draw: Draw, interval: float) -> Figure:
    """Return a panel for each view, with the top level's runs that lie on it and the truth if known."""
    figure, grid = canvas.grid(len(views))
    names = case.source.names
    handles: dict[str, Artist] = {}
    for axes, view in zip(grid, views, strict=True):
        handles |= _draw_band(axes, view, interval) | _draw_evidence(axes, view.slice, case, draw)
        canvas.label(axes, view.heading, names.inputs[view.slice.along[0]], names.outputs[0])
    canvas.legend(figure, handles)
    return figure


def map_plot(case: Case, views: Sequence[View], draw: Draw) -> Figure:
    """Return a row for each view: the mean, and the standard deviation, under the top level's runs."""
    figure, grid = canvas.grid(2 * len(views), columns=2, width=4.2)
    names = case.source.names
    panels = [(view, *part) for view in views for part in [(0, "mean", "viridis"), (1, "std", "magma")]]
    for axes, (view, column, statistic, palette) in zip(grid, panels, strict=True):
        (x, y), (across, up) = view.slice.axes, view.slice.along
        filled = axes.contourf(x, y, view.predictions[:, column].reshape(len(y), -1), 16, cmap=palette)
        figure.colorbar(filled, ax=axes, label=literal(f"{names.outputs[0]}, {statistic}"))
        (runs,) = axes.plot(*draw.levels[-1][0].T[[across, up]], "o", color="red", mec="white", ms=5)
        axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
        canvas.label(axes, view.heading, names.inputs[across], names.inputs[up])
    canvas.legend(figure, {"top-level runs, projected": runs})
    return figure


def _views(case: Case, model: str, folder: Path) -> list[View]:
    """Return the model's saved predictions on each of the case's slices, or none if the fit failed."""
    if not (path := folder / case.slices_path(model)).exists():
        return []
    values = pd.read_csv(path).iloc[:, -4:].to_numpy()
    parts = np.split(values, np.cumsum([len(each.points) for each in case.slices])[:-1])
    return [View(model, *pair) for pair in zip(case.slices, parts, strict=False)]


def _stem(case: Case, cases: Sequence[Case]) -> str:
    alone = sum(other.label == case.label for other in cases) == 1
    return file_stem(case.label) if alone else file_stem(*case.key)


def _draw_band(axes: Axes, view: View, interval: float) -> dict[str, Artist]:
    x, (mean, _, lower, upper) = view.slice.axes[0], view.predictions.T
    band = axes.fill_between(x, lower, upper, color="C0", alpha=0.25, linewidth=0)
    axes.set_xlim(x[0], x[-1])
    return {"mean": axes.plot(x, mean, color="C0")[0], f"{100 * interval:g}% interval": band}


def _draw_evidence(axes: Axes, curve: Slice, case: Case, draw: Draw) -> dict[str, Artist]:
    """Draw what is known of the curve: the truth or else the test rows, and the runs that were fitted."""
    truth, drawn = case.source.truth(curve.points), dict[str, Artist]()
    marks = [("fitted runs", draw.levels[-1][0], draw.levels[-1][1], "black")]
    if truth is None:
        marks.append(("test rows", draw.X, draw.measured, "white"))
    else:
        drawn["truth"] = axes.plot(curve.axes[0], truth, "k--", linewidth=1)[0]
    for name, X, y, face in marks:
        if (on := curve.holds(X)).any():
            drawn[name] = axes.plot(X[on, curve.along[0]], y[on], "ko", markerfacecolor=face, ms=4)[0]
    return drawn
