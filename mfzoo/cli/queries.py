"""A fitted model's inputs and levels, as a table or a flag names them."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from mfzoo.cli.arguments import Arguments, names, text
from mfzoo.errors import DataError, OptionError, unknown
from mfzoo.tables.notes import tell

if TYPE_CHECKING:
    from mfzoo.models import Surrogate
    from mfzoo.tables.cells import Cells
    from mfzoo.tables.formats.sources import ReadOptions

FORM_KEYS = ("sheet", "encoding", "decimal")


def declare_form(arguments: Arguments) -> None:
    """Add the flags that say what a file may not show by itself."""
    arguments.add("--sheet", "of a workbook; by default the one with the columns", type=names, metavar="NAME")
    arguments.add("--encoding", "of a text file, such as cp1251", type=text, metavar="NAME")
    arguments.add("--decimal", "point or comma, if nothing tells what 1,234 means", type=text, metavar="MARK")


def read_options(settings: SimpleNamespace) -> "ReadOptions":
    from mfzoo.tables.formats.sources import ReadOptions

    return ReadOptions(settings.sheet and ",".join(settings.sheet), settings.encoding, settings.decimal)


def input_names(model: "Surrogate") -> list[str]:
    return list(model.names.inputs_or_numbers(model.num_inputs))


def column_called(name: str, columns: Sequence[str], flag: str, kind: str = "input") -> str:
    """Return the input or output that a flag names, as the model spells it."""
    from mfzoo.tables.formats.header import Header

    if len(found := Header(columns).find(name)) != 1:
        raise OptionError(f"{flag}: {unknown(kind, name, columns)}")
    return columns[found[0]]


def inputs_in(cells: "Cells", model: "Surrogate") -> Any:
    """Return the model's inputs on each row of a table."""
    from mfzoo.tables.roles import inputs_of

    return inputs_of(cells, _input_columns(cells, model), model.names.categories)


def tell_calibrated(model: "Surrogate", what: str) -> None:
    """Say at which values of any tuning inputs something is."""
    if held := [f"{name} = {value:.4g}" for name, value in model.calibrated().items()]:
        tell(f"{what} at the calibrated {', '.join(held)}.")


def level_labels(model: "Surrogate") -> list[str]:
    return list(model.names.levels_or_numbers(model.num_levels))


def level_index(model: "Surrogate", given: str | None) -> int:
    """Return the index of the level with this label, or -1 for the top."""
    from mfzoo.tables.cells import label

    labels = [label(name) for name in level_labels(model)]
    if given is not None and label(given) not in labels:
        raise OptionError(unknown("level", given, level_labels(model)))
    return -1 if given is None else labels.index(label(given))


def _input_columns(cells: "Cells", model: "Surrogate") -> list[str]:
    known, present = input_names(model), list(filter(None, cells.names))
    if model.names.inputs or all(map(cells.has, known)):
        return known
    if len(present) != model.num_inputs:
        raise DataError(
            f"The model's inputs have no names, and {cells.origin} has {len(present)} columns for "
            f"{model.num_inputs} inputs. Keep only the inputs, in order, or call them {', '.join(known)}."
        )
    tell(f"the model's inputs have no names; taking {', '.join(present)} in that order.")
    return present
