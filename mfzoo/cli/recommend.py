"""Give the best design, or the Pareto front, from a table of runs or a saved model."""

from types import SimpleNamespace

import mfzoo
from mfzoo.cli import decisions, goals
from mfzoo.cli.arguments import Arguments
from mfzoo.cli.output import deliver, note
from mfzoo.cli.queries import input_names
from mfzoo.cli.replacing import has_header, refuse_replacing
from mfzoo.data.aim import SIGNS
from mfzoo.data.files import as_csv
from mfzoo.errors import OptionError

_DIGITS = 6  # so that rounding takes no design across a limit


def declare(arguments: Arguments) -> None:
    decisions.declare_model(arguments)
    goals.declare(arguments, list(SIGNS))
    decisions.declare_region(arguments)
    decisions.declare_files(arguments, ["avoid", "candidates"])
    decisions.declare_result(arguments)


def run(settings: SimpleNamespace) -> None:
    from mfzoo.cli.predictions import columns_for, statistics_of

    if settings.table and not (settings.goal or settings.minimize or settings.maximize):
        raise OptionError("Say which design is best, as in --minimize drag or --maximize lift.")
    model = decisions.model_of(settings, "recommend")
    problem = decisions.problem_of(settings, model, "minimize")
    refuse_replacing(settings.out, settings.force, _is_own)
    designs = mfzoo.recommend(model, **problem)
    header = [*input_names(model), *columns_for(model.output_names), "feasible"]
    rows = []
    for x, prediction, feasible in designs:
        statistics = (f"{value:.{_DIGITS}g}" for value in statistics_of(prediction, 0.9).ravel())
        rows.append([*decisions.input_cells(x, model, problem, _DIGITS), *statistics, f"{feasible:.4g}"])
    deliver(as_csv([header, *rows]), settings.out)
    note("_lower and _upper are the 90% interval. feasible is the probability of meeting the limits.")
    if any(design.prediction.outside.any() for design in designs):
        note("warning: a design lies outside the region that the accurate runs cover. Confirm it with a run.")
    if problem["candidates"] is None:
        decisions.note_fractions(model, header, rows)


def _is_own(table: list[list[str]]) -> bool:
    """A table of the user's own may end in a column called `feasible` too."""
    header = table[0] if table else []
    is_recommendation = header[-1:] == ["feasible"] and "".join(header[-2:-1]).endswith("_upper")
    return is_recommendation and has_header(header)(table)
