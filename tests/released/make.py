"""Write the model files that later releases must go on opening: `python -m tests.released.make`.

A file that exists is never written again. Beside each goes what it predicted when it was made.
"""

import json
from pathlib import Path

import numpy as np

import mfzoo
from mfzoo.data.dataset import Names
from mfzoo.models.registry import MODELS, build
from tests.runs import X, choices, draw

FOLDER = Path(__file__).parent
# These store what the default does, for one sample.
PLAIN_ESTIMATORS = ("ml", "reml", "loo")


def wanted():
    """Return the name of each file, with its model and options."""
    files = {}
    for name in MODELS:
        files[name] = name, {}
        for estimator in choices(name, "estimator"):
            # A point estimate of ar1 has a level of another kind: its ρ is constant.
            plain = estimator in PLAIN_ESTIMATORS and (name, estimator) != ("ar1", "ml")
            if not plain and estimator != build(name).estimator:
                files[f"{name}.{estimator}"] = name, {"estimator": estimator}
    return files | {
        "nested": ("nested", {}),
        "auto.large": ("auto", {"approximate": True}),
        "auto.log": ("auto", {"transform": "log", "form": positive}),
        "auto.gaps": ("auto", {"form": with_gaps}),
        "auto.categories": ("auto", {"form": with_category}),
        "auto.three-levels": ("auto", {"form": with_third_level}),
        "auto.version-2": ("auto", {"form": with_all_that_auto_finds, "log_inputs": [2]}),
        "auto.gradients": ("auto", {"form": with_gradients}),
        "ar1.calibrated": ("ar1", {"form": with_other_inputs}),
        "time-series.grids": ("time-series", {"form": as_curves, "basis": "cross-validation", "subsets": 2}),
    }


def positive(levels):
    return [(x, np.exp(y)) for x, y in levels]


def with_gaps(levels):
    return mfzoo.Dataset([(x, np.c_[y, np.r_[np.nan, y[1:] ** 2]]) for x, y in levels])


def with_category(levels):
    labelled = [(np.c_[x[:, :-1], np.arange(len(x)) % 2], y) for x, y in levels]
    return mfzoo.Dataset(labelled, Names(("load", "metal"), categories={"metal": ("0", "1")}))


def with_third_level(levels):
    return [*levels, (levels[-1][0][:5], levels[-1][1][:5] ** 2)]


def with_all_that_auto_finds(levels):
    """Varying noise, a sentinel and a held input below a factorial, whose last input is positive."""
    rng = np.random.default_rng(0)
    low, high = (
        np.c_[rng.random((80, 2)), np.ones(80)],
        np.indices((2, 2, 2)).reshape(3, -1).T + np.r_[0, 0, 0.5],
    )
    y = np.sin(3 * low[:, 0]) + 0.003 * 100 ** low[:, 1] * rng.normal(size=80)
    return [(low, np.r_[-999, y[1:]]), (high, np.sin(3 * high[:, 0]) + 0.1 * high[:, 2])]


def with_gradients(levels):
    slopes = [np.c_[3 * np.cos(3 * x[:, 0]), 2 * x[:, 1]] for x, _ in levels]
    return mfzoo.Dataset(levels, gradients=[slopes[0], np.c_[2 * slopes[1][:, 0] + 1, np.full(7, np.nan)]])


def with_other_inputs(levels):
    """The cheap level lacks the second input, and has a third."""
    (low, cheap), (high, accurate) = levels
    return [
        (np.c_[low[:, 0], low[:, 0] * np.nan, low[:, 1]], cheap),
        (np.c_[high, high[:, 0] * np.nan], accurate),
    ]


def as_curves(levels):
    grids = [np.linspace(0, 1, steps) for steps in (5, 8)]
    curves = [(x, np.sin(grid + y[:, None])) for (x, y), grid in zip(levels, grids, strict=True)]
    return mfzoo.Dataset(curves, times=grids)


def predictions(model, x):
    predictions = {str(level): model.predict(x, level, noise=True) for level in model.modelled_levels}
    return {
        level: {"mean": prediction.mean.tolist(), "std": prediction.std.tolist()}
        for level, prediction in predictions.items()
    }


def fitted(name, form=list, **options):
    low, high = draw((12, 7), noise=0.1)
    if name != "nested":
        return mfzoo.fit(form([low, high]), name, **options)
    passed = low[1][:7]
    return mfzoo.fit_nested([low, (passed, passed**2)], **options)


def write_missing(folder):
    for stem, (name, options) in wanted().items():
        path = folder / f"{stem}.mfzoo"
        if not path.exists():
            model = fitted(name, **options)
            x = np.c_[X[:, :-1], X[:, -1].round()] if model.names.categories else X
            x = np.c_[x, 1 + x[:, 0]] if model.num_inputs > x.shape[1] else x
            expected = {"X": x.tolist(), "levels": predictions(model, x)}
            path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
            model.save(path)
            print(f"Wrote {path.name}")


if __name__ == "__main__":
    write_missing(FOLDER)
