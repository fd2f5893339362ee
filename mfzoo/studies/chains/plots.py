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

_CODES = {"runs_0": ("first code", "-"), "runs_1": ("second code", "--")}


def chain_plots(study: ChainStudy, rows: pd.DataFrame, folder: Path) -> Iterator[tuple[str, Figure]]:
    if len(rows := rows[rows["failure"] == ""]):
        yield "error", _error_plot(study, rows)
    if len(free := rows[rows["model"].isin([each.label for each in study.models if each.design == "best"])]):
        yield "runs", _runs_plot(study, free)


def _error_plot(study: ChainStudy, rows: pd.DataFrame) -> Figure:
    """Return a panel for each chain, with each model's error against the cost (figures 4, 6 and 8)."""
    figure, grid = canvas.grid(rows["case"].nunique())
    for axes, (chain, panel) in zip(grid, rows.groupby("case", sort=False), strict=True):
        for model, fits in panel.groupby("model", sort=False):
            _draw(axes, fits, "nmse", color=canvas.colours(study)[str(model)])
        axes.set_yscale("log")
        canvas.label(axes, str(chain), "total cost", "1 − Q²")
    canvas.model_legend(figure, study, rows["model"])
    return figure


def _runs_plot(study: ChainStudy, rows: pd.DataFrame) -> Figure:
    """Return a panel for each chain, with the runs of each code against the cost (figure 7)."""
    figure, grid = canvas.grid(rows["case"].nunique())
    for axes, (chain, panel) in zip(grid, rows.groupby("case", sort=False), strict=True):
        for model, fits in panel.groupby("model", sort=False):
            for column, (_, line) in _CODES.items():
                _draw(axes, fits, column, color=canvas.colours(study)[str(model)], linestyle=line)
        canvas.label(axes, str(chain), "total cost", "runs")
    names, lines = zip(*_CODES.values(), strict=True)
    grid[0].legend([Line2D([], [], color="0.3", linestyle=line) for line in lines], names)
    canvas.model_legend(figure, study, rows["model"])
    return figure


def _draw(axes: Axes, fits: pd.DataFrame, column: str, **look: Any) -> None:
    """Draw the median and the quartiles over the repetitions."""
    budgets = fits.groupby("sizes", sort=False)
    cost, (low, median, high) = budgets["cost"].median(), map(budgets[column].quantile, (0.25, 0.5, 0.75))
    axes.plot(cost, median, marker="o", markersize=3, **look)
    axes.fill_between(cost, low, high, color=look["color"], alpha=0.15, linewidth=0)
    axes.grid(axis="y", color="0.9")
