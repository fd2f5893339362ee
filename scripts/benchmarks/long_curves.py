"""Time and memory of a fit to long curves: `PYTHONPATH=scripts python -m benchmarks.long_curves [STEPS ...]`.

The curves are the pendulum's, from 1,000 + 20 runs, interpolated onto each number of steps.
"""

import resource
import sys
from time import process_time

import numpy as np
from scipy.interpolate import CubicSpline

from benchmarks.report import markdown
from mfzoo import problems
from mfzoo.evaluation.curves import q2_over_time
from mfzoo.models import TimeSeries

PROBLEM, SIZES, STEPS = problems.get("pendulum"), (1000, 20), (1250, 2500, 5000, 10_000)


def line(steps: int) -> list[str]:
    """Return the CPU seconds of each stage, the process's peak memory so far, and the error."""
    grid, X = np.linspace(0, 10, steps), PROBLEM.draw([100, 2], seed=1)[0][0]

    def finer(y: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(CubicSpline(np.array(PROBLEM.times), y, axis=1)(grid))

    levels, marks = [(x, finer(y)) for x, y in PROBLEM.draw(SIZES, nested=True)], [process_time()]
    model = TimeSeries(times=grid.tolist()).prepare(levels)
    for stage in model.stages():
        stage.run()
        marks.append(process_time())
    error = 1 - q2_over_time(model.predict(X), finer(PROBLEM(X))).mean()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return [str(steps), *(f"{part:.1f}" for part in np.diff(marks)), f"{peak / 1e9:.2f}", f"{error:.2g}"]


if __name__ == "__main__":
    header = ["steps", "basis, s", "coefficients, s", "remainder, s", "peak GB", "1 − Q²"]
    print(markdown(header, map(line, sorted(map(int, sys.argv[1:])) or STEPS)))
