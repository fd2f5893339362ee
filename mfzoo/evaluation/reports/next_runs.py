"""What should I run next?"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from torch import Tensor

from mfzoo.acquisition.request import Run
from mfzoo.acquisition.suggestions import suggest
from mfzoo.data.aim import GoalArgument
from mfzoo.data.categories import numbered
from mfzoo.errors import DataError
from mfzoo.evaluation.metrics import as_numpy
from mfzoo.evaluation.reports.parts import Answer, Table
from mfzoo.evaluation.reports.subject import Subject
from mfzoo.wording import counted, listed, number

_QUESTION = "What should I run next?"
_AIMS = {
    "explore": "lower the uncertainty across the region most",
    "minimize": "teach most about the lowest value",
    "maximize": "teach most about the highest value",
}


def next_runs(
    subject: Subject, costs: Any, q: int, goal: GoalArgument, integer: Any
) -> tuple[Answer, list[Run]]:
    """Return what `suggest` finds, as an answer and as it is. The runs serve all outputs."""
    try:
        runs = suggest(
            subject.model, subject.bounds, costs=costs, q=q, goal=goal, integer=integer, seed=subject.seed
        )
    except DataError as error:  # such as a region with no room left: the rest of the report still stands
        return Answer(_QUESTION, "No run can be suggested", "unknown", [str(error)]), []
    choice = len(subject.model.modelled_levels) > 1
    reasons = [f"They {_AIMS[goal]}{' for their cost' * choice}; the most useful is first."]
    if choice and costs is None:
        reasons.append("No costs were given, so all runs count as equally dear. Give costs to weigh them.")
    elif choice:
        reasons.append(f"Costs, from the lowest up: {', '.join(map(number, as_numpy(costs)))}.")
    return Answer(_QUESTION, _verdict(subject, runs), "neutral", reasons, table=_table(subject, runs)), runs


def _verdict(subject: Subject, runs: Sequence[Run]) -> str:
    if subject.top == 0:
        return counted(len(runs), "more run")
    counts = Counter(run.level for run in runs)
    return listed(
        [f"{counted(count, 'run')} of {subject.level_name(level)}" for level, count in counts.items()]
    )


def _table(subject: Subject, runs: Sequence[Run]) -> Table:
    """Return a row for each run. A chain's codes differ in their columns, and leave the others empty."""
    rows = []
    for x, level in runs:
        region = subject.codes[level].region if subject.is_chain else subject.region
        point = as_numpy(x if isinstance(x, Tensor) else numbered([x], subject.model.names, "A run")[0])
        rows.append({name: region.show(column, point[column]) for column, name in enumerate(region.names)})
    header = list(dict.fromkeys(name for row in rows for name in row))
    cells = [[row.get(name, "") for name in header] for row in rows]
    if subject.top == 0:
        return Table(header, cells)
    kind, labels = (
        ("code", range(subject.top + 1)) if subject.is_chain else ("level", subject.summary.names.levels)
    )
    return Table(
        [kind, *header], [[str(labels[run.level]), *row] for run, row in zip(runs, cells, strict=True)]
    )
