"""List the runs to make next, from a table of runs or a saved model."""

from collections.abc import Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import mfzoo
from mfzoo.cli import chains, fit
from mfzoo.cli.arguments import Arguments, names, numbers, ranges, text
from mfzoo.cli.output import check_output, deliver, note
from mfzoo.cli.predict import input_columns, level_index
from mfzoo.data.files import as_csv
from mfzoo.errors import DataError, OptionError, unknown

if TYPE_CHECKING:
    from mfzoo.acquisition import Run
    from mfzoo.models import Surrogate

GOALS = ("explore", "minimize", "maximize")
_FILES = {
    "pending": "CSV of runs under way, as this command writes them",
    "avoid": "CSV of runs that failed, in the same form",
    "candidates": "CSV of the only inputs that can be run",
    "distribution": "CSV of samples of the inputs at which predictions matter",
}


def declare(arguments: Arguments) -> None:
    fit.declare_table(arguments, "CSV file of the finished runs, or a model that `mfzoo fit --out` saved")
    arguments.add("--model", "a name from the zoo, to fit to the table", type=text, metavar="NAME")
    arguments.add_section("model", "an option of that model")
    arguments.add("--costs", "of one run at each level, lowest fidelity first", type=numbers, metavar="A,B")
    arguments.add("-q", "how many runs", 1, type=int, metavar="N")
    arguments.add("--goal", ", ".join(GOALS), GOALS[0], type=text)
    arguments.add("--criterion", "for a saved chain: best, the default, or chained", type=text)
    arguments.add("--bounds", "ranges other than the runs' own", type=ranges, metavar="A=LOW:HIGH,...")
    arguments.add("--only", "suggest only the levels with these labels", type=names, metavar="A,B")
    for name, meaning in _FILES.items():
        arguments.add(f"--{name}", meaning, type=text, metavar="FILE")
    arguments.add("--seed", "the same seed gives the same runs", 0, type=int)
    arguments.add("--out", "write the CSV here and not to stdout", type=text, metavar="FILE")


def run(settings: SimpleNamespace) -> None:
    _check_early(settings)
    model = _saved(settings) if _is_model_file(settings.table) else _fitted(settings)
    if settings.costs is None and len(model.modelled_levels) > 1:
        note("without --costs, a run is taken to cost the same at every level.")
    candidates = _inputs(settings.candidates, model)
    runs = mfzoo.suggest(
        model,
        _bounds(settings.bounds or {}, model, candidates),
        costs=settings.costs,
        q=settings.q,
        goal=settings.goal,
        criterion=settings.criterion,
        pending=_runs(settings.pending, model, settings.fidelity),
        avoid=_runs(settings.avoid, model, settings.fidelity),
        levels=settings.only and [level_index(model, label) for label in settings.only],
        candidates=candidates,
        distribution=_inputs(settings.distribution, model),
        seed=settings.seed,
    )
    deliver(_table(runs, model, settings.fidelity), settings.out)


def _check_early(settings: SimpleNamespace) -> None:
    """Refuse what is plainly wrong before a fit is waited for."""
    if settings.table is None:
        raise OptionError("Give a table of runs, or a saved model, after the command.")
    if settings.goal not in GOALS:
        raise OptionError(unknown("goal", settings.goal, GOALS))
    if settings.q < 1:
        raise OptionError(f"-q must be 1 or more, not {settings.q}.")
    files = [getattr(settings, name) for name in _FILES]
    for path in filter(None, files):
        Path(path).stat()
    if settings.out is not None:
        check_output(settings.out, [settings.table, *files])


def _is_model_file(path: str) -> bool:
    """Whether a file starts as a saved model does: with a header's 8-byte length, then its JSON."""
    if not Path(path).is_file():
        return False  # a pipe can be read only once
    with Path(path).open("rb") as file:
        return file.read(9)[4:] == b"\0\0\0\0{" or path.endswith(".mfzoo")


def _saved(settings: SimpleNamespace) -> "Surrogate":
    given = [key for key in fit.TABLE_KEYS if key not in ("table", "fidelity") and getattr(settings, key)]
    for key in given + ["model"] * bool(settings.model.name or settings.model.flags):
        raise OptionError(f"{settings.table} is a fitted model, so --{key} does not apply. Leave it out.")
    model = mfzoo.load(settings.table)
    if model.batch_shape:
        raise DataError(f"{settings.table} holds a batch of models. Fit the member that you want on its own.")
    return model


def _fitted(settings: SimpleNamespace) -> "Surrogate":
    return mfzoo.fit(fit.read_runs(settings), fit.build_model(settings.model), seed=settings.seed)


def _input_names(model: "Surrogate") -> list[str]:
    return list(model.names.inputs) or [f"x{index}" for index in range(model.num_inputs)]


def _bounds(given: dict[str, tuple[float, float]], model: "Surrogate", candidates: Any) -> Any:
    """Return the given ranges, and for the other inputs those of the runs and candidates."""
    import numpy as np

    made = [model.bounds] if chains.is_chain(model) else [runs.x for runs in model.data.levels]
    known = [x.cpu().numpy() for x in made] + ([] if candidates is None else [candidates])
    columns = _input_names(model)
    for name in sorted(given.keys() - set(columns)):
        raise OptionError(f"--bounds: {unknown('input', name, columns)}")
    pairs = zip(columns, np.vstack(known).T, strict=True)
    return np.array([given.get(name, (x.min(), x.max())) for name, x in pairs]).T


def _inputs(path: str | None, model: "Surrogate") -> Any:
    from mfzoo.data.cells import read_cells

    if path is None:
        return None
    if not len(cells := read_cells(path)):
        raise DataError(f"{path} has no rows. Add one for each point.")
    return cells.numbers(input_columns(model, cells))


def _runs(path: str | None, model: "Surrogate", fidelity: str | None) -> list[tuple[Any, int]]:
    from mfzoo.data.cells import read_cells

    if path is None or not len(cells := read_cells(path)):
        return []
    if chains.is_chain(model):
        return chains.runs_in(cells, model)
    X = cells.numbers(input_columns(model, cells))
    if model.num_levels == 1:
        return [(x, 0) for x in X]
    column = fidelity or next((name for name in cells.names if name.lower() == "fidelity"), "fidelity")
    return [(x, level_index(model, label)) for x, label in zip(X, cells.column(column), strict=True)]


def _table(runs: Sequence["Run"], model: "Surrogate", fidelity: str | None) -> str:
    if chains.is_chain(model):
        return chains.as_table(runs, model)
    labels = model.names.levels or [str(level) for level in range(model.num_levels)]
    rows = [[*_input_names(model), fidelity or "fidelity"]]
    rows += [[*map(repr, run.x.tolist()), labels[run.level]] for run in runs]
    return as_csv(rows if model.names.levels or model.num_levels > 1 else [row[:-1] for row in rows])
