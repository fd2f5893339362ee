"""The problems to optimise. Inputs lie on the unit cube, and every objective is minimised."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.stats import qmc

from mfzoo import problems
from mfzoo.data.designs import Array, latin_hypercube
from mfzoo.problems.classics import hartmann

COSTS = (0.2, 1.0)

Levels = list[tuple[Array, Array]]
Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Task:
    """A function at two levels. Its first outputs are the objectives, and the others must not exceed zero.

    Attributes:
        functions: Each gives `(n,)` or `(n, m)` outputs at `(n, d)` inputs.
        inputs: How many.
        start: The cheap and the accurate runs of the starting design.
        budget: Which includes those.
        least: The true minimum, if there is one objective.
        objectives: How many.
        candidates: `(k, d)` inputs, if only these can be run.
    """

    functions: tuple[Function, Function]
    inputs: int
    start: tuple[int, int]
    budget: float
    least: float = np.nan
    objectives: int = 1
    candidates: Array | None = None

    def __call__(self, X: Array, level: int = 1) -> Array:
        return self.functions[level](X).reshape(len(X), -1)

    @cached_property
    def everywhere(self) -> Array:
        """The `(k, m)` accurate outputs at points that fill the region."""
        return self(
            qmc.Sobol(self.inputs, rng=0).random_base2(16) if self.candidates is None else self.candidates
        )

    @property
    def constraints(self) -> range:
        return range(self.objectives, self.everywhere.shape[1])

    @property
    def kind(self) -> str:
        return "front" if self.objectives > 1 else "constrained" if self.constraints else "plain"

    def starting_runs(self, seed: int, single_level: bool) -> Levels:
        """A loop on accurate runs alone gets the cost of the cheap ones in further accurate runs."""
        sizes = (0, round(np.dot(COSTS, self.start))) if single_level else self.start
        levels = []
        for level, size in enumerate(sizes):
            rng = np.random.default_rng([seed, level])
            if self.candidates is None:
                X = latin_hypercube(max(size, 1), self.inputs, seed=rng)
            else:
                X = rng.permutation(self.candidates)[: max(size, 1)]
            levels.append((X[:size], self(X, level)[:size]))
        return levels


def _catalogue(name: str) -> tuple[Function, Function]:
    problem = problems.get(name)
    low, high = problem.bounds
    return lambda X: problem(low + (high - low) * X, 0), lambda X: problem(low + (high - low) * X)


def _hartmann(X: Array, depths: tuple[float, ...] | None = None) -> Array:
    return hartmann(*X.T) if depths is None else hartmann(*X.T, depths=np.array(depths))


def _misleading(X: Array) -> Array:
    """Has the wells of Hartmann's function, each in the wrong place."""
    return _hartmann(1 - X[:, ::-1])


def _styblinski_tang(X: Array, cheap: bool = False) -> Array:
    x = 10 * X - 5
    return ((0.9 * x**4 - 15 * x**2 + 6 * x) if cheap else (x**4 - 16 * x**2 + 5 * x)).sum(1) / 2


def _gramacy(X: Array, cheap: bool = False) -> Array:
    """Gramacy et al. (2016): a plane, under a wavy limit and a circle."""
    a, b = X.T
    wave = 1.5 - a - 2 * b - (0.4 if cheap else 0.5) * np.sin(2 * np.pi * (a**2 - 2 * b) + 0.2 * cheap)
    exact = np.column_stack([a + b, wave, a**2 + b**2 - 1.5])
    return exact + cheap * np.column_stack([0.2 * a * b - 0.1, 0.2 * a - 0.15, 0.2 * b])


def _cantilever(X: Array, cheap: bool = False) -> Array:
    """Fleury's beam of five hollow sections: least mass under a limit on the tip's deflection."""
    widths = 2.5 + 6.5 * X
    moments = [60.75, 36.75, 18.75, 6.75, 0.75] if cheap else [61, 37, 19, 7, 1]
    deflection = (0.7 * widths**-2.85 if cheap else widths**-3.0) @ moments
    return np.column_stack([0.0624 * (widths ** (1.05 if cheap else 1)).sum(1), deflection - 1])


def _branin_currin(X: Array, level: int) -> Array:
    return np.column_stack([_catalogue(name)[level](X) for name in ("branin", "currin")])


def _truss(X: Array, cheap: bool = False) -> Array:
    """The volume and the deflection of a truss of four bars (Cheng and Li, 1999)."""
    root = 2**0.5
    low = np.array([1, root, root, 1])
    areas = low + (3 - low) * X
    lengths, loads = (
        ([2, 1.2, 1.2, 1], [2.4, 2.4, -2.4, 1.6])
        if cheap
        else ([2, root, root, 1], [2, 2 * root, -2 * root, 2])
    )
    return np.column_stack([200 * areas @ lengths, 0.01 / areas @ loads])


def _fonseca(X: Array, cheap: bool = False) -> Array:
    """Fonseca and Fleming's two wells, whose front is concave."""
    x, centre = 4 * X - 2 + 0.15 * cheap, X.shape[1] ** -0.5
    wells = [1 - np.exp(-((x - side * centre) ** 2).sum(1)) for side in (1, -1)]
    return np.column_stack(wells) * (0.8 if cheap else 1)


def _dtlz2(X: Array, cheap: bool = False) -> Array:
    """Deb, Thiele, Laumanns and Zitzler's second problem, whose front is a quarter of a circle."""
    radius = 1 + ((X[:, 1:] - (0.55 if cheap else 0.5)) ** 2).sum(1)
    angle = X[:, 0] * np.pi / 2 * (0.9 if cheap else 1)
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def _pair(function: Callable[..., Array]) -> tuple[Function, Function]:
    return partial(function, cheap=True), function


def _concrete(data: Path) -> Task:
    """The strongest of the tested mixes. Repeated tests of a mix are averaged."""
    table = pd.read_csv(data / "concrete" / "data.csv")
    inputs = [name for name in table if name not in ("fidelity", "strength")]
    strength = table.pivot_table("strength", inputs, "fidelity")
    X, values = strength.index.to_frame().to_numpy(float), -strength.to_numpy()
    X = (X - X.min(0)) / np.ptp(X, axis=0)
    tree = KDTree(X)
    functions = lambda x: values[tree.query(x)[1], 0], lambda x: values[tree.query(x)[1], 1]
    return Task(functions, len(inputs), (20, 4), 18, values[:, 1].min(), candidates=X)


TASKS: dict[str, Callable[[Path], Task]] = {
    "forrester": lambda _: Task(_catalogue("forrester"), 1, (5, 2), 8, -6.020740),
    "branin": lambda _: Task(_catalogue("branin"), 2, (10, 3), 15, 0.397887),
    "hartmann-6": lambda _: Task(
        (partial(_hartmann, depths=(0.5, 0.5, 2, 4)), _hartmann), 6, (20, 4), 24, -3.32237
    ),
    "misleading": lambda _: Task((_misleading, _hartmann), 3, (15, 4), 20, -3.86278),
    "concrete": _concrete,
    "styblinski-tang-4": lambda _: Task(_pair(_styblinski_tang), 4, (20, 4), 22, -4 * 39.166166),
    "gramacy": lambda _: Task(_pair(_gramacy), 2, (10, 3), 16, 0.599788),
    "cantilever": lambda _: Task(_pair(_cantilever), 5, (15, 4), 18, 1.345862),
    "branin-currin": lambda _: Task(
        (partial(_branin_currin, level=0), partial(_branin_currin, level=1)), 2, (10, 3), 18, objectives=2
    ),
    "truss": lambda _: Task(_pair(_truss), 4, (15, 4), 18, objectives=2),
    "fonseca": lambda _: Task(_pair(_fonseca), 2, (10, 3), 16, objectives=2),
    "dtlz2": lambda _: Task(_pair(_dtlz2), 4, (15, 4), 18, objectives=2),
}
