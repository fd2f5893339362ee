"""A study's cases: each entry of `cases`, with its sweep spelt out."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mfzoo import problems
from mfzoo.data.checks import Keys, conditions, entries, expect, listed, mapping, name, text, whole
from mfzoo.data.dataset import Dataset
from mfzoo.errors import DataError, OptionError
from mfzoo.evaluation.markup import file_stem
from mfzoo.studies.config import TEST_POINTS, swept
from mfzoo.studies.contract import CaseKey
from mfzoo.studies.levels.slices import Locate, Slice, read_slices
from mfzoo.studies.levels.sources import Design, Draw, ProblemSource, Source, TableSource, digest
from mfzoo.tables.cells import Cells
from mfzoo.tables.level_order import warn_if_top_heavy
from mfzoo.tables.read import filter_rows, read_runs

_SHARED = ("label", "sizes", "top_bounds", "test", "sweep", "slices", "credit")
_PROBLEM_KEYS = ("problem", *_SHARED, "noise", "nested", "maximin")
_FORM = ("sheet", "encoding", "decimal")
_TABLE_KEYS = ("table", "inputs", "outputs", "fidelity", "levels", "noise", "where", *_FORM, *_SHARED)


@dataclass(frozen=True)
class Case:
    """One way of drawing runs from one source."""

    label: str
    source: Source
    design: Design
    slices: tuple[Slice, ...]
    credit: str

    @property
    def key(self) -> CaseKey:
        sizes, noise, box, nested, maximin = self.design
        region = " × ".join(f"[{_numbers(ends)}]" for ends in zip(*box, strict=True))
        flags = (str(nested).lower(), str(maximin).lower())
        return CaseKey(self.label, " + ".join(map(str, sizes)), _numbers(noise), region, *flags)

    @property
    def definition(self) -> dict[str, Any]:
        """What the results depend on besides the key."""
        return self.source.definition | {"slices": digest(each.points for each in self.slices)}

    def slices_path(self, model: str) -> Path:
        """Return where, in the study's folder, a model's predictions on the slices are kept."""
        return Path("slices", f"{file_stem(self.label, model, *self.key[1:])}.csv")

    def draw(self, seed: int, repetition: int) -> Draw:
        return self.source.draw(self.design, np.random.default_rng([seed, repetition]))


class _Origin(NamedTuple):
    """What the two kinds of case differ in."""

    label: str
    source: Source
    sweeps: tuple[str, ...]
    locate: Locate | None = None


def read_cases(values: Any, folder: Path, table: str | None) -> list[Case]:
    """Return the cases of one entry. A table's path is relative to `folder`, unless `table` replaces it."""
    given = mapping(values)
    if "problem" in given:
        origin = _problem(keys := Keys(given, _PROBLEM_KEYS))
    else:
        origin = _table(keys := Keys(given, ("problem", *_TABLE_KEYS)), folder, table)
    slices = keys.get("slices", entries(partial(read_slices, source=origin.source, locate=origin.locate)), ())
    label, credit = keys.get("label", text, origin.label), keys.get("credit", text, "")
    designs = [origin.source.read_design(each) for each in swept(keys, origin.sweeps)]
    for design in designs:
        origin.source.draw(design, np.random.default_rng(0))  # so that what cannot be drawn is refused now
    return [Case(label, origin.source, design, tuple(chain(*slices)), credit) for design in designs]


def _problem(keys: Keys) -> _Origin:
    problem = problems.get(keys.require("problem", text))
    if problem.times is not None:
        raise OptionError(f"{problem.name} gives curves. List it under `curves`, in a study without `cases`.")
    source = ProblemSource(problem.name, keys.get("test", whole(1), TEST_POINTS))
    return _Origin(problem.name, source, Design._fields)


def _table(keys: Keys, folder: Path, override: str | None) -> _Origin:
    path = override or keys.get("table", lambda given: str(folder / Path(name(given)).expanduser()), None)
    if path is None:
        raise OptionError("A case needs a `problem` or a `table`. --table FILE gives the table's path.")
    where, fidelity = keys.get("where", conditions, None), keys.get("fidelity", name, None)
    columns: Any = {
        key: keys.get(key, listed(name), None) for key in ("inputs", "outputs", "levels", "noise")
    }
    form: Any = {key: keys.get(key, name, None) for key in _FORM}
    table = read_runs(path, fidelity=fidelity, where=where, **columns, **form)
    runs, cells = table.dataset(), table.cells
    warn_if_top_heavy([runs])
    expect(len(runs.names.outputs) == 1, "one output in each case", list(runs.names.outputs))
    expect(not runs.names.categories, "inputs that are numbers", list(runs.names.categories))
    source = _held_out(runs, cells, "".join(table.roles.fidelity), keys.get("test", _test, TEST_POINTS))

    def locate(column: str, value: str) -> np.ndarray:
        return filter_rows(cells, {column: value}).numbers(runs.names.inputs)

    return _Origin(runs.names.outputs[0], source, ("sizes", "top_bounds"), locate)


def _test(value: Any) -> int | dict[str, tuple[str, ...]]:
    return conditions(value) if isinstance(value, dict) else whole(1)(value)


def _held_out(runs: Dataset, cells: Cells, column: str, test: int | dict[str, Any]) -> TableSource:
    """Return the table with the rows that match `test` taken out of every level, which `column` names."""
    if isinstance(test, int):
        return TableSource(runs, test)
    by_level = [filter_rows(cells, {column: level}) for level in runs.names.levels] or [cells]
    in_test = [np.isin(level.rows, filter_rows(cells, test).rows) for level in by_level]
    if not in_test[-1].any() or in_test[-1].all():
        raise DataError("`test` must match some of the top level's rows, and leave some to fit.")
    kept = [tuple(array[~rows] for array in level) for level, rows in zip(runs, in_test, strict=True)]
    return TableSource(replace(runs, levels=kept), (runs[-1][0][in_test[-1]], runs[-1][1][in_test[-1]]))


def _numbers(values: tuple[float, ...]) -> str:
    return ", ".join(f"{value:.15g}" for value in values)
