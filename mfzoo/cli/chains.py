"""What the commands need for a chain: a table for each code, and runs that differ in their columns."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeGuard

import mfzoo
from mfzoo.cli.arguments import BadValue, conditions, names, text
from mfzoo.data.dataset import Dataset
from mfzoo.data.files import as_csv
from mfzoo.errors import DataError, OptionError, unknown

if TYPE_CHECKING:
    from mfzoo.acquisition import Run
    from mfzoo.models import NestedCodes, Surrogate
    from mfzoo.tables.cells import Cells

MODEL = "nested"
CODE = "code"  # the column that says which code a run is of
_KEYS = {"table": text, "inputs": names, "outputs": names, "noise": names, "where": conditions}
_KEYS |= {"sheet": text, "encoding": text, "decimal": text}


def tables(value: Any) -> list[dict[str, Any]]:
    """Convert a YAML list with the arguments of `read_table` for each code."""
    if not isinstance(value, list) or len(value) < 2 or not all(isinstance(each, dict) for each in value):
        raise BadValue(
            "expected a list in a --config file, with a `table` and `outputs` for two or more codes"
        )
    for index, given in enumerate(value):
        for key in given.keys() - _KEYS.keys():
            raise BadValue(f"code {index}: {unknown('key', key, _KEYS)}")
        if not (given.get("table") and given.get("outputs")):
            raise BadValue(f"code {index} needs a `table` and its `outputs`")
    return [{key: _KEYS[key](item) for key, item in each.items() if item is not None} for each in value]


def located(settings: SimpleNamespace) -> list[dict[str, Any]]:
    """Return each code's settings, with its table's path taken from the folder of the YAML file."""
    folder = Path(settings.config or "").parent.absolute()
    return [code | {"table": str(folder / Path(code["table"]).expanduser())} for code in settings.codes or []]


def read_codes(settings: SimpleNamespace, of_one_table: Sequence[str]) -> list[Dataset]:
    """Read each code's table. The outputs of the one before are among its inputs, listed or not."""
    for key in filter(vars(settings).get, of_one_table):
        raise OptionError(
            f"With `codes`, each code has its own table, so `{key}` does not apply. Leave it out."
        )
    read, passed = list[Dataset](), list[str]()
    for index, code in enumerate(located(settings)):
        if "inputs" in code:
            code["inputs"] = [*passed, *(name for name in code["inputs"] if name not in passed)]
        read.append(_taking(mfzoo.read_table(**code), passed, code["table"], index))
        passed = list(read[-1].names.outputs)
    return read


def _taking(data: Dataset, passed: Sequence[str], table: str, index: int) -> Dataset:
    """Return a code's runs with the inputs that are passed to it spelt as in the code before."""
    from mfzoo.tables.formats.header import Header

    inputs = list(data.names.inputs)
    for name in passed:
        if len(found := Header(inputs).find(name)) != 1:
            raise DataError(f"{table} has no column {name!r}, the output of code {index - 1}. Add it.")
        inputs[found[0]] = name
    return replace(data, names=replace(data.names, inputs=tuple(inputs)))


def is_chain(model: "Surrogate") -> TypeGuard["NestedCodes"]:
    return model.is_chain


def run_columns(chain: "NestedCodes") -> list[str]:
    """Return the columns of a table that `as_table` wrote."""
    return [*dict.fromkeys(name for each in _columns(chain) for name in each), CODE]


def runs_in(cells: "Cells", chain: "NestedCodes") -> list[tuple[Any, int]]:
    """Return the runs in a table that `as_table` wrote."""
    codes = cells.numbers([CODE])[:, 0]
    for code in sorted(set(codes) - set(chain.modelled_levels)):
        raise DataError(f"{cells.origin}: {unknown('code', f'{code:g}', map(str, chain.modelled_levels))}")
    each = [(code, columns) for code, columns in enumerate(_columns(chain)) if (codes == code).any()]
    return [(x, code) for code, columns in each for x in cells.select(codes == code).numbers(columns)]


def as_table(runs: Sequence["Run"], chain: "NestedCodes") -> str:
    """Return CSV with a column for every input of any code, which is empty for the runs of the others."""
    columns, header = _columns(chain), run_columns(chain)[:-1]
    if CODE in header:
        raise DataError(f"An input is called {CODE!r}, as is the column of each run's code. Rename it.")
    rows = [
        dict(zip(columns[code], map(repr, x.tolist()), strict=True)) | {CODE: str(code)} for x, code in runs
    ]
    return as_csv([[*header, CODE], *([row.get(name, "") for name in (*header, CODE)] for row in rows)])


def _columns(chain: "NestedCodes") -> list[list[str]]:
    """Return the names of each code's inputs."""
    from mfzoo.models.nested.runs import numbered_names

    each = [code.names for code in chain.codes] if chain.names.inputs else numbered_names(chain.columns)
    return [list(code.inputs) for code in each]
