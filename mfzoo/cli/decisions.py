"""What `suggest`, `recommend` and `report` share: the model, the region and the further tables."""

import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import mfzoo
from mfzoo.cli import chains, fit, goals
from mfzoo.cli.arguments import Arguments, BadValue, choices, names, ranges, text
from mfzoo.cli.groups import refuse_folder
from mfzoo.cli.output import check_output, note
from mfzoo.cli.queries import column_called, input_names, inputs_in, level_labels, read_options
from mfzoo.data.dataset import FIDELITY
from mfzoo.errors import DataError, OptionError, unknown
from mfzoo.training.progress import announced
from mfzoo.wording import rounded

if TYPE_CHECKING:
    from mfzoo.models import Surrogate
    from mfzoo.tables.cells import Cells

FILES = {
    "pending": "table of runs under way, as this command writes them",
    "avoid": "table of runs that failed, in the same form",
    "candidates": "table of the only inputs that can be run",
    "distribution": "table of samples of the inputs at which predictions matter",
}
_FEW_VALUES = 20


def declare_model(arguments: Arguments) -> None:
    fit.declare_table(
        arguments, "the finished runs, as for `mfzoo fit`, or a model that `mfzoo fit --out` saved"
    )
    arguments.add("--model", "a name from the zoo, to fit to the table", type=text, metavar="NAME")
    arguments.add_section("model", "an option of that model", fit.model_options)


def declare_region(arguments: Arguments) -> None:
    arguments.add("--bounds", "ranges other than the runs' own", type=choices, metavar="A=LOW:HIGH,...")
    arguments.add("--integer", "inputs that take whole values only", type=names, metavar="A,B")


def declare_files(arguments: Arguments, files: Iterable[str]) -> None:
    for name in files:
        arguments.add(f"--{name}", FILES[name], type=text, metavar="FILE")


def declare_result(arguments: Arguments) -> None:
    arguments.add("--seed", "the same seed gives the same result", 0, type=int)
    arguments.add_out("write the CSV here and not to stdout")


def model_of(settings: SimpleNamespace, command: str) -> "Surrogate":
    """Return the saved model, or that of the table."""
    _check_early(settings, command)
    return _saved(settings) if _is_model_file(settings.table) else _fitted(settings)


def problem_of(settings: SimpleNamespace, model: "Surrogate", goal: str) -> dict[str, Any]:
    """Return the arguments that `suggest` and `recommend` share, with this goal by default."""
    candidates = _inputs(settings.candidates, model, settings)
    return goals.request(settings, model.output_names, goal) | {
        "bounds": _bounds(settings.bounds or {}, model, candidates),
        "avoid": _runs(settings.avoid, model, settings),
        "candidates": candidates,
        "integer": [column_called(name, input_names(model), "--integer") for name in settings.integer or []],
        "seed": settings.seed,
    }


def runs_of(settings: SimpleNamespace, model: "Surrogate") -> dict[str, Any]:
    """Return the further tables that bear on the next runs."""
    return {
        "pending": _runs(settings.pending, model, settings),
        "distribution": _inputs(settings.distribution, model, settings),
    }


def input_cells(x: Any, model: "Surrogate", problem: dict[str, Any], digits: int = 4) -> list[str]:
    """Return inputs as text, rounded unless they are a candidate's or those of an earlier run."""
    bounds = problem["bounds"]
    known = model.known_inputs().cpu().numpy().T
    ends = bounds.values() if isinstance(bounds, dict) else bounds.T

    def cell(name: str, value: Any, ends: Any, run: Any) -> str:
        if name in problem["integer"]:
            return str(int(value))
        if isinstance(value, str) or problem["candidates"] is not None or value in run:
            return str(value)
        return rounded(value, float(ends[0]), float(ends[1]), digits)

    return list(map(cell, input_names(model), x.tolist(), ends, known))


def note_fractions(model: "Surrogate", header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Name the inputs that look like counts, but have a fraction in a table of suggested runs.

    It is left to the user, as a continuous input is often run at round values.
    """
    if chains.is_chain(model):  # its bounds do not tell what lies between them
        return
    suggested = dict(zip(header, zip(*rows, strict=True), strict=True))
    like_counts = [
        name
        for name, values in zip(input_names(model), model.known_inputs().cpu().numpy().T, strict=True)
        if name not in model.names.categories
        and (values % 1 == 0).all()
        and len(set(values)) <= _FEW_VALUES
        and any(float(cell or 0) % 1 for cell in suggested.get(name, ()))
    ]
    if like_counts:
        note(
            f"all runs have whole values of {', '.join(like_counts)}. If fractions cannot be run, "
            f"add --integer {shlex.quote(','.join(like_counts))}"
        )


def _check_early(settings: SimpleNamespace, command: str) -> None:
    """Refuse what is plainly wrong before a fit is waited for."""
    if settings.table is None:
        raise OptionError("Give a table of runs, or a saved model, after the command.")
    if isinstance(settings.table, str):
        refuse_folder(settings.table, command)
    goals.check(settings)
    files = [getattr(settings, name, None) for name in FILES]
    for path in filter(None, files):
        Path(path).stat()
    if settings.out is not None:
        check_output(settings.out, [settings.table, *files])


def _is_model_file(path: str | list[str]) -> bool:
    """Whether a file starts as a saved model does: with a header's 8-byte length, then its JSON."""
    if isinstance(path, list) or not Path(path).is_file():
        return False  # a pipe can be read only once
    with Path(path).open("rb") as file:
        return file.read(9)[4:] == b"\0\0\0\0{" or path.endswith(".mfzoo")


def _saved(settings: SimpleNamespace) -> "Surrogate":
    of_other_files = ("table", "fidelity", "encoding", "decimal")
    given = [key for key in fit.TABLE_KEYS if key not in of_other_files and getattr(settings, key)]
    if settings.model.name or settings.model.flags:
        given.append("model")
    for key in given:
        raise OptionError(
            f"{settings.table} is a fitted model, so --{key.replace('_', '-')} does not apply. Leave it out."
        )
    model = mfzoo.load(settings.table)
    if model.batch_shape:
        raise DataError(f"{settings.table} holds a batch of models. Fit the member that you want on its own.")
    return model


def _fitted(settings: SimpleNamespace) -> "Surrogate":
    data = fit.read_runs(settings)
    model = fit.model_for(data, settings.model)
    fit.describe(data)
    with announced(note):
        return mfzoo.fit(data, model, seed=settings.seed)


def _bounds(given: dict[str, Any], model: "Surrogate", candidates: Any) -> Any:
    """Return the ranges in `--bounds`, and for the other inputs those of the runs and candidates."""
    import numpy as np

    columns, categories = input_names(model), model.names.categories
    asked = {column_called(name, columns, "--bounds"): words for name, words in given.items()}
    known = np.vstack([model.known_inputs().cpu().numpy()] + ([] if candidates is None else [candidates]))
    bounds: dict[str, Any] = {}
    for name, x in zip(columns, known.T, strict=True):
        if name in categories:
            bounds[name] = [
                _category(name, word, categories[name]) for word in asked.get(name, categories[name])
            ]
        else:
            bounds[name] = _range(name, asked[name]) if name in asked else (x.min(), x.max())
    return bounds if categories else np.array(list(bounds.values())).T


def _range(name: str, ends: Any) -> tuple[float, float]:
    try:
        return ranges({name: ends})[name]
    except BadValue as error:
        raise OptionError(f"--bounds: {error}.") from None


def _category(name: str, word: str, known: Sequence[str]) -> str:
    from mfzoo.tables.cells import label

    for each in sorted(known, key=lambda each: each != word):
        if label(each) == label(word):
            return each
    raise OptionError(f"--bounds, {name}: {unknown('category', word, known)}")


def _read(path: str, wanted: list[str], settings: SimpleNamespace) -> "Cells":
    from mfzoo.tables.cells import read_cells

    return read_cells(path, wanted, read_options(settings)._replace(sheet=None))  # --sheet is the runs' own


def _inputs(path: str | None, model: "Surrogate", settings: SimpleNamespace) -> Any:
    if path is None:
        return None
    if not len(cells := _read(path, input_names(model), settings)):
        raise DataError(f"{path} has no rows. Add one for each point.")
    return inputs_in(cells, model)


def _runs(path: str | None, model: "Surrogate", settings: SimpleNamespace) -> list[tuple[Any, int]]:
    from mfzoo.tables.roles import as_known

    column, labels = settings.fidelity or FIDELITY, level_labels(model)
    wanted = chains.run_columns(model) if chains.is_chain(model) else [column, *input_names(model)]
    if path is None or not len(cells := _read(path, wanted, settings)):
        return []
    if chains.is_chain(model):
        return chains.runs_in(cells, model)
    X = inputs_in(cells, model)
    levels = as_known(cells, column, labels, "level") if model.num_levels > 1 else labels * len(X)
    return [(x, labels.index(level)) for x, level in zip(X, levels, strict=True)]
