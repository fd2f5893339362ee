"""What should I run next?"""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

from torch import Tensor

from mfzoo.acquisition.request import Run
from mfzoo.acquisition.suggestions import suggest
from mfzoo.data.categories import numbered
from mfzoo.errors import DataError
from mfzoo.evaluation.metrics import as_numpy
from mfzoo.evaluation.reports.parts import Answer, Table
from mfzoo.evaluation.reports.subject import Subject
from mfzoo.wording import counted, listed, number

_QUESTION = "What should I run next?"
_AIMS = {
    "explore": "lower the uncertainty across the region most",
    "optimum": "do most to find the best design",
    "front": "do most to find the Pareto front",
    "boundary": "teach most about where the limits are just met",
}


def next_runs(subject: Subject, kind: str, **request: Any) -> tuple[Answer, list[Run]]:
    """Return what `suggest` finds, as an answer and as it is. The runs serve all outputs."""
    costs = request["costs"]
    try:
        runs = suggest(subject.model, **request)
    except DataError as error:  # such as a region with no room left: the rest of the report still stands
        return Answer(_QUESTION, "No run can be suggested", "unknown", [str(error)]), []
    choice = len(subject.model.modelled_levels) > 1
    reasons = [f"They {_AIMS[kind]}{' for their cost' * choice}; the most useful is first."]
    if choice and costs is None:
        reasons.append("No costs were given, so all runs count as equally dear. Give costs to weigh them.")
    elif choice:
        reasons.append(f"Costs, from the lowest up: {', '.join(map(number, as_numpy(costs)))}.")
    return Answer(_QUESTION, _verdict(subject, runs), "neutral", reasons, table=_table(subject, runs)), runs


def shown_inputs(subject: Subject, x: Any) -> dict[str, str]:
    """Return the inputs of a run or a design as text, by their names and units."""
    return {subject.region.title(at): subject.region.show(at, value) for at, value in _columns(subject, x)}


def inputs_in_words(subject: Subject, x: Any) -> str:
    region = subject.region
    return listed(
        [f"{region.names[at]} = {region.show_with_unit(at, value)}" for at, value in _columns(subject, x)]
    )


def _columns(subject: Subject, x: Any) -> Iterable[tuple[int, float]]:
    return enumerate(as_numpy(x if isinstance(x, Tensor) else numbered([x], subject.model.names, "A run")[0]))


def _verdict(subject: Subject, runs: Sequence[Run]) -> str:
    if subject.top == 0:
        return counted(len(runs), "more run")
    counts = Counter(run.level for run in runs)
    return listed(
        [f"{counted(count, 'run')} of {subject.level_name(level)}" for level, count in counts.items()]
    )


def _table(subject: Subject, runs: Sequence[Run]) -> Table:
    """Return a row for each run. A chain's codes differ in their columns, and leave the others empty."""
    rows = [shown_inputs(subject.codes[level] if subject.is_chain else subject, x) for x, level in runs]
    header = list(dict.fromkeys(name for row in rows for name in row))
    cells = [[row.get(name, "") for name in header] for row in rows]
    if subject.top == 0:
        return Table(header, cells)
    kind = "code" if subject.is_chain else "level"
    labels = range(subject.top + 1) if subject.is_chain else subject.summary.names.levels
    return Table(
        [kind, *header], [[str(labels[run.level]), *row] for run, row in zip(runs, cells, strict=True)]
    )
