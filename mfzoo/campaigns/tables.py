"""Tables of runs: the user's, which a campaign starts from, and those that it exports."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mfzoo.campaigns import journal_format
from mfzoo.campaigns.campaign import Campaign, bounds_of
from mfzoo.campaigns.domain import Domain
from mfzoo.campaigns.records import (
    Outcome,
    RunRecord,
    Schema,
    Signature,
    Values,
    at_level,
    ordered,
    succeeded,
)
from mfzoo.data.dataset import FIDELITY
from mfzoo.data.files import as_csv, write_atomically
from mfzoo.errors import DataError, OptionError, unknown
from mfzoo.tables.cells import Cells, label, read_cells
from mfzoo.tables.read import split_unfinished
from mfzoo.tables.roles import inputs_of

if TYPE_CHECKING:
    from pandas import DataFrame

_FACTS = ("run", "simulator", "origin", "cost", "seconds", "failure")


def read_journal(path: str | PathLike[str]) -> "DataFrame":
    """Return a journal's finished runs, failed ones included. Its campaign may be running.

    Args:
        path: Of the `journal.jsonl` in a campaign's folder.

    Returns:
        A row for each run. The columns are the inputs, the outputs, `fidelity` (or `code`) counted from 0,
        and `run`, `simulator`, `origin`, `cost`, `seconds` and `failure`. One of these whose name you have
        taken gets a leading `_`.

    Raises:
        CampaignError: if the journal is damaged, or from a newer mfzoo.

    Example:
        >>> run_campaign(campaign, "out")
        >>> runs = read_journal("out/journal.jsonl")
        >>> failed = runs[runs["failure"].notna()]
    """
    from pandas import DataFrame

    schema, runs, _ = journal_format.read(Path(path))
    names = list(dict.fromkeys(name for each in schema.simulators for name in (*each.inputs, *each.outputs)))
    facts = [_free(name, names) for name in (FIDELITY if schema.kind == "levels" else "code", *_FACTS)]
    rows = [_row(run, names, schema) for run in runs.values() if not run.pending]
    return DataFrame(rows, columns=[*names, *facts])


def _free(name: str, taken: list[str]) -> str:
    return _free(f"_{name}", taken) if name in taken else name


def _row(run: RunRecord, names: list[str], schema: Schema) -> list[Any]:
    values, seconds = run.inputs | run.outputs, run.outcome and run.outcome.seconds
    facts = [run.level, run.number, schema.simulators[run.level].name, run.origin, run.cost, seconds]
    return [*(values.get(name, float("nan")) for name in names), *facts, run.failure]


def exported_names(schema: Schema) -> list[str]:
    """Return the files that `export` writes: one for all levels, or one for each code."""
    codes = [f"code-{index}.csv" for index in range(len(schema.simulators))]
    return ["runs.csv"] if schema.kind == "levels" else codes


def export(runs: Sequence[RunRecord], schema: Schema, folder: Path) -> None:
    """Write the runs that succeeded, with no column but those that `mfzoo fit` needs."""
    tables = [_cells(at_level(succeeded(runs), index), each) for index, each in enumerate(schema.simulators)]
    if schema.kind == "levels":
        rows = [[*row, str(level)] for level, table in enumerate(tables) for row in table[1:]]
        tables = [[[*tables[0][0], FIDELITY], *rows]]
    for name, table in zip(exported_names(schema), tables, strict=True):
        write_atomically(folder / name, as_csv(table))


def _cells(runs: list[RunRecord], simulator: Signature) -> list[list[str]]:
    header = [*simulator.inputs, *simulator.outputs]
    return [header, *(list(map(str, ordered(run.inputs | run.outputs, header))) for run in runs)]


def given_runs(table: Any, schema: Schema, domain: Domain) -> list[RunRecord]:
    """Return the runs in one table of all the levels, or in a list with a table for each level or code."""
    if table is None:
        return []
    if isinstance(table, list | tuple) and len(table) == len(schema.simulators):
        tables = {
            index: _finished(each, schema.simulators[index])
            for index, each in enumerate(table)
            if each is not None
        }
        return [
            run
            for index, cells in tables.items()
            for run in _runs(cells, [index] * len(cells), schema, domain)
        ]
    if isinstance(table, list | tuple) or schema.kind == "codes":
        count = len(schema.simulators)
        raise OptionError(f"`table` must list a table, or null, for each of the {count} {schema.kind}.")
    cells = _finished(table, schema.simulators[0])
    return list(_runs(cells, _levels(cells, [each.name for each in schema.simulators]), schema, domain))


def _finished(table: Any, simulator: Signature) -> Cells:
    """Return the rows that have every output."""
    cells = read_cells(table, [*simulator.outputs, *simulator.inputs])
    return split_unfinished(cells, simulator.outputs, every=True)[0]


def _runs(cells: Cells, levels: list[int], schema: Schema, domain: Domain) -> Iterator[RunRecord]:
    if not levels:
        return
    _, inputs, outputs = schema.simulators[levels[0]]
    rows = zip(levels, _points(cells, inputs, domain), cells.numbers(outputs).tolist(), strict=True)
    for level, point, y in rows:
        yield RunRecord(level, point, "table", outcome=Outcome(dict(zip(outputs, y, strict=True))))


def _points(cells: Cells, inputs: Sequence[str], domain: Domain) -> list[Values]:
    """Return each row's inputs. A label is spelt as in the bounds, if they have it."""
    categories = {}
    for name, known in domain.labels.items():
        others = [text for text in cells.labels(name, "a category") if label(text) not in map(label, known)]
        categories[name] = [*known, *others]
    return [dict(zip(inputs, row, strict=True)) for row in inputs_of(cells, inputs, categories).tolist()]


def domain_of(campaign: Campaign) -> Domain:
    """Return what a campaign may run, with its candidates read."""
    domain = Domain(bounds_of(campaign), campaign.integer)
    if campaign.candidates is None:
        return domain
    points = list(filter(domain.contains, points_in(campaign.candidates, domain)))
    if not points:
        raise DataError("None of the `candidates` lies within `bounds`. Widen them.")
    return replace(domain, candidates=list({tuple(point.values()): point for point in points}.values()))


def points_in(table: Any, domain: Domain) -> list[Values]:
    """Return the inputs on each row of a file or a DataFrame."""
    return _points(read_cells(table, list(domain.bounds)), list(domain.bounds), domain)


def _levels(cells: Cells, names: list[str]) -> list[int]:
    """Return each row's level, which the table gives by its name or by its index from 0."""
    if len(names) == 1 and not cells.has(FIDELITY):
        return [0] * len(cells)
    texts = cells.labels(FIDELITY, "a level")
    found = [label(text) for text in texts]
    named, numbered = [label(name) for name in names], [label(index) for index in range(len(names))]
    for known in (named, numbered):
        if set(found) <= set(known):
            return [known.index(each) for each in found]
    stray = next(text for text in texts if label(text) not in named)
    raise DataError(
        f"{cells.origin}, column {FIDELITY!r}: {unknown('level', stray, names)} Or count them all from 0."
    )
