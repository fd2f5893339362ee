"""Fit a cooling fin with and without its cheap runs, through the command line, and compare.

Usage: python scripts/demo.py FOLDER
"""

import os
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mfzoo import problems
from mfzoo.cli.main import main as mfzoo

FIN = problems.get("cooling-fin")
CHEAP, EXPENSIVE, CHECKS = 60, 8, 500
MODELS = {
    "kriging": (f"{EXPENSIVE} solver runs alone", "tab:orange"),
    "ar1": (f"with {CHEAP} handbook runs", "tab:blue"),
}
SWEEP = {"length_mm": np.linspace(*FIN.ranges["length_mm"], 80), "diameter_mm": 8.0, "base_k": 600.0}


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    os.chdir(folder)
    print(f"The heat that a pin fin sheds: {CHEAP} runs of a handbook formula and {EXPENSIVE} of a solver.")
    write_tables()
    results = {model: fit_and_predict(model) for model in MODELS}
    print(f"\nAgainst {CHECKS} solver runs that neither model saw:\n")
    report({model: rows[rows.purpose == "check"] for model, rows in results.items()})
    plot(results).savefig("demo.png", dpi=130)
    print(f"The plot is {folder / 'demo.png'}, beside the tables and the models.")


def write_tables() -> None:
    low, high = (inputs(X) for X, _ in FIN.draw([CHEAP, EXPENSIVE], seed=0, maximin=True))
    runs = [simulate(low, 0).assign(fidelity="low"), simulate(high, 1).assign(fidelity="high")]
    pd.concat(runs).to_csv("runs.csv", index=False)
    checks = inputs(np.random.default_rng(1).uniform(*FIN.bounds, size=(CHECKS, len(FIN.ranges))))
    new = [
        simulate(checks, 1).assign(purpose="check"),
        simulate(pd.DataFrame(SWEEP), 1).assign(purpose="sweep"),
    ]
    pd.concat(new).to_csv("new.csv", index=False)


def inputs(X: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(X, columns=list(FIN.ranges))


def simulate(rows: pd.DataFrame, level: int) -> pd.DataFrame:
    return rows.assign(heat_w=FIN(rows, level))


def fit_and_predict(model: str) -> pd.DataFrame:
    run(f"fit runs.csv --outputs heat_w --model {model} --out {model}.mfzoo")
    run(f"predict {model}.mfzoo new.csv --out {model}.csv")
    return pd.read_csv(f"{model}.csv")


def run(command: str) -> None:
    print(f"\n$ mfzoo {command}", flush=True)
    if status := mfzoo(shlex.split(command)):
        sys.exit(status)


def error(rows: pd.DataFrame) -> float:
    return float(np.sqrt(np.mean((rows.heat_w_mean - rows.heat_w) ** 2)))


def report(checks: dict[str, pd.DataFrame]) -> None:
    print(f"{'':34}{'RMSE':>8}{'90% interval: width':>22}{'coverage':>10}")
    for model, rows in checks.items():
        width = (rows.heat_w_upper - rows.heat_w_lower).mean()
        covered = rows.heat_w.between(rows.heat_w_lower, rows.heat_w_upper).mean()
        print(f"{model:9}{MODELS[model][0]:25}{error(rows):6.2f} W{width:20.2f} W{covered:10.0%}")
    gain, extra = error(checks["kriging"]) / error(checks["ar1"]), CHEAP * FIN.costs[0] / FIN.costs[1]
    print(f"\nThe cheap runs cut the error {gain:.1f} times, for the nominal cost of {extra:g} solver runs.")


def plot(results: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    plot_sweep(left, {model: rows[rows.purpose == "sweep"] for model, rows in results.items()})
    plot_checks(right, {model: rows[rows.purpose == "check"] for model, rows in results.items()})
    return figure


def plot_sweep(axes: Axes, sweeps: dict[str, pd.DataFrame]) -> None:
    for model, rows in sweeps.items():
        label, colour = MODELS[model]
        axes.fill_between(rows.length_mm, rows.heat_w_lower, rows.heat_w_upper, color=colour, alpha=0.2, lw=0)
        axes.plot(rows.length_mm, rows.heat_w_mean, color=colour, label=f"{model}: {label}")
    axes.plot(SWEEP["length_mm"], FIN(pd.DataFrame(SWEEP), 1), "k--", label="solver (the truth)")
    axes.plot(SWEEP["length_mm"], FIN(pd.DataFrame(SWEEP), 0), ":", color="grey", label="handbook formula")
    title = f"Mean and 90% interval, {SWEEP['diameter_mm']:g} mm across at {SWEEP['base_k']:g} K"
    axes.set(title=title, xlabel="length of the fin (mm)", ylabel="heat shed (W)")
    axes.legend(frameon=False)


def plot_checks(axes: Axes, checks: dict[str, pd.DataFrame]) -> None:
    for model, rows in checks.items():
        label = f"{model}: RMSE {error(rows):.2f} W"
        axes.scatter(rows.heat_w, rows.heat_w_mean, s=7, color=MODELS[model][1], alpha=0.6, lw=0, label=label)
    axes.axline((0, 0), slope=1, color="black", lw=0.8, ls="--")
    axes.set(
        title=f"{CHECKS} solver runs that neither model saw", xlabel="solver (W)", ylabel="predicted (W)"
    )
    axes.legend(frameon=False, markerscale=2)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
