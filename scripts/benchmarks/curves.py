"""The cases whose outputs are curves. No peer takes them, so each fits their principal components."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

import numpy as np
import pandas as pd

from benchmarks.cases import DATA, Draw, Synthetic
from benchmarks.entrants import Entrant, Ours
from benchmarks.race import Results, Scorer, note
from benchmarks.report import markdown
from benchmarks.summary import Row, over_draws
from mfzoo import problems

DRAWS = 5
MODEL = "time-series"
PEERS = ("smt", "botorch-mt", "botorch-top")


@dataclass(frozen=True)
class Spectra:
    """All cheap spectra of `matter_power` and `size` of the accurate ones, tested on its `test` rows."""

    size: int

    def draw(self, seed: int, data: Path = DATA) -> Draw:
        table = pd.read_csv(data / "matter_power" / "data.csv")
        inputs = table.loc[:, :"ns"].to_numpy()
        X, y = (inputs - inputs.min(0)) / np.ptp(inputs, axis=0), table.filter(like="logp_").to_numpy()
        cheap, test = (table["fidelity"] == 0).to_numpy(), (table["split"] == "test").to_numpy()
        rng = np.random.default_rng([zlib.crc32(b"matter_power"), seed])
        chosen = rng.permutation(np.flatnonzero(~cheap & ~test))[: self.size]
        return Draw([(X[cheap], y[cheap]), (X[chosen], y[chosen])], X[test], y[test], noisy=True)


CASES: dict[str, Synthetic | Spectra] = {
    "pendulum": Synthetic(problems.get("pendulum"), (100, 10), nested=True),
    "pendulum-wide": Synthetic(problems.get("pendulum-wide"), (100, 10), nested=True),
    "matter-power": Spectra(6),
}


def race(cases: Sequence[str], entrants: list[Entrant], draws: int, data: Path, scorer: Scorer) -> Results:
    """Return the scores, with the peers named `pca+...`. A case whose table is absent is left out."""
    results: Results = {}
    for case in cases:
        try:
            drawn = [CASES[case].draw(seed, data) for seed in range(draws)]
        except FileNotFoundError as error:
            note(f"Skipping {case}: there is no {error.filename}. Point --data at the real tables.")
            continue
        note(f"Running {case}")
        turns = [[scorer(each, case, draw, seed) for each in entrants] for seed, draw in enumerate(drawn)]
        results[case] = {
            each.name if isinstance(each, Ours) else f"pca+{each.name}": list(scores)
            for each, scores in zip(entrants, zip(*turns, strict=True), strict=True)
            if None not in scores
        }
    return results


def report(results: Results) -> str:
    """Return the tables of errors and of times."""
    rows = {case: {name: over_draws(each) for name, each in row.items()} for case, row in results.items()}
    names = [name for name in next(iter(rows.values())) if all(name in row for row in rows.values())]
    errors = [
        [f"`{case}`", *(f"{row[name].error:.2g} ({row[name].coverage:.2f})" for name in names)]
        for case, row in rows.items()
    ]
    if any(name.startswith("pca+") for name in names):
        ratios = [[_over_best_peer(row, name) for row in rows.values()] for name in names]
        errors.append(["over the best peer's, geometric mean", *(f"{geometric_mean(r):.2f}" for r in ratios)])
        errors.append(["the same, worst case", *(f"{max(each):.2f}" for each in ratios)])
    seconds = [[f"`{case}`", *(f"{row[name].seconds:.2f}" for name in names)] for case, row in rows.items()]
    return "\n\n".join(
        [
            "## curves",
            "1 − Q² averaged over time, with coverage in brackets.",
            markdown(["case", *names], errors),
            "Seconds for one fit.",
            markdown(["case", *names], seconds),
        ]
    )


def _over_best_peer(row: Row, name: str) -> float:
    return row[name].error / min(score.error for other, score in row.items() if other.startswith("pca+"))
