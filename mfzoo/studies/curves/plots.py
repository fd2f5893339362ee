"""The plots of a study of curves (Kerleguer, figures 3 and 5)."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mfzoo.studies import canvas
from mfzoo.studies.curves.config import VARIANCES, CurveStudy

_NEGLIGIBLE = 1e-6  # of the largest part of the variance


def curve_plots(study: CurveStudy, rows: pd.DataFrame, folder: Path) -> Iterator[tuple[str, Figure]]:
    """The plots against time are of the first sizes."""
    if len(rows := rows[rows["failure"] == ""]) and len(study.cases) > 1:
        yield "sizes", _size_plot(study, rows)
    if len(rows := rows[rows["sizes"] == study.cases[0].key.sizes]):
        yield "q2", _q2_plot(study, rows)
    if len(expanded := rows[rows["coefficients"].notna()]):
        yield "variance", _variance_plot(study, expanded)
        yield "coefficients", _count_plot(study, expanded)


def _size_plot(study: CurveStudy, rows: pd.DataFrame) -> Figure:
    """Return each model's median error at each of the sizes, with its quartiles."""
    sizes = [case.key.sizes for case in sorted(study.cases, key=lambda case: case.sizes[::-1])]
    figure, (axes,) = canvas.grid(1, width=1 + 0.8 * len(sizes))
    for model, fits in rows.groupby("model", sort=False):
        low, median, high = (
            fits.groupby("sizes")["nmse"].quantile(q).reindex(sizes) for q in (0.25, 0.5, 0.75)
        )
        axes.errorbar(
            sizes, median, [median - low, high - median], fmt="o", color=canvas.colours(study)[str(model)]
        )
    axes.set_yscale("log")
    canvas.label(axes, "", "runs at each level", "1 − Q²")
    canvas.model_legend(figure, study, rows["model"])
    return figure


def _q2_plot(study: CurveStudy, rows: pd.DataFrame) -> Figure:
    """Return the mean Q² against time with its middle 90% over the designs, and 1 − Q² on a log scale."""
    case = study.cases[0]
    figure, (plain, logarithmic) = canvas.grid(2, width=4.6)
    times = case.problem.times or ()
    for model, fits in rows.groupby("model", sort=False):
        scores, colour = fits[case.columns("q2")], canvas.colours(study)[str(model)]
        plain.plot(times, scores.mean(), color=colour)
        plain.fill_between(
            times, scores.quantile(0.05), scores.quantile(0.95), color=colour, alpha=0.15, linewidth=0
        )
        logarithmic.semilogy(times, 1 - scores.mean(), color=colour)
    canvas.label(plain, "mean, and 90% of the designs", "time", "Q²")
    canvas.label(logarithmic, "mean", "time", "1 − Q²")
    canvas.model_legend(figure, study, rows["model"])
    return figure


def _variance_plot(study: CurveStudy, rows: pd.DataFrame) -> Figure:
    """Return a panel for each model, with the parts of its predictive variance against time."""
    case = study.cases[0]
    figure, grid = canvas.grid(rows["model"].nunique(), columns=4, width=3)
    colours = {part: f"C{index}" for index, part in enumerate(VARIANCES)}
    largest = max(rows[case.columns(part)].median().max() for part in VARIANCES)
    for axes, (model, fits) in zip(grid, rows.groupby("model", sort=False), strict=True):
        for part in VARIANCES:
            if (median := fits[case.columns(part)].median()).any():
                axes.semilogy(case.problem.times or (), median, color=colours[part])
        axes.set_ylim(_NEGLIGIBLE * largest, 10 * largest)
        canvas.label(axes, str(model), "time", "variance")
    canvas.legend(figure, {part: Line2D([], [], color=colour) for part, colour in colours.items()})
    return figure


def _count_plot(study: CurveStudy, rows: pd.DataFrame) -> Figure:
    """Return how often each model kept each number of coefficients."""
    figure, (axes,) = canvas.grid(1)
    models, counts = zip(*rows.groupby("model", sort=False)["coefficients"], strict=True)
    edges = [count - 0.5 for count in range(int(rows["coefficients"].max()) + 2)]
    axes.hist(counts, edges, color=[canvas.colours(study)[str(model)] for model in models])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    canvas.label(axes, "", "coefficients kept", "designs")
    canvas.model_legend(figure, study, rows["model"])
    return figure
