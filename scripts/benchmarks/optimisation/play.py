"""One entrant's loop from one start, and the cache of the peers' results."""

import hashlib
import json
import time
import warnings
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import torch

import mfzoo
from benchmarks.optimisation.peers import PEERS, Loop, Runs
from benchmarks.optimisation.regret import feasible, regret
from benchmarks.optimisation.tasks import COSTS, Levels, Task
from mfzoo.data.designs import Array
from mfzoo.data.files import write_atomically

_ROUNDING = 1e-9  # of a cost


class Outcome(NamedTuple):
    """How a loop ended.

    Attributes:
        regret: Of all its accurate runs.
        runs: How many it made at each level.
        seconds: The mean time of a step: a refit and a suggestion.
        progress: Ours only: pairs of a cost and the regret, had the loop ended there with its last run.
        feasible: Ours only: whether the design that the final model recommends truly is.
    """

    regret: float
    runs: list[int]
    seconds: float
    progress: Sequence[tuple[float, float]] = ()
    feasible: bool | None = None


class Ours(Loop):
    """`fit`, `suggest` and `recommend`, as a campaign calls them."""

    def __init__(self, task: Task, seed: int) -> None:
        super().__init__(task, seed)
        self.model: Any = None
        self.request: dict[str, Any] = {
            "bounds": [[0] * task.inputs, [1] * task.inputs],
            "goal": dict.fromkeys(range(task.objectives), "minimize"),
            "constraints": dict.fromkeys(task.constraints, (None, 0)),
            "candidates": task.candidates,
            "seed": seed,
        }

    def fit(self, levels: Levels) -> None:
        self.model = mfzoo.fit(levels, seed=self.seed, start=self.model)

    def suggest(self, allowed: Sequence[int], left: float) -> Runs:
        return list(mfzoo.suggest(self.model, costs=COSTS, levels=allowed, budget=left, **self.request))

    def recommend(self) -> Array:
        if self.task.objectives > 1:
            return super().recommend()
        return mfzoo.recommend(self.model, **self.request)[0].x


def play(loop: Loop) -> Outcome:
    """Refit and make a run until the budget pays only for the last one, at the recommended design."""
    task, seconds, progress = loop.task, [], list[tuple[float, float]]()
    levels = task.starting_runs(loop.seed, loop.single_level)
    torch.manual_seed(loop.seed)
    with warnings.catch_warnings(action="ignore"):
        while allowed := _affordable(loop, left := task.budget - _spent(levels)):
            begun = time.process_time()
            loop.fit(levels)
            runs = loop.suggest(allowed, left)
            seconds.append(time.process_time() - begun)
            cost = _spent(levels) + COSTS[1]
            if (
                isinstance(loop, Ours)
                and task.kind == "plain"
                and (not progress or cost >= progress[-1][0] + 0.9)
            ):
                progress.append((cost, regret(task, _with(levels, task, [(loop.recommend(), 1)])[1][1])))
            levels = _with(levels, task, runs)
        loop.fit(levels)
        levels = _with(levels, task, [(loop.recommend(), 1)])
        outcome = Outcome(regret(task, levels[1][1]), [len(X) for X, _ in levels], fmean(seconds), progress)
        if not isinstance(loop, Ours) or not task.constraints:
            return outcome
        loop.fit(levels)
        return outcome._replace(feasible=bool(feasible(task(loop.recommend()[None]))[0]))


def cached(peer: str, name: str, task: Task, seed: int, folder: Path, fill: bool) -> Outcome | None:
    """Return a peer's stored outcome. Other runs, another budget or other versions make another file."""
    kind = PEERS[peer]
    digest = hashlib.sha256(f"{task.budget} {[version(each) for each in kind.packages]}".encode())
    for X, y in task.starting_runs(seed, kind.single_level):
        digest.update(np.column_stack([X, y]).astype(np.float32).tobytes())
    path = folder / "optimisation" / peer / f"{name}-{seed}-{digest.hexdigest()[:12]}.json"
    if not path.exists() and fill:
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, json.dumps(play(kind(task, seed))))
    return Outcome(*json.loads(path.read_text())) if path.exists() else None


def _affordable(loop: Loop, left: float) -> list[int]:
    levels = [1] if loop.single_level else [0, 1]
    return [level for level in levels if COSTS[level] + COSTS[1] <= left + _ROUNDING]


def _spent(levels: Levels) -> float:
    return float(np.dot(COSTS, [len(X) for X, _ in levels]))


def _with(levels: Levels, task: Task, runs: Runs) -> Levels:
    levels = list(levels)
    for x, level in runs:
        X, y = levels[level]
        levels[level] = np.vstack([X, x]), np.vstack([y, task(x[None], level)])
    return levels
