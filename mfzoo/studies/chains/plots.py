"""The plots of a study of chains."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mfzoo.studies import canvas
from mfzoo.studies.chains.config import ChainStudy

_CODE_STYLES: dict[str, Any] = {"runs_0": "-", "runs_1": "--"}


def chain_plots(study: ChainStudy, rows: pd.DataFrame, folder: Path) -> Iterator[tuple[str, Figure]]:
    if len(rows := rows[rows["failure"] == ""]):
        yield "error", _against_cost(study, rows, "1 − Q²", {"nmse": "-"}, "log")  # figures 4, 6 and 8
    if len(free := rows[rows["model"].isin([each.label for each in study.models if each.design == "best"])]):
        yield "runs", _runs_plot(study, free)


def _runs_plot(study: ChainStudy, rows: pd.DataFrame) -> Figure:
    """Return the runs of each code against the cost (figure 7)."""
    figure = _against_cost(study, rows, "runs", _CODE_STYLES, "linear")
    lines = [Line2D([], [], color="0.3", linestyle=style) for style in _CODE_STYLES.values()]
    figure.axes[0].legend(lines, ["first code", "second code"])
    return figure


def _against_cost(
    study: ChainStudy, rows: pd.DataFrame, y: str, styles: dict[str, str], scale: str
) -> Figure:
    """Return a panel for each chain, with a line for each model and each column in `styles`."""
    figure, grid = canvas.grid(rows["case"].nunique())
    for axes, (chain, panel) in zip(grid, rows.groupby("case", sort=False), strict=True):
        for model, fits in panel.groupby("model", sort=False):
            for column, style in styles.items():
                _draw(axes, fits, column, canvas.colours(study)[str(model)], style)
        axes.set_yscale(scale)
        canvas.label(axes, str(chain), "total cost", y)
    canvas.model_legend(figure, study, rows["model"])
    return figure


def _draw(axes: Axes, fits: pd.DataFrame, column: str, colour: canvas.Colour, style: str) -> None:
    """Draw the median and the quartiles over the repetitions."""
    budgets = fits.groupby("sizes", sort=False)
    cost = budgets["cost"].median()
    low, median, high = map(budgets[column].quantile, (0.25, 0.5, 0.75))
    axes.plot(cost, median, marker="o", markersize=3, color=colour, linestyle=style)
    axes.fill_between(cost, low, high, color=colour, alpha=0.15, linewidth=0)
    axes.grid(axis="y", color="0.9")
