"""Plots over the repetitions: boxes, error against sample size, and Baillie's α-plots."""

from collections.abc import Iterator, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator

from mfzoo.evaluation.markup import file_stem
from mfzoo.studies import canvas
from mfzoo.studies.canvas import Colour
from mfzoo.studies.contract import CaseKey
from mfzoo.studies.levels.cases import Case
from mfzoo.studies.levels.config import LevelStudy
from mfzoo.studies.levels.scores import CURVES, ERRORS, PERCENTS
from mfzoo.studies.levels.slice_plots import slice_plots

_AXIS_NAMES = {"rmse": "RMSE", "nmse": "1 − Q²", "scaled_rmse": "scaled RMSE", "q2": "Q²"}


def level_plots(study: LevelStudy, rows: pd.DataFrame, folder: Path) -> Iterator[tuple[str, Figure]]:
    """Yield the name and figure of each plot that has something to show."""
    for name, figure in _over_repetitions(study, rows):
        yield name, canvas.credited(figure, (case.credit for case in study.cases))
    for case in study.cases:
        for name, figure in slice_plots(study, case, folder):
            yield name, canvas.credited(figure, [case.credit])


def _over_repetitions(study: LevelStudy, rows: pd.DataFrame) -> Iterator[tuple[str, Figure]]:
    titles = {case.key: study.title(case.key) for case in study.cases}
    rows = rows.assign(panel=[titles[CaseKey(*key)] for key in rows[list(CaseKey._fields)].to_numpy()])
    for column in study.shown:
        if len(known := rows[np.isfinite(rows[column])]):
            yield f"box-{file_stem(column)}", box_plot(study, known, column)
        if column in ERRORS and len(swept := known.groupby("panel").filter(_has_several_sizes)):
            yield f"size-{column}", size_plot(study, swept, column)
    if len(fitted := rows[rows["failure"] == ""]):
        yield "alpha", alpha_plot(study, fitted)


def box_plot(study: LevelStudy, rows: pd.DataFrame, column: str) -> Figure:
    """Return a panel for each case, with a group of boxes at each size and a box for each model."""
    panels = rows.groupby("panel", sort=False)
    width = max(3.8, 1.0 + panels["sizes"].nunique().max() * max(0.75, 0.2 * rows["model"].nunique()))
    figure, grid = canvas.grid(len(panels), max(1, int(13 // width)), width)
    colours = {model: each for model, each in canvas.colours(study).items() if model in set(rows["model"])}
    for axes, (heading, panel) in zip(grid, panels, strict=True):
        _scale(axes, panel, column)
        _draw_boxes(axes, panel, column, colours)
        canvas.label(axes, str(heading), "runs at each level", _AXIS_NAMES.get(column, column))
    canvas.model_legend(figure, study, colours)
    return figure


def size_plot(study: LevelStudy, rows: pd.DataFrame, column: str) -> Figure:
    """Return a panel for each case, with each model's median error and quartiles against the runs."""
    panels = rows.groupby("panel", sort=False)
    figure, grid = canvas.grid(len(panels))
    for axes, (heading, panel) in zip(grid, panels, strict=True):
        _scale(axes, panel, column)
        level = _draw_medians(axes, panel, column, study)
        canvas.label(axes, str(heading), f"runs at {level}", _AXIS_NAMES[column])
    canvas.model_legend(figure, study, rows["model"])
    return figure


def alpha_plot(study: LevelStudy, rows: pd.DataFrame) -> Figure:
    """Return the mean coverage against α: an α-CI and an α-PI panel for each case and size."""
    panels = [
        (f"{heading}; {sizes}", kind, cell)
        for (heading, sizes), cell in rows.groupby(["panel", "sizes"], sort=False)
        for kind in CURVES
        if cell[kind].notna().any()
    ]
    figure, grid = canvas.grid(len(panels), columns=4, width=3.4)
    for axes, (heading, kind, cell) in zip(grid, panels, strict=True):
        _draw_coverage(axes, cell, kind, canvas.colours(study))
        canvas.label(axes, heading, "α", kind.upper())
    canvas.model_legend(figure, study, rows["model"])
    return figure


def _has_several_sizes(panel: pd.DataFrame) -> bool:
    return panel["sizes"].nunique() > 1


def _scale(axes: Axes, panel: pd.DataFrame, column: str) -> None:
    least, most = panel[column].min(), panel[column].max()
    if column in ERRORS and 0 < 10 * least < most:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if most < 300 * least else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    axes.grid(axis="y", color="0.9")
    axes.set_axisbelow(True)


def _draw_boxes(axes: Axes, panel: pd.DataFrame, column: str, colours: dict[str, Colour]) -> None:
    sizes, models, step = list(panel["sizes"].unique()), list(colours), 0.8 / len(colours)
    for (size, model), values in panel.groupby(["sizes", "model"])[column]:
        position = sizes.index(size) - 0.4 + (models.index(str(model)) + 0.5) * step
        _draw_box(axes, values.to_numpy(), position, 0.8 * step, colours[str(model)])
    axes.set_xticks(range(len(sizes)), sizes, fontsize="small")
    axes.set_xlim(-0.5, len(sizes) - 0.5)


def _draw_box(axes: Axes, values: np.ndarray, position: float, width: float, colour: Colour) -> None:
    axes.boxplot(
        values,
        positions=[position],
        widths=min(width, 0.3),
        patch_artist=True,
        manage_ticks=False,
        boxprops={"facecolor": colour, "edgecolor": colour},
        medianprops={"color": "black"},
        flierprops={"marker": "+", "markersize": 4, "markeredgecolor": colour},
    )


def _draw_medians(axes: Axes, panel: pd.DataFrame, column: str, study: LevelStudy) -> str:
    """Draw against the highest level whose size varies, and return what that level is called."""
    cases = [case for case in study.cases if study.title(case.key) == panel["panel"].iloc[0]]
    level, lines = _lines(cases)
    styles = dict(zip(lines, cycle(["-", "--", ":", "-."])))
    for model, fits in panel.groupby("model", sort=False):
        colour, values = canvas.colours(study)[str(model)], fits.groupby("sizes")[column]
        for name, runs in lines.items():
            low, median, high = (values.quantile(q).reindex(list(runs)) for q in (0.25, 0.5, 0.75))
            axes.plot(list(runs.values()), median, styles[name], marker="o", markersize=3, color=colour)
            axes.fill_between(list(runs.values()), low, high, color=colour, alpha=0.15, linewidth=0)
    axes.set_xticks(sorted({case.design.sizes[level] for case in cases}))
    if len(lines) > 1:
        axes.legend([Line2D([], [], color="0.3", ls=each) for each in styles.values()], list(styles))
    return "the top level" if level == -1 else f"level {len(cases[0].design.sizes) + level}"


def _lines(cases: Sequence[Case]) -> tuple[int, dict[str, dict[str, int]]]:
    """Return the level to plot against, counted from the top, and each line's runs there by `sizes`."""
    from_top = zip(*(case.design.sizes[::-1] for case in cases), strict=False)
    level = -1 - next((depth for depth, sizes in enumerate(from_top) if len(set(sizes)) > 1), 0)
    one_line = len({case.design.sizes[level] for case in cases}) == len(cases)
    lines: dict[str, dict[str, int]] = {}
    for case in sorted(cases, key=lambda case: case.design.sizes[level]):
        sizes = list(map(str, case.design.sizes))
        sizes[level] = "n"
        lines.setdefault("" if one_line else " + ".join(sizes), {})[case.key.sizes] = case.design.sizes[level]
    return level, lines


def _draw_coverage(axes: Axes, cell: pd.DataFrame, kind: str, colours: dict[str, Colour]) -> None:
    axes.plot([0, 1], [0, 1], color="0.6", linestyle="--", linewidth=1)
    for model, fits in cell.groupby("model", sort=False):
        axes.plot(np.array(PERCENTS) / 100, fits[list(CURVES[kind])].mean(), color=colours[str(model)])
    axes.set(xlim=(0, 1), ylim=(0, 1.01))
