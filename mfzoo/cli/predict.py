"""Add a saved model's predictions to the rows of a table."""

from argparse import ArgumentTypeError
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import mfzoo
from mfzoo.cli.arguments import Arguments, text
from mfzoo.cli.chains import is_chain
from mfzoo.cli.output import check_output, deliver, note
from mfzoo.data.files import as_csv
from mfzoo.errors import DataError, OptionError, unknown

if TYPE_CHECKING:
    from mfzoo.data.cells import Cells
    from mfzoo.models import Surrogate

FIGURES = ("mean", "std", "lower", "upper")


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
    deliver(_extended(cells, _predictions(mfzoo.load(settings.model), cells, settings)), settings.out)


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
    X = cells.numbers(input_columns(model, cells))
    level = level_index(model, settings.level)
    prediction = model.predict(X, level=level, noise=settings.noise)
    source = model.codes[level] if is_chain(model) else model  # each code has outputs of its own
    figures = (prediction.mean, prediction.std, *prediction.interval(settings.interval))
    return {
        f"{output}_{name}": values.reshape(len(X), source.num_outputs)[:, index].tolist()
        for index, output in enumerate(_output_names(source))
        for name, values in zip(FIGURES, figures, strict=True)
    }


def input_columns(model: "Surrogate", cells: "Cells") -> list[str]:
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


def level_index(model: "Surrogate", given: str | None) -> int:
    """Return the index of the level with this label. Levels without labels count from 0."""
    from mfzoo.data.tables import label

    known = model.names.levels or [str(index) for index in range(model.num_levels)]
    labels = [label(name) for name in known]
    if given is not None and label(given) not in labels:
        raise OptionError(unknown("level", given, known))
    return -1 if given is None else labels.index(label(given))


def _extended(cells: "Cells", added: dict[str, list[float]]) -> str:
    for name in sorted(added.keys() & set(cells.names)):
        raise DataError(f"{cells.origin} already has a column {name!r}. Rename or remove it.")
    rows = zip(cells.values, zip(*added.values(), strict=True), strict=True)
    lines = [[*cells.header, *added], *([*row, *map(repr, figures)] for row, figures in rows)]
    return as_csv(lines)
