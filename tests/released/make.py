"""Write the model files that later releases must go on opening: `python -m tests.released.make`.

A file that exists is never written again. Beside each goes what it predicted when it was made.
"""

import json
from pathlib import Path

import mfzoo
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
            # A point estimate of ar1 has a level of another kind: its ρ does not drift.
            plain = estimator in PLAIN_ESTIMATORS and (name, estimator) != ("ar1", "ml")
            if not plain and estimator != build(name).estimator:
                files[f"{name}.{estimator}"] = name, {"estimator": estimator}
    return files | {"nested": ("nested", {})}


def predictions(model, x):
    laws = {str(level): model.predict(x, level, noise=True) for level in model.modelled_levels}
    return {level: {"mean": law.mean.tolist(), "std": law.std.tolist()} for level, law in laws.items()}


def fitted(name, options):
    low, high = draw((12, 7), noise=0.1)
    if name != "nested":
        return mfzoo.fit([low, high], name, **options)
    passed = low[1][:7]
    return mfzoo.fit_nested([low, (passed, passed**2)], **options)


def write_missing(folder):
    for stem, (name, options) in wanted().items():
        path = folder / f"{stem}.mfzoo"
        if not path.exists():
            model = fitted(name, options)
            expected = {"X": X.tolist(), "levels": predictions(model, X)}
            path.with_suffix(".json").write_text(json.dumps(expected) + "\n")
            model.save(path)
            print(f"Wrote {path.name}")


if __name__ == "__main__":
    write_missing(FOLDER)
