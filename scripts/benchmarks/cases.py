"""The benchmark's cases. With `scripts/` on `sys.path`:

from benchmarks.cases import CASES, names
for name in names("scalar"):  # or "real", "held-out", "unrelated", "sst-full"
    levels, X_test, y_test, noisy = CASES[name].draw(seed)  # inputs on the unit cube
    prediction = mfzoo.fit(levels, seed=seed).predict(X_test, noise=noisy)
    error = mfzoo.evaluation.rmse(prediction, y_test) / y_test.std()
"""

import zlib
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mfzoo import problems
from mfzoo.data.designs import Array, latin_hypercube
from mfzoo.errors import OptionError, unknown

REPOSITORY = Path(__file__).resolve().parents[2]
DATA = REPOSITORY.parent / "shared" / "data"
TEST_POINTS = 1000

Levels = list[tuple[Array | pd.DataFrame, Array]]


class Draw(NamedTuple):
    """Training levels and a test set. `noisy` says that the test values are measurements, noise included."""

    levels: Levels
    X_test: Array | pd.DataFrame
    y_test: Array
    noisy: bool

    def for_peers(self) -> "Draw":
        """Return the draw with a table's inputs scaled to the unit cube, and its categories as indicators."""
        if not isinstance(self.X_test, pd.DataFrame):
            return self
        tables = [*(X for X, _ in self.levels), self.X_test]
        inputs = pd.get_dummies(pd.concat(tables)).to_numpy(float)
        scaled = (inputs - inputs.min(0)) / np.where(np.ptp(inputs, axis=0) > 0, np.ptp(inputs, axis=0), 1)
        *train, test = np.split(scaled, np.cumsum([len(X) for X in tables[:-1]]))
        levels = [(X, y) for X, (_, y) in zip(train, self.levels, strict=True)]
        return self._replace(levels=levels, X_test=test)


@dataclass(frozen=True)
class Synthetic:
    """Latin hypercubes of a problem, tested against its noise-free top level."""

    problem: problems.Problem
    sizes: tuple[int, ...]
    noise: float | tuple[float, ...] = 0.0
    nested: bool = False
    top_bounds: list[list[float]] | None = None

    def draw(self, seed: int, data: Path = DATA) -> Draw:
        rng = _generator(self.problem.name, seed)
        low, high = self.problem.bounds
        X_test = latin_hypercube(TEST_POINTS, len(low), seed=rng)
        runs = self.problem.draw(
            self.sizes, seed=rng, noise=self.noise, nested=self.nested, top_bounds=self.top_bounds
        )
        levels = [((X - low) / (high - low), y) for X, y in runs]
        return Draw(levels, X_test, self.problem(low + X_test * (high - low)), noisy=False)


@dataclass(frozen=True)
class Chained:
    """A chain run on one Latin hypercube. The levels of its draws are the codes' runs."""

    problem: problems.ChainProblem
    size: int

    def draw(self, seed: int, data: Path = DATA) -> Draw:
        rng, (low, high) = _generator(self.problem.name, seed), self.problem.bounds
        X_test, X = (self.problem.design(size, seed=rng) for size in (TEST_POINTS, self.size))
        (_, passed), second = self.problem.runs(X)
        levels = [((X - low) / (high - low), passed), second]
        return Draw(levels, (X_test - low) / (high - low), self.problem(X_test), noisy=False)


@dataclass(frozen=True)
class Table:
    """Real runs, read from `data/folder/data.csv`. Drawing raises `FileNotFoundError` without that file.

    With `sizes`, each level is sampled at random and other top-level rows are the test set. Without, the
    table's own `split` column decides.
    """

    folder: str
    inputs: tuple[str, ...]
    output: str
    fidelities: tuple[int, ...]
    sizes: tuple[int, ...] | None = None

    def draw(self, seed: int, data: Path = DATA) -> Draw:
        table = self._read(data)
        levels = [table[table["fidelity"] == fidelity] for fidelity in self.fidelities]
        if self.sizes is None:
            train = [level[level["split"] == "train"] for level in levels]
            test = levels[-1][levels[-1]["split"] == "test"]
        else:
            train, test = _sample(levels, self.sizes, _generator(self.folder, seed))
        return Draw([self._arrays(rows) for rows in train], *self._arrays(test), noisy=True)

    def _read(self, data: Path) -> pd.DataFrame:
        table = pd.read_csv(data / self.folder / "data.csv")
        inputs = table.loc[table["fidelity"].isin(self.fidelities), list(self.inputs)]
        return table.assign(**((inputs - inputs.min()) / (inputs.max() - inputs.min())))

    def _arrays(self, rows: pd.DataFrame) -> tuple[Array, Array]:
        return rows[list(self.inputs)].to_numpy(float, copy=True), rows[self.output].to_numpy(
            float, copy=True
        )


@dataclass(frozen=True)
class PairedTable:
    """Real runs in their own units, from `data/folder/data.csv`. Its inputs come before `fidelity`.

    The distinct inputs are shuffled once, and each level takes its first so many, with the top level's first.
    So a table that has every level at the same inputs gives a nested design. Top-level rows at other inputs
    are the test set.
    """

    folder: str
    output: str
    sizes: dict[int, int]  # by fidelity
    without: tuple[str, ...] = ()

    def draw(self, seed: int, data: Path = DATA) -> Draw:
        table = pd.read_csv(data / self.folder / "data.csv")
        inputs = [
            name for name in table.columns[: table.columns.get_loc("fidelity")] if name not in self.without
        ]
        table = table[table["fidelity"].isin(self.sizes)].dropna(subset=self.output)
        design = table.groupby(inputs).ngroup().to_numpy()
        table = table.assign(place=_generator(self.folder, seed).permutation(design.max() + 1)[design])
        *lower, top = (
            table[table["fidelity"] == fidelity].sort_values("place", kind="stable")
            for fidelity in self.sizes
        )
        *lower_sizes, top_size = self.sizes.values()
        accurate = top.drop_duplicates("place").head(top_size)
        train = [_first(rows, size, accurate["place"]) for rows, size in zip(lower, lower_sizes, strict=True)]
        test = top[~top["place"].isin(accurate["place"])].head(TEST_POINTS)
        for name in table[inputs].select_dtypes(exclude="number"):  # nothing predicts a label that no run has
            test = test[test[name].isin(pd.concat([*train, accurate])[name])]
        *levels, (X_test, y_test) = (
            (rows[inputs].reset_index(drop=True), rows[self.output].to_numpy(float, copy=True))
            for rows in (*train, accurate, test)
        )
        return Draw(levels, X_test, y_test, noisy=True)


def _first(rows: pd.DataFrame, size: int, wanted: pd.Series) -> pd.DataFrame:
    """Return one row at each of the first `size` inputs, starting with those at the `wanted` places."""
    distinct = rows.drop_duplicates("place")
    shared = distinct["place"].isin(wanted)
    return pd.concat([distinct[shared], distinct[~shared]]).head(size)


def _sample(
    levels: list[pd.DataFrame], sizes: tuple[int, ...], rng: np.random.Generator
) -> tuple[list[pd.DataFrame], pd.DataFrame]:
    shuffled = [level.iloc[rng.permutation(len(level))] for level in levels]
    train = [level.head(size) for level, size in zip(shuffled, sizes, strict=True)]
    return train, shuffled[-1].iloc[sizes[-1] :].head(TEST_POINTS)


def _generator(source: str, seed: int) -> np.random.Generator:
    """Return a stream of its own for each function or table, so that cases do not share lucky designs."""
    return np.random.default_rng([zlib.crc32(source.encode()), seed])


def _unrelated_to_branin(x1: Array, x2: Array) -> Array:
    return 50 * np.sin(0.9 * x1 + 0.5) * np.cos(0.7 * x2)


def _piston(*x: Array, spring_share: float = 1.0) -> Array:
    """Return the cycle time of Kenett and Zacks's piston. Our cheap level misjudges the spring's push."""
    mass, area, volume, spring, pressure, ambient, filling = x
    gas = pressure * volume * ambient / filling
    force = pressure * area + 19.62 * mass - spring_share * spring * volume / area
    at_rest = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / at_rest**2))


def _rosenbrock(*x: Array, cheap: bool = False) -> Array:
    weight, optimum, tilt = (50, -2, 0.5) if cheap else (100, 1, 0)
    return sum(weight * (b - a**2) ** 2 + (optimum - a) ** 2 for a, b in pairwise(x)) - tilt * sum(x)


Case = Synthetic | Table | PairedTable | Chained

_get = problems.get
_UNRELATED = replace(
    _get("branin"), name="unrelated", functions=(_unrelated_to_branin, _get("branin").functions[-1])
)
_PISTON = problems.Problem(
    "piston",
    (partial(_piston, spring_share=0.6), _piston),
    {"mass": (30, 60), "area": (0.005, 0.02), "volume": (0.002, 0.01), "spring": (1000, 5000)}
    | {"pressure": (9e4, 1.1e5), "ambient": (290, 296), "filling": (340, 360)},
    costs=(1, 10),
)
_ROSENBROCK = problems.Problem(
    "rosenbrock",
    (partial(_rosenbrock, cheap=True), _rosenbrock),
    {f"x{i}": (-2, 2) for i in range(1, 9)},
    costs=(1, 10),
)
_FLAMEHOLDER = Table("flameholder_velocity", ("x_mm", "y_mm"), "u_m_s", (0, 2), sizes=(200, 30))
_SST = Table("sst_mass_bay", ("lon", "lat", "day"), "sst_c", (0, 1))

_SCALAR: dict[str, Case] = {
    "sine-10": Synthetic(_get("sine"), (100, 10), noise=(0, 0.166)),
    "sine-50": Synthetic(_get("sine"), (100, 50), noise=(0, 0.166)),
    "park": Synthetic(_get("park"), (100, 20), noise=1),
    "pedagogical": Synthetic(_get("pedagogical"), (12, 5)),
    "pedagogical-partial": Synthetic(_get("pedagogical"), (12, 5), top_bounds=[[0], [0.5]]),
    "branin": Synthetic(_get("branin"), (100, 20)),
    "branin-partial": Synthetic(_get("branin"), (100, 20), top_bounds=[[2.5, 0], [10, 15]]),
    "linear-a": Synthetic(_get("linear-a"), (100, 50, 12), nested=True),
    "linear-b": Synthetic(_get("linear-b"), (100, 50, 12), nested=True),
    "nonlinear-a": Synthetic(_get("nonlinear-a"), (100, 50, 12), nested=True),
    "nonlinear-b": Synthetic(_get("nonlinear-b"), (100, 50, 12), nested=True),
    "flame": Table("flame_speed", ("phi", "temperature_k"), "flame_speed_m_s", (2, 3, 4), sizes=(100, 30, 8)),
    "flameholder": _FLAMEHOLDER,
    "sst-small": replace(_SST, sizes=(200, 30)),
}
_REAL: dict[str, Case] = {
    "windfarm": PairedTable("windfarm", "ct", {0: 200, 1: 15}),
    "concrete": PairedTable("concrete", "strength", {0: 150, 1: 40}),
    "hoip": PairedTable("hoip", "energy", {0: 60, 1: 60, 2: 30}),
    "dft-basis": PairedTable("dft_basis", "formation_energy", {2: 63, 6: 15}, without=("basis_precision",)),
    "md-pressure": PairedTable("md_timestep", "pressure", {0: 60, 1: 8}),
    "md-diffusion": PairedTable("md_timestep", "diffusion", {0: 60, 1: 8}),
    "he-benzene": PairedTable("he_benzene", "energy", {0: 200, 1: 25}),
    "h2co": PairedTable("h2co_gradients", "energy", {0: 60, 1: 10}),
    "neutron-shield": PairedTable("neutron_shield", "ge77_rate", {0: 150, 1: 10}),
    "heavy-ion": PairedTable("heavy_ion", "pT_pion", {0: 120, 3: 25}),
    "lcbench": PairedTable("lcbench_higgs", "val_accuracy", {0: 150, 4: 20}),
    "rosenbrock-8": Synthetic(_ROSENBROCK, (150, 20), nested=True),
}
# To be measured, and never tuned on.
_HELD_OUT: dict[str, Case] = {
    "hartmann-3": Synthetic(_get("hartmann-3"), (80, 40, 12), nested=True),
    "piston": Synthetic(_PISTON, (70, 14)),
    "cooling-fin": Synthetic(_get("cooling-fin"), (60, 8)),
    "flameholder-v": replace(_FLAMEHOLDER, output="v_m_s"),
    "power-bin": Table(
        "matter_power", ("omega0", "omegab", "hubble", "scalar_amp", "ns"), "logp_60", (0, 1), (60, 8)
    ),
}
# Other outputs and levels of the real tables.
_OTHER_TABLES: dict[str, Case] = {
    "md-energy": PairedTable("md_timestep", "energy", {0: 60, 1: 8}),
    "heavy-ion-v2": PairedTable("heavy_ion", "v2", {1: 80, 3: 25}),
    "lcbench-late": PairedTable("lcbench_higgs", "val_accuracy", {2: 80, 4: 15}),
    "dft-coarse": PairedTable("dft_basis", "formation_energy", {0: 40, 6: 12}, without=("basis_precision",)),
}
_OTHERS: dict[str, Case] = {
    "currin": Synthetic(_get("currin"), (40, 8)),
    "borehole": Synthetic(_get("borehole"), (80, 12)),
    "friedman": Synthetic(_get("friedman"), (120, 25), noise=0.25),
    "unrelated": Synthetic(_UNRELATED, (100, 20)),
    "sst-full": _SST,
}
_CHAINS: dict[str, Case] = {f"chain-{n}": Chained(problems.chain("analytic"), n) for n in (20, 40, 60)}

CASES = _REAL | _SCALAR | _HELD_OUT | _OTHER_TABLES | _CHAINS | _OTHERS
GROUPS = {
    "real": list(_REAL),
    "scalar": list(_SCALAR),
    "held-out": list(_HELD_OUT),
    "other-tables": list(_OTHER_TABLES),
    "chains": list(_CHAINS),
}


def names(*wanted: str) -> list[str]:
    """Return the cases that `wanted` names, singly or by group, once each."""
    for name in wanted:
        if name not in CASES and name not in GROUPS:
            raise OptionError(unknown("case", name, [*GROUPS, *CASES]))
    return list(dict.fromkeys(case for name in wanted for case in GROUPS.get(name, [name])))
