"""Each model trained by `GPModule`, beside the zoo's fit of it by maximum likelihood and by default."""

import warnings
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np

import mfzoo
from benchmarks.cases import CASES, Draw, Levels
from benchmarks.race import note
from benchmarks.report import markdown
from mfzoo.evaluation import coverage, rmse
from mfzoo.training.lightning import GPModule, RunsDataModule
from mfzoo.training.trainer import quiet_trainer

MODELS = ("ar1", "cokriging", "residual-shared", "nargp", "hyperkriging")
EPOCHS = 200  # as in configs/lightning


def table(draws: int, models: tuple[str, ...] = MODELS) -> str:
    lines = []
    for model in models:
        note(f"Running {model}")
        ways = [
            partial(_by_lightning, model),
            partial(_by_fit, model, "ml"),
            partial(_by_fit, model, "average"),
        ]
        _scores(ways[0], CASES["park"].draw(0))  # the first call loads libraries
        scores = np.array([[_scores(way, CASES["park"].draw(seed)) for seed in range(draws)] for way in ways])
        cells = [
            f"{np.median(error):.3f} ({covered.mean():.2f}), {np.median(seconds):.1f} s"
            for error, covered, seconds in scores.transpose(0, 2, 1)
        ]
        lines.append([f"`{model}`", *cells, f"{np.median(scores[0, :, 0] / scores[1, :, 0]):.2f}"])
    header = ["model", "`GPModule`", '`fit`, `estimator="ml"`', "`fit`, by default", "`GPModule` over `ml`"]
    return "On `park`: median error, mean coverage in brackets, and median time.\n\n" + markdown(
        header, lines
    )


def _by_lightning(model: str, levels: Levels) -> Callable[[Any], mfzoo.Prediction]:
    module = GPModule(model)
    with warnings.catch_warnings(action="ignore"):  # Lightning's advice on data loaders
        quiet_trainer(accelerator="cpu", max_epochs=EPOCHS).fit(
            module, RunsDataModule(runs=levels, validation=0)
        )
    return module.requires_grad_(False)


def _by_fit(model: str, estimator: str, levels: Levels) -> Callable[[Any], mfzoo.Prediction]:
    return mfzoo.fit(levels, model, estimator=estimator).predict


def _scores(way: Callable[[Levels], Any], draw: Draw) -> list[float]:
    start = perf_counter()
    predict = way(draw.levels)
    seconds, prediction = perf_counter() - start, predict(draw.X_test)
    return [
        float(rmse(prediction, draw.y_test)) / draw.y_test.std(),
        float(coverage(prediction, draw.y_test)),
        seconds,
    ]
