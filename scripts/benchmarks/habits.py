"""Made-up problems whose accurate runs lie as people place them, to count the confidently wrong fits.

Each seed draws a function, a link between the levels, noise and a design.
"""

import itertools
import runpy
from collections.abc import Callable, Iterable
from pathlib import Path
from statistics import fmean, geometric_mean

import numpy as np

from benchmarks.cases import Draw
from benchmarks.entrants import Ours
from benchmarks.race import note
from benchmarks.report import markdown
from benchmarks.scoring import Score, score
from benchmarks.summary import ERROR_FLOOR, too_hopeful, within_two
from mfzoo.data.designs import Array, latin_hypercube

SEEDS = 240
_WRONG_ERROR, _WRONG_COVERAGE = 0.01, 0.5
_RIVAL, _TEST_POINTS = "ar1", 500

Source = Callable[[int], tuple[str, Draw]]  # from a seed to the name of a design, and a problem


def _corners(d: int, rng: np.random.Generator) -> Array:
    return np.array(list(itertools.product([0.0, 1.0], repeat=d)))


def _central_composite(d: int, rng: np.random.Generator) -> Array:
    axial = 0.5 + 0.5 * np.r_[np.eye(d), -np.eye(d), np.zeros((1, d))]
    return np.r_[0.15 + 0.7 * _corners(d, rng), axial]


def _grid(d: int, rng: np.random.Generator) -> Array:
    """Four values of the first input, three of the second and two of the third. A fourth stays nominal."""
    values = [np.linspace(0, 1, 4), np.linspace(0, 1, 3), [0.2, 0.8], [0.5]]
    return np.array(list(itertools.product(*values[:d])))


def _descent(d: int, rng: np.random.Generator) -> Array:
    """An optimiser's runs: a few at random, and then ever shorter steps towards one point."""
    steps = 0.7 ** np.arange(14)[:, None] * rng.uniform(-0.4, 0.4, (14, d))
    return np.r_[rng.random((d + 1, d)), rng.uniform(0.4, 0.6, d) + steps]


def _operating_line(d: int, rng: np.random.Generator) -> Array:
    """All inputs rise together, as they do with a machine's load."""
    return (np.linspace(0.05, 0.95, 12)[:, None] + 0.04 * rng.normal(size=(12, d))).clip(0, 1)


DESIGNS: dict[str, Callable[[int, np.random.Generator], Array]] = {
    "at random": lambda d, rng: rng.random((4 * d + 3, d)),
    "corners and centre": lambda d, rng: np.r_[_corners(d, rng), np.full((1, d), 0.5)],
    "central composite": _central_composite,
    "grid": _grid,
    "descent": _descent,
    "operating line": _operating_line,
    "one corner of the region": lambda d, rng: 0.6 * latin_hypercube(4 * d + 3, d, seed=rng),
    "corners": _corners,
}


def _waves(d: int, frequency: float, rng: np.random.Generator) -> Callable[[Array], Array]:
    """Return a smooth function of about unit variance, whose inputs act alone, in pairs or all together."""
    frequencies = frequency * rng.normal(size=(d, 12))
    frequencies *= rng.random((d, 12)).argsort(0) < rng.choice([1, 2, d])
    phases, amplitudes = rng.uniform(0, 2 * np.pi, 12), rng.normal(size=12) / 6**0.5
    return lambda X: np.cos(X @ frequencies + phases) @ amplitudes


def draw(seed: int) -> tuple[str, Draw]:
    rng, design = np.random.default_rng([seed, 1]), list(DESIGNS)[seed % len(DESIGNS)]
    d = int(rng.integers(2, 5))
    smooth, error, centre = _waves(d, 2.5, rng), _waves(d, 2.0, rng), rng.uniform(0.3, 0.7, d)
    feature = [
        lambda z: 0 * z[:, 0],
        lambda z: 0 * z[:, 0],
        lambda z: 3 * np.exp(-(z[:, :2] ** 2).sum(1) / 0.02),
        lambda z: 1 / (1 + np.exp(-40 * (z[:, 0] + z[:, 1]))),
        lambda z: 0.4 / (z[:, 0] + centre[0] + 0.1),
    ][rng.integers(5)]
    scale, size, curve = rng.choice([1, 1, 0.7, -30]), rng.choice([0.03, 0.1, 0.3]), rng.choice([0, 0, 0.1])

    def top(X: Array) -> Array:
        return smooth(X) + feature(X - centre)

    def cheap(X: Array) -> Array:
        return scale * (top(X) + curve * top(X) ** 2 + size * error(X))

    low, high = latin_hypercube(20 * d, d, seed=rng), DESIGNS[design](d, rng)
    low = np.r_[low, high] if rng.random() < 0.5 else low
    noise = rng.choice([0, 0, 0.02]) * rng.normal(size=len(high))
    X_test = latin_hypercube(_TEST_POINTS, d, seed=rng)
    return design, Draw([(low, cheap(low)), (high, top(high) + noise)], X_test, top(X_test), noisy=False)


def from_file(path: Path) -> Source:
    """Return the problems of a script whose `draw(seed)` gives `{"design": name}` and `(levels, X, y)`."""
    theirs = runpy.run_path(str(path))["draw"]

    def source(seed: int) -> tuple[str, Draw]:
        about, problem = theirs(seed)
        return about["design"], Draw(*problem, noisy=False)

    return source


def table(models: list[Ours], seeds: Iterable[int], source: Source = draw) -> str:
    """Return a column of figures for each model. A fit that fails counts as confidently wrong."""
    problems = [source(seed) for seed in seeds]
    scores = {}
    for name in dict.fromkeys([*(model.name for model in models), _RIVAL]):
        note(f"Running {name}")
        scores[name] = [score(Ours(name), problem, 0) for _, problem in problems]
    columns = [_figures(each, scores[_RIVAL], [design for design, _ in problems]) for each in scores.values()]
    return markdown(
        [f"{len(problems)} problems", *scores],
        [[row, *(each[row] for each in columns)] for row in columns[0]],
    )


def _figures(scores: list[Score], rival: list[Score], designs: list[str]) -> dict[str, str]:
    wrong = [not (each.error <= _WRONG_ERROR or each.coverage >= _WRONG_COVERAGE) for each in scores]
    ratios = [
        max(a.error, ERROR_FLOOR) / max(b.error, ERROR_FLOOR) for a, b in zip(scores, rival, strict=True)
    ]
    coverages, expected = np.array([each.coverage for each in scores]), [each.expected for each in scores]
    return {
        "confidently wrong": f"{fmean(wrong):.1%}",
        f"over three times the error of `{_RIVAL}`": f"{fmean(ratio > 3 for ratio in ratios):.1%}",
        f"error over that of `{_RIVAL}`, geometric mean": f"{geometric_mean(ratios):.2f}",
        "expected error within a factor of two": f"{within_two(expected):.0%}",
        "expected error under a third of the true one": f"{too_hopeful(expected):.1%}",
        "coverage": f"{coverages.mean():.2f}",
        **{
            f"coverage: {design}": f"{coverages[np.array(designs) == design].mean():.2f}"
            for design in dict.fromkeys(designs)
        },
    }
