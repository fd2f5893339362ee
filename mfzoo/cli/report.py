"""Write one HTML page on a saved model: how far to trust it, and what to run next."""

from collections.abc import Iterable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import mfzoo
from mfzoo.cli import decisions, goals
from mfzoo.cli.arguments import Arguments, names, numbers, text, whole_numbers
from mfzoo.cli.groups import refuse_folder
from mfzoo.cli.output import check_output, note, show
from mfzoo.cli.queries import FORM_KEYS, input_names
from mfzoo.cli.replacing import refuse_replacing


def declare(arguments: Arguments) -> None:
    arguments.add("model", "a file that `mfzoo fit --out` or `model.save` wrote", type=text)
    arguments.add_out("the page to write; by default NAME.html for NAME.mfzoo")
    arguments.add("--costs", "of one run at each level, lowest fidelity first", type=numbers, metavar="A,B")
    arguments.add("-q", "how many runs to suggest", 4, type=int, metavar="N")
    goals.declare(arguments)
    decisions.declare_region(arguments)
    decisions.declare_files(arguments, decisions.FILES)
    help = "the journal.jsonl of the model's campaign, for its progress and its failed runs"
    arguments.add("--journal", help, type=text, metavar="FILE")
    arguments.add("--outputs", "those to report on; by default the first eight", type=names, metavar="A,B")
    arguments.add("--member", "of a batch, from 0; by default the first", type=whole_numbers, metavar="I")
    arguments.add("--seed", "the same seed gives the same report", 0, type=int)


def run(settings: SimpleNamespace) -> None:
    from mfzoo.evaluation.reports.report import MOST_OUTPUTS

    refuse_folder(settings.model, "report")
    goals.check(settings)
    out = settings.out or f"{Path(settings.model).stem}.html"
    files = [getattr(settings, name) for name in decisions.FILES]
    check_output(out, [settings.model, settings.journal, *files])
    refuse_replacing(out, settings.force)
    model = mfzoo.load(settings.model)
    # This command has no flags for a table's form, so the further tables are read by the defaults.
    tables = SimpleNamespace(**vars(settings), **dict.fromkeys(["fidelity", *FORM_KEYS]))
    problem = decisions.problem_of(tables, model, "explore") | decisions.runs_of(tables, model)
    if settings.journal is not None:
        problem["journal"] = mfzoo.campaigns.read_journal(settings.journal)
        problem["avoid"] += _failed_runs(settings.journal, input_names(model))
    if not settings.bounds:
        problem["bounds"] = None
    report = mfzoo.evaluation.Report(
        model, costs=settings.costs, q=settings.q, member=settings.member, **problem
    )
    report.save(out, settings.outputs)
    if model.num_outputs > 1 and model.curve_times() is None:
        for name in settings.outputs or model.output_names[:MOST_OUTPUTS]:
            show(_lines(report.answers(name)[:-1], f"{name}: "))
    else:
        show(_lines(report.answers()[:-1]))
    next_runs = report.answers(settings.outputs[0] if settings.outputs else 0)[-1]
    show(_lines(filter(None, [next_runs, report.decision()])))
    if next_runs.table is not None and problem["candidates"] is None:
        decisions.note_fractions(model, *next_runs.table)
    note(f"wrote {out}; open it in a browser.")


def _lines(answers: Iterable[Any], lead: str = "") -> str:
    return "".join(f"{lead}{each.question} {each.verdict}.\n" for each in answers)


def _failed_runs(journal: str, inputs: list[str]) -> list[tuple[list[Any], int]]:
    """Return the failed runs to avoid, with their inputs taken by name into the order of `inputs`."""
    from mfzoo.campaigns import journal_format
    from mfzoo.campaigns.failures import informative

    runs = journal_format.read(Path(journal)).runs.values()
    failed = [run for run in informative(list(runs)) if run.inputs.keys() >= set(inputs)]
    return [([run.inputs[name] for name in inputs], run.level) for run in failed]
