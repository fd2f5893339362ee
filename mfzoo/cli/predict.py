"""Add a saved model's predictions to the rows of a table."""

import csv
import io
import re
from argparse import ArgumentTypeError
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import mfzoo
from mfzoo.cli.arguments import Arguments, text
from mfzoo.cli.output import check_output, note, show
from mfzoo.data.files import write_atomically
from mfzoo.errors import DataError, OptionError, unknown

if TYPE_CHECKING:
    from mfzoo.data.cells import Cells
    from mfzoo.models import Surrogate

FIGURES = ("mean", "std", "lower", "upper")

# What a spreadsheet would run: a leading =, +, - or @, unless the cell is a number or a lone sign.
FORMULA = re.compile(r"(?!\s*[+-]((\d+\.?\d*|\.\d+)([eEdD][+-]?\d+)?)?\s*\Z)\s*[=+\-@]")


def declare(arguments: Arguments) -> None:
    arguments.add("model", "a file that `mfzoo fit --out` or `model.save` wrote", type=text)
    arguments.add(
        "table", "CSV file with the model's input columns; the others are passed through", type=text
    )
    arguments.add("--interval", "probability between _lower and _upper", 0.9, type=_probability, metavar="P")
    arguments.add("--noise", "predict a new measurement, noise included", False, action="store_true")
    arguments.add(
        "--level", "the level to predict, as the table of runs called it; by default the top", type=text
    )
    arguments.add("--out", "write the CSV here and not to stdout", type=text, metavar="FILE")


def run(settings: SimpleNamespace) -> None:
    from mfzoo.data.cells import read_cells

    if settings.out is not None:
        check_output(settings.out, [settings.model, settings.table])
    cells = read_cells(settings.table)
    if not len(cells):
        raise DataError(f"{cells.origin} has no rows. Add one for each point to predict.")
    result = _as_csv(cells, _predictions(mfzoo.load(settings.model), cells, settings))
    if settings.out is None:
        show(result)
    else:
        write_atomically(settings.out, result)


def _probability(value: Any) -> float:
    try:
        if 0 < float(value) < 1:
            return float(value)
    except ValueError:
        pass
    raise ArgumentTypeError(f"expected a probability between 0 and 1, such as 0.9, not {value}")


def _predictions(model: "Surrogate", cells: "Cells", settings: SimpleNamespace) -> dict[str, list[float]]:
    """Return the columns to add, by name."""
    if model.batch_shape:
        raise DataError(
            f"{settings.model} holds a batch of models. Use `mfzoo.load` and `predict` in Python."
        )
    X = cells.numbers(_input_columns(model, cells))
    prediction = model.predict(X, level=_level(model, settings.level), noise=settings.noise)
    figures = (prediction.mean, prediction.std, *prediction.interval(settings.interval))
    return {
        f"{output}_{name}": values.reshape(len(X), model.num_outputs)[:, index].tolist()
        for index, output in enumerate(_output_names(model))
        for name, values in zip(FIGURES, figures, strict=True)
    }


def _input_columns(model: "Surrogate", cells: "Cells") -> list[str]:
    if model.names.inputs:
        return list(model.names.inputs)
    numbered = [f"x{index}" for index in range(model.num_inputs)]
    if set(numbered) <= set(cells.names):
        return numbered
    if len(cells.names) != model.num_inputs:
        raise DataError(
            f"The model's inputs have no names, and {cells.origin} has {len(cells.names)} columns for "
            f"{model.num_inputs} inputs. Keep only the inputs, in order, or call them {', '.join(numbered)}."
        )
    note(f"the model's inputs have no names; taking {', '.join(cells.names)} in that order.")
    return cells.names


def _output_names(model: "Surrogate") -> list[str]:
    numbered = ["y"] if model.num_outputs == 1 else [f"y{index}" for index in range(model.num_outputs)]
    return list(model.names.outputs) or numbered


def _level(model: "Surrogate", given: str | None) -> int:
    """Return the index of the level with this label. Levels without labels count from 0."""
    from mfzoo.data.tables import label

    known = model.names.levels or [str(index) for index in range(model.num_levels)]
    labels = [label(name) for name in known]
    if given is not None and label(given) not in labels:
        raise OptionError(unknown("level", given, known))
    return -1 if given is None else labels.index(label(given))


def _as_csv(cells: "Cells", added: dict[str, list[float]]) -> str:
    for name in sorted(added.keys() & set(cells.names)):
        raise DataError(f"{cells.origin} already has a column {name!r}. Rename or remove it.")
    rows = zip(cells.values, zip(*added.values(), strict=True), strict=True)
    lines = [[*cells.header, *added], *([*row, *map(repr, figures)] for row, figures in rows)]
    return "".join(_line(line) for line in lines)


def _line(row: list[str]) -> str:
    # The default terminator, \r\n, makes the writer quote cells that hold either character.
    buffer = io.StringIO()
    csv.writer(buffer).writerow(f"'{cell}" if FORMULA.match(cell) else cell for cell in row)
    return buffer.getvalue().removesuffix("\r\n") + "\n"
