"""What gradients are worth on `h2co_gradients`, and calibration on `windfarm_ti`."""

import time
import warnings
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path
from statistics import fmean, geometric_mean
from typing import Any

import numpy as np
import pandas as pd

import mfzoo
from benchmarks.cases import TEST_POINTS
from benchmarks.report import markdown
from mfzoo.evaluation import coverage, rmse

GRADIENT_SIZES, GRADIENT_NOISE, ACCURATE_FARMS = (60, 10), 0.02, 15
TUNING = "turbulence_pct"

Scores = tuple[float, float, float]  # the error, the coverage and the seconds of the fit


def gradients(data: Path, draws: int, models: Sequence[str]) -> str:
    """Return the scores without gradients, with them, and with noisy ones, and those of SMT's GEKPLS."""
    table = pd.read_csv(data / "h2co_gradients" / "data.csv")
    each = [_molecule(table, seed, models) for seed in range(draws)]
    return _table(f"`h2co_gradients`, {' + '.join(map(str, GRADIENT_SIZES))} nested runs", each)


def calibration(data: Path, draws: int, models: Sequence[str]) -> str:
    """Return the scores with the cheap level's further input calibrated, and with each value of it alone."""
    table = pd.read_csv(data / "windfarm_ti" / "data.csv")
    each = [_farms(table, seed, models) for seed in range(draws)]
    return _table(f"`windfarm_ti`, all cheap runs and {ACCURATE_FARMS} accurate ones", each)


def _molecule(table: pd.DataFrame, seed: int, models: Sequence[str]) -> dict[str, Scores]:
    inputs, rng = (
        [name.removeprefix("grad_") for name in table if name.startswith("grad_")],
        np.random.default_rng(seed),
    )
    cheap, accurate = (table[table["fidelity"] == level] for level in (0, 1))
    order = rng.permutation(len(cheap))  # the levels have the same inputs in the same order
    runs = [rows.iloc[order[:size]] for rows, size in zip((cheap, accurate), GRADIENT_SIZES, strict=True)]
    test = accurate.iloc[order[GRADIENT_SIZES[0] :][:TEST_POINTS]]
    levels = [(rows[inputs].to_numpy(), rows["energy"].to_numpy()) for rows in runs]
    exact = [rows[[f"grad_{name}" for name in inputs]].to_numpy() for rows in runs]
    noisy = [each * (1 + GRADIENT_NOISE * rng.standard_normal(each.shape)) for each in exact]
    kinds = {
        "without gradients": None,
        "with gradients": exact,
        f"with {GRADIENT_NOISE:.0%} noise on them": noisy,
    }
    X, y = test[inputs].to_numpy(), test["energy"].to_numpy()
    found = {
        f"`{model}` {kind}": _scores(X, y, _ours, levels, model, gradients=given, seed=seed)
        for model in models
        for kind, given in kinds.items()
    }
    found["`kriging` with gradients, accurate runs alone"] = _scores(
        X, y, _ours, levels, "kriging", gradients=exact, seed=seed
    )
    if find_spec("smt"):
        bounds = np.column_stack([table[inputs].min(), table[inputs].max()])
        found["SMT's GEKPLS, accurate runs alone"] = _scores(X, y, _gekpls, *levels[1], exact[1], bounds)
    return found


def _farms(table: pd.DataFrame, seed: int, models: Sequence[str]) -> dict[str, Scores]:
    inputs = [name for name in table if name not in ("fidelity", "ct", TUNING)]
    cheap, accurate = (table[table["fidelity"] == level] for level in (0, 1))
    accurate = accurate.sample(frac=1, random_state=seed)
    runs, test = accurate[:ACCURATE_FARMS], accurate[ACCURATE_FARMS:]
    choices = {"calibrated": (cheap[[*inputs, TUNING]], cheap["ct"])}
    choices |= {f"at {value:g}% alone": (rows[inputs], rows["ct"]) for value, rows in cheap.groupby(TUNING)}
    X, y = test[inputs], test["ct"].to_numpy()
    return {
        f"`{model}` {kind}": _scores(X, y, _ours, [level, (runs[inputs], runs["ct"])], model, seed=seed)
        for model in models
        for kind, level in choices.items()
    }


def _ours(*arguments: Any, **options: Any) -> Callable[[Any], mfzoo.Prediction]:
    model = mfzoo.fit(*arguments, **options)
    return lambda X: model.predict(X, noise=True)


def _gekpls(X: Any, y: Any, gradients: Any, bounds: Any) -> Callable[[Any], mfzoo.Prediction]:
    """It has two components by default, and adds no points about the runs unless it is told to."""
    from smt.surrogate_models import GEKPLS  # type: ignore[import-not-found, import-untyped, unused-ignore]

    model = GEKPLS(xlimits=bounds, extra_points=2, n_comp=2, theta0=[1e-2] * 2, print_global=False)
    model.set_training_values(X, y)
    for column, values in enumerate(gradients.T):
        model.set_training_derivatives(X, values[:, None], column)
    model.train()
    return lambda X: mfzoo.Prediction.gaussian(
        model.predict_values(X).ravel(), model.predict_variances(X).ravel().clip(0)
    )


def _scores(X: Any, y: Any, fit: Callable[..., Any], *arguments: Any, **options: Any) -> Scores:
    with warnings.catch_warnings(action="ignore"):
        begun, predict = time.process_time(), fit(*arguments, **options)
    seconds, prediction = time.process_time() - begun, predict(X)
    return float(rmse(prediction, y) / y.std()), float(coverage(prediction, y)), seconds


def _table(title: str, draws: list[dict[str, Scores]]) -> str:
    rows = []
    for name in draws[0]:
        errors, covered, seconds = zip(*(draw[name] for draw in draws), strict=True)
        scatter = f"{np.log(errors).std(ddof=1) / len(errors) ** 0.5:.0%}" if len(errors) > 1 else ""
        rows.append(
            [name, f"{geometric_mean(errors):.3g}", scatter, f"{fmean(covered):.2f}", f"{fmean(seconds):.1f}"]
        )
    header = ["entrant", "error", "its standard error", "coverage", "seconds"]
    return f"{title}: geometric means of the error over {len(draws)} draws.\n\n{markdown(header, rows)}"
