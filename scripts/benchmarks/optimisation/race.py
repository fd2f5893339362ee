"""Every loop on every task, and the tables."""

from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from statistics import fmean, geometric_mean

import numpy as np

from benchmarks.optimisation.peers import PEERS
from benchmarks.optimisation.play import Ours, Outcome, cached, play
from benchmarks.optimisation.tasks import COSTS, TASKS, Task
from benchmarks.race import note
from benchmarks.report import markdown
from mfzoo.errors import OptionError, unknown

OURS = "mfzoo"

Outcomes = dict[str, list[Outcome]]  # by entrant, one for each start


def tables(
    names: Sequence[str], peers: Sequence[str] | None, seeds: range, data: Path, cache: Path, fill: bool
) -> str:
    """Return a table for each kind of task. A peer that the cache lacks is run only if it is to be filled."""
    for name in sorted(set(names) - TASKS.keys()):
        raise OptionError(unknown("problem", name, TASKS))
    for peer in sorted(set(peers or ()) - PEERS.keys()):
        raise OptionError(unknown("peer", peer, PEERS))
    by_kind: dict[str, dict[str, tuple[Task, Outcomes]]] = {}
    for name in names or TASKS:
        try:
            task = TASKS[name](data)
        except FileNotFoundError as error:
            note(f"Skipping {name}: there is no {error.filename}. Point --data at the real tables.")
            continue
        outcomes = {OURS: [_own(name, task, seed) for seed in seeds]}
        for peer in _entered(task, PEERS if peers is None else peers):
            if None not in (theirs := [cached(peer, name, task, seed, cache, fill) for seed in seeds]):
                outcomes[peer] = list(filter(None, theirs))
        by_kind.setdefault(task.kind, {})[name] = task, outcomes
    heading = (
        f"Regret: geometric means over {len(seeds)} starts, with the mean cheap + accurate runs of {OURS}."
    )
    return "\n\n".join([heading, *(table for results in by_kind.values() for table in _tables(results))])


def _own(name: str, task: Task, seed: int) -> Outcome:
    outcome = play(Ours(task, seed))
    note(f"{name}, start {seed}: regret {outcome.regret:.3g} from {' + '.join(map(str, outcome.runs))} runs")
    return outcome


def _entered(task: Task, peers: Sequence[str] | dict[str, object]) -> Iterator[str]:
    for peer in peers:
        kind = PEERS[peer]
        if kind.kind != task.kind or (task.candidates is not None and not kind.takes_candidates):
            continue
        if all(find_spec(package.replace("-", "_")) for package in kind.packages):
            yield peer
        else:
            note(
                f"Skipping {peer}: it needs {' and '.join(kind.packages)}, from `pip install -e '.[peers]'`."
            )


def _tables(results: dict[str, tuple[Task, Outcomes]]) -> Iterator[str]:
    entrants = list(dict.fromkeys(entrant for _, outcomes in results.values() for entrant in outcomes))
    rows, ratios, times = [], [], []
    for name, (task, outcomes) in results.items():
        regrets = {entrant: geometric_mean(each.regret for each in own) for entrant, own in outcomes.items()}
        ratios.append(
            regrets[OURS] / min((regrets[peer] for peer in regrets if peer != OURS), default=np.nan)
        )
        runs = " + ".join(f"{count:.0f}" for count in np.mean([each.runs for each in outcomes[OURS]], 0))
        cells = [f"{regrets[entrant]:.2g}" if entrant in regrets else "" for entrant in entrants]
        label, value = _further(task, outcomes)
        rows.append([f"`{name}`", runs, *cells, f"{ratios[-1]:.2f}", value])
        times.append(
            [
                f"`{name}`",
                *(
                    f"{fmean(each.seconds for each in outcomes[e]):.2f}" if e in outcomes else ""
                    for e in entrants
                ),
            ]
        )
    footer = ["geometric mean", *[""] * (len(entrants) + 1), f"{np.exp(np.log(ratios).mean()):.2f}", ""]
    yield markdown(["problem", "runs", *entrants, "over the best peer's", label], [*rows, footer])
    yield markdown(["seconds a step", *entrants], times)


def _further(task: Task, outcomes: Outcomes) -> tuple[str, str]:
    """Return the heading and the cell of a table's last column."""
    own = outcomes[OURS]
    if task.kind == "constrained":
        return (
            "recommended design truly feasible",
            f"{sum(bool(each.feasible) for each in own)} of {len(own)}",
        )
    if task.kind == "front" or "botorch-ei" not in outcomes:
        return "", ""
    target, start = geometric_mean(each.regret for each in outcomes["botorch-ei"]), np.dot(COSTS, task.start)
    costs = np.arange(start + COSTS[1], task.budget + 0.01, COSTS[0])
    reached = [
        cost for cost in costs if geometric_mean(_regret_at(cost, task, each) for each in own) <= target
    ]
    return (
        "share of the budget to reach `botorch-ei`",
        f"{reached[0] / task.budget:.2f}" if reached else "over 1",
    )


def _regret_at(cost: float, task: Task, outcome: Outcome) -> float:
    """Return the regret had the loop ended at the last check before this cost."""
    ends = [*outcome.progress, (task.budget, outcome.regret)]
    return [regret for spent, regret in ends if spent <= cost + 1e-6][-1]
