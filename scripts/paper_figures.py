"""Draw the papers' figures that show a single fit, and print Kerleguer's table 2. The others are studies.

python scripts/paper_figures.py FOLDER
"""

import argparse
import time
from pathlib import Path

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mfzoo
from mfzoo.data.designs import Array, latin_hypercube
from mfzoo.data.files import write_atomically
from mfzoo.evaluation.markup import markdown
from mfzoo.models import blind_box_trend
from mfzoo.studies import canvas
from mfzoo.studies.chains.config import PAPERS_TRENDS

_MARQUE_PUCHEU = {"estimator": "loo", "nugget": 1e-6, "predictor": "linearised"}


def baillie_4() -> Figure:
    """Predicted against true values on the noisy Park function, from 100 + 20 runs."""
    problem = mfzoo.problems.get("park")
    runs, X = problem.draw([100, 20], seed=0, noise=1, maximin=True), latin_hypercube(2000, 4, seed=1)
    both, alone = mfzoo.fit(runs, "ar1", estimator="em"), mfzoo.fit(runs, "kriging", estimator="ml")
    figure, grid = canvas.grid(3, width=3.3)
    panels = {"MF-GP, cheap level": (both, 0), "MF-GP": (both, 1), "HF-only GP": (alone, 1)}
    for axes, (name, (model, level)) in zip(grid, panels.items(), strict=True):
        truth, mean = problem(X, level), model.predict(X, level).mean
        axes.plot(truth, mean, ".", markersize=2)
        axes.axline((0, 0), slope=1, color="black", linewidth=1)
        canvas.label(axes, f"{name}: Q² = {1 - _nmse(mean, truth):.3f}", "true", "predicted")
    return figure


def marque_pucheu_2() -> Figure:
    """Each code of `cone` against its inputs at 20 runs, and its kriging mean."""
    cone = mfzoo.problems.chain("cone")
    runs = cone.runs(cone.design(20, maximin=True))
    chain = mfzoo.fit_nested(runs, kernel="matern52", trend=PAPERS_TRENDS["cone"], **_MARQUE_PUCHEU)
    ((X, drag), (Z, distance)), names = runs, [name for own in cone.ranges for name in own]
    figure, grid = canvas.grid(5)
    scatters = {0: (X[:, 0], drag, names[0]), 1: (X[:, 1], drag, names[1]), 3: (drag, distance, "drag")}
    for place, (x, y, name) in scatters.items():
        grid[place].plot(x, y, "ko", markersize=4)
        canvas.label(grid[place], "", name, "drag" if y is drag else "range")
    for place, code, passed, title in ((2, 0, [], "drag"), (4, 1, [0.5], "range, at a drag of 0.5")):
        across, up = np.meshgrid(*np.linspace(*cone.bounds[:, 2 * code : 2 * code + 2], 50).T)
        points = np.column_stack([np.tile(passed, (across.size, 1)), across.ravel(), up.ravel()])
        mean = chain.codes[code].predict(points).mean.reshape(across.shape)
        figure.colorbar(grid[place].contourf(across, up, mean, 16), ax=grid[place])
        grid[place].plot(*(Z if code else X)[:, -2:].T, "o", color="red", markeredgecolor="white")
        canvas.label(grid[place], f"predicted {title}", *names[2 * code : 2 * code + 2])
    return figure


def marque_pucheu_3() -> Figure:
    """The linearised chain, the blind box and our default chain on the same 20 runs of `analytic`."""
    problem, trends = mfzoo.problems.chain("analytic"), PAPERS_TRENDS["analytic"]
    X, x = problem.design(20, maximin=True), np.linspace(*problem.bounds, 600)
    runs = problem.runs(X)
    chain = mfzoo.fit_nested(runs, kernel="gaussian", trend=trends, **_MARQUE_PUCHEU)
    box = mfzoo.fit(
        [(X, problem(X))], "kriging", trend=blind_box_trend(runs, trends), estimator="loo", noise="zero"
    )
    models = {"linearised": chain, "blind box": box, "mfzoo's default": mfzoo.fit_nested(runs)}
    figure, grid = canvas.grid(len(models))
    for axes, (name, model) in zip(grid, models.items(), strict=True):
        _band(axes, x, model.predict(x), problem(x), X)
        canvas.label(axes, name, "x", "output of the chain")
    return figure


def marque_pucheu_5() -> Figure:
    """Both codes of `analytic` and their chain, from 7 runs of the first and 8 of the second."""
    problem, trends = mfzoo.problems.chain("analytic"), PAPERS_TRENDS["analytic"]
    X, x = problem.design(7), np.linspace(*problem.bounds, 600)
    first = X, problem.run(X, 0)
    passed = mfzoo.fit([first], "kriging", trend=trends[0], estimator="loo", noise="zero").predict(x).mean
    Z, z = (
        passed.min() + np.ptp(passed) * latin_hypercube(8, 1),
        np.linspace([passed.min()], [passed.max()], 600),
    )
    chain = mfzoo.fit_nested(
        [first, (Z, problem.run(Z, 1))], kernel="gaussian", trend=trends, **_MARQUE_PUCHEU
    )
    figure, grid = canvas.grid(3)
    for code, (points, made) in enumerate([(x, X), (z, Z)]):
        _band(grid[code], points, chain.codes[code].predict(points), problem.run(points, code), made)
    _band(grid[2], x, chain.predict(x), problem(x), X[:0])
    for axes, name, across in zip(grid, ("first code", "second code", "chain"), "xφx", strict=True):
        canvas.label(axes, name, across, "output")
    return figure


def kerleguer_table_2(designs: int = 20, runs: int = 100) -> str:
    """Tensorised kriging of cos(4π(x₂ + 1)t) sin(3πx₁t), under two kinds of leave-one-out."""
    times, X = np.linspace(0, 1, 101), latin_hypercube(1000, 2, seed=designs)

    def curves(x: Array) -> Array:
        return np.cos(4 * np.pi * (x[:, 1:] + 1) * times) * np.sin(3 * np.pi * x[:, :1] * times)

    def scores(remainder: str, seed: int) -> tuple[float, float]:
        x, start = latin_hypercube(runs, 2, seed=seed, maximin=True), time.perf_counter()
        model = mfzoo.fit([(x, curves(x))], "time-series", coefficients=0, remainder=remainder, samples=1)
        return time.perf_counter() - start, _nmse(model.predict(X).mean, curves(X))

    scores("loo", 0)  # the first fit loads libraries
    lines = [["leave-one-out", "1 − Q²", "seconds"]]
    for name, remainder in (("simplified", "loo"), ("full", "full-loo")):
        seconds, errors = np.transpose([scores(remainder, seed) for seed in range(designs)])
        lines.append(
            [
                name,
                f"{errors.mean():.2g} ± {errors.std(ddof=1) / designs**0.5:.1g}",
                f"{np.median(seconds):.2g}",
            ]
        )
    return markdown(lines)


def _band(axes: Axes, x: Array, prediction: mfzoo.Prediction, truth: Array, runs: Array) -> None:
    axes.fill_between(x[:, 0], *prediction.interval(0.95), color="0.85", label="95% interval")
    axes.plot(x, truth, color="black", linewidth=1, label="truth")
    axes.plot(x, prediction.mean, "--", color="C0", label="mean")
    axes.plot(
        runs, np.zeros_like(runs), "r|", markersize=14, transform=axes.get_xaxis_transform(), label="runs"
    )
    if not axes.figure.legends:
        canvas.legend(axes.figure, dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True)))


def _nmse(mean: Array, truth: Array) -> float:
    return float(np.square(mean - truth).mean() / truth.var(0).mean())


FIGURES = {
    "baillie-parity": baillie_4,
    "nested-codes": marque_pucheu_2,
    "nested-bands": marque_pucheu_3,
    "nested-parts": marque_pucheu_5,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="for the pictures")
    (folder := parser.parse_args().folder).mkdir(parents=True, exist_ok=True)
    torch.set_num_threads(1)
    for name, draw in FIGURES.items():
        write_atomically(folder / f"{name}.png", canvas.png(draw()))
    print(kerleguer_table_2())
