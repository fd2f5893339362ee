"""A model as ONNX, in a process that imports no torch: its agreement with `predict`, and its time."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from timeit import repeat, timeit
from typing import Any

import numpy as np

import mfzoo
from benchmarks.cases import CASES
from benchmarks.entrants import Entrant
from benchmarks.report import markdown
from mfzoo.cli.main import main

POINTS = 100_000
_RUNTIME = """
import json, sys, timeit
sys.modules["torch"] = sys.modules["mfzoo"] = None
import numpy, onnxruntime
options = onnxruntime.SessionOptions()
options.intra_op_num_threads = 1
session, x = onnxruntime.InferenceSession("model.onnx", options), numpy.load("x.npy")
one = min(timeit.repeat(lambda: session.run(None, {"x": x[:1]}), number=1, repeat=50))
many = timeit.timeit(lambda: numpy.save("found.npy", session.run(None, {"x": x})), number=1)
print(json.dumps([one, many]))
"""


def table(models: Sequence[str], peers: Sequence[Entrant], points: int = POINTS) -> str:
    """Return the time of the mean and standard deviation for one row and for many, on `park`."""
    levels, X = CASES["park"].draw(0).levels, np.random.default_rng(0).random((points, 4))
    rows = []
    for name in models:
        model = mfzoo.fit(levels, name)
        seconds, found = _in_the_runtime(model, X)
        right = model.predict(X)
        gap = np.abs(found[..., 0] - [right.mean, right.std]).max() / right.mean.std()
        rows += [
            _row(f"`{name}` in ONNX Runtime", seconds, f"{gap:.0e}"),
            _row(f"`{name}`, `predict`", _times(model.predict, X)),
        ]
    for peer in peers:
        predict = peer.fit(levels, 0)
        rows.append(_row(f"`{peer.name}`", _times(lambda X, predict=predict: predict(X, False), X)))
    return markdown(["", "one row, ms", f"{points:,} rows, s", "largest difference from `predict`"], rows)


def _in_the_runtime(model: Any, X: Any) -> tuple[list[float], Any]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model.save(folder / "model.mfzoo")
        main(["export", str(folder / "model.mfzoo"), "--out", str(folder / "model.onnx")])
        np.save(folder / "x.npy", X)
        printed = subprocess.run(
            [sys.executable, "-c", _RUNTIME], cwd=folder, capture_output=True, check=True
        )
        return json.loads(printed.stdout), np.load(folder / "found.npy")


def _times(predict: Callable[[Any], Any], X: Any) -> list[float]:
    one = min(repeat(lambda: predict(X[:1]).std, number=1, repeat=50))
    return [one, timeit(lambda: predict(X).std, number=1)]


def _row(name: str, seconds: list[float], gap: str = "") -> list[str]:
    return [name, f"{1000 * seconds[0]:.2g}", f"{seconds[1]:.2g}", gap]
