"""Tables 1 and 2 of Baillie et al.: coverage on the 1-D case, with 100 cheap and 50 accurate runs."""

from collections.abc import Iterator

import numpy as np

from benchmarks.entrants import Entrant, Ours
from benchmarks.race import note
from benchmarks.report import ABSENT, markdown
from mfzoo import problems
from mfzoo.data.designs import Array
from mfzoo.evaluation import coverage

REPLICATIONS = 50
SIZES = (100, 50)
NOISES = (0.083, 0.166)
PROBABILITIES = (0.1, 0.5, 0.9, 0.95)
TEST_POINTS = 10_000  # a tenth of the paper's: the error between replications is far the larger

MULTI_FIDELITY, TOP_ONLY = Ours("ar1:estimator=em"), Ours("kriging:estimator=ml")

# The paper's MF-GP and HF-only-GP, by noise, then CICP or PICP, then probability.
PAPER = {
    MULTI_FIDELITY.name: (
        ((0.097, 0.467, 0.859, 0.916), (0.096, 0.482, 0.881, 0.936)),
        ((0.078, 0.425, 0.804, 0.864), (0.089, 0.449, 0.839, 0.897)),
    ),
    TOP_ONLY.name: (
        ((0.096, 0.508, 0.894, 0.938), (0.098, 0.492, 0.890, 0.942)),
        ((0.098, 0.504, 0.895, 0.939), (0.098, 0.491, 0.889, 0.942)),
    ),
}


def replicate(entrant: Entrant, noise: float, seed: int) -> Array:
    """Return the `(2, probabilities)` CICP and PICP of one fit."""
    problem, rng = problems.get("sine"), np.random.default_rng(seed)
    predict = entrant.fit([(X, y) for X, y in problem.draw(SIZES, seed=rng, noise=(0, noise))], seed)
    X = np.linspace(problem.bounds[0], problem.bounds[1], TEST_POINTS)
    measured = problem(X) + noise * rng.standard_normal(TEST_POINTS)
    tests = [(predict(X, False), problem(X)), (predict(X, True), measured)]
    return np.array([[coverage(prediction, y, p) for p in PROBABILITIES] for prediction, y in tests])


def tables(entrants: list[Entrant], replications: int) -> str:
    """Return both tables: our means with their standard errors, beside the paper's."""
    runs = {entrant.name: _replicate_all(entrant, replications) for entrant in entrants}
    header = ["α", "noise", *(column for name in runs for column in (name, "paper"))]
    return "\n\n".join(
        f"Mean {metric} ± its standard error, over {replications} replications.\n\n"
        + markdown(header, _lines(runs, index))
        for index, metric in enumerate(["CICP", "PICP"])
    )


def _replicate_all(entrant: Entrant, replications: int) -> Array:
    """Return `(noises, 2, probabilities, replications)` coverages."""
    note(f"Running {entrant.name}")
    runs = [[replicate(entrant, noise, seed) for seed in range(replications)] for noise in NOISES]
    return np.moveaxis(np.array(runs), 1, -1)


def _lines(runs: dict[str, Array], metric: int) -> Iterator[list[str]]:
    for p, n in np.ndindex(len(PROBABILITIES), len(NOISES)):
        line = [str(PROBABILITIES[p]), str(NOISES[n])]
        for name, values in runs.items():
            line += [
                _estimate(values[n, metric, p]),
                f"{PAPER[name][n][metric][p]:.3f}" if name in PAPER else ABSENT,
            ]
        yield line


def _estimate(values: Array) -> str:
    if len(values) == 1:
        return f"{values[0]:.3f}"
    return f"{values.mean():.3f} ± {values.std(ddof=1) / np.sqrt(len(values)):.3f}"
