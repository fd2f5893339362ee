"""List the runs to make next, from a table of runs or a saved model."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import mfzoo
from mfzoo.cli import chains, decisions, goals
from mfzoo.cli.arguments import Arguments, names, numbers, text
from mfzoo.cli.output import deliver, note
from mfzoo.cli.queries import input_names, level_index, level_labels, tell_calibrated
from mfzoo.cli.replacing import has_header, refuse_replacing
from mfzoo.data.dataset import FIDELITY
from mfzoo.data.files import as_csv
from mfzoo.errors import OptionError

if TYPE_CHECKING:
    from mfzoo.acquisition import Run
    from mfzoo.models import Surrogate


def declare(arguments: Arguments) -> None:
    decisions.declare_model(arguments)
    arguments.add("--costs", "of one run at each level, lowest fidelity first", type=numbers, metavar="A,B")
    arguments.add("-q", "how many runs", 1, type=int, metavar="N")
    goals.declare(arguments)
    arguments.add("--budget", "what the pending runs and all later ones may cost", type=float, metavar="COST")
    arguments.add("--criterion", "for a saved chain: best, the default, or chained", type=text)
    decisions.declare_region(arguments)
    arguments.add("--only", "suggest only the levels with these labels", type=names, metavar="A,B")
    decisions.declare_files(arguments, decisions.FILES)
    decisions.declare_result(arguments)


def run(settings: SimpleNamespace) -> None:
    if settings.q < 1:
        raise OptionError(f"-q must be 1 or more, not {settings.q}.")
    model = decisions.model_of(settings, "suggest")
    if settings.costs is None and len(model.modelled_levels) > 1:
        note("without --costs, a run is taken to cost the same at every level.")
    problem = decisions.problem_of(settings, model, "explore")
    if chains.is_chain(model):
        columns = chains.run_columns(model)
    else:
        (columns,) = _table([], model, settings.fidelity, problem)
    refuse_replacing(settings.out, settings.force, has_header(columns))
    runs = mfzoo.suggest(
        model,
        costs=settings.costs,
        q=settings.q,
        budget=settings.budget,
        criterion=settings.criterion,
        levels=settings.only and [level_index(model, label) for label in settings.only],
        **decisions.runs_of(settings, model),
        **problem,
    )
    if chains.is_chain(model):
        deliver(chains.as_table(runs, model), settings.out)
        return
    header, *rows = _table(runs, model, settings.fidelity, problem)
    deliver(as_csv([header, *rows]), settings.out)
    if any(run.level < model.num_levels - 1 for run in runs):
        tell_calibrated(model, "make the cheap runs")
    if not rows:
        note("the budget pays for no further run.")
    elif problem["candidates"] is None:
        decisions.note_fractions(model, header, rows)


def _table(
    runs: Sequence["Run"], model: "Surrogate", fidelity: str | None, problem: dict[str, Any]
) -> list[list[str]]:
    rows = [[*input_names(model), fidelity or FIDELITY]]
    rows += [[*decisions.input_cells(x, model, problem), level_labels(model)[level]] for x, level in runs]
    return rows if model.names.levels or model.num_levels > 1 else [row[:-1] for row in rows]
