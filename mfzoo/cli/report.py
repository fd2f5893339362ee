"""Write one HTML page on a saved model: how far to trust it, and what to run next."""

from pathlib import Path
from types import SimpleNamespace

import mfzoo
from mfzoo.cli.arguments import Arguments, choices, names, numbers, text, whole_numbers
from mfzoo.cli.groups import refuse_folder
from mfzoo.cli.output import check_output, note, show
from mfzoo.cli.suggest import GOALS, bounds_of, declare_integer, integer_inputs, note_fractions


def declare(arguments: Arguments) -> None:
    arguments.add("model", "a file that `mfzoo fit --out` or `model.save` wrote", type=text)
    arguments.add(
        "--out", "the page to write; by default NAME.html for NAME.mfzoo", type=text, metavar="FILE"
    )
    arguments.add("--costs", "of one run at each level, lowest fidelity first", type=numbers, metavar="A,B")
    arguments.add("--bounds", "ranges other than the runs' own", type=choices, metavar="A=LOW:HIGH,...")
    arguments.add("-q", "how many runs to suggest", 4, type=int, metavar="N")
    arguments.add("--goal", f"of those runs: {', '.join(GOALS)}", GOALS[0], type=text)
    declare_integer(arguments)
    arguments.add("--outputs", "those to report on; by default the first eight", type=names, metavar="A,B")
    arguments.add("--member", "of a batch, from 0; by default the first", type=whole_numbers, metavar="I")
    arguments.add("--seed", "the same seed gives the same report", 0, type=int)


def run(settings: SimpleNamespace) -> None:
    refuse_folder(settings.model, "report")
    out = settings.out or f"{Path(settings.model).stem}.html"
    check_output(out, [settings.model])
    model = mfzoo.load(settings.model)
    report = mfzoo.evaluation.Report(
        model,
        bounds_of(settings.bounds, model) if settings.bounds else None,
        costs=settings.costs,
        q=settings.q,
        goal=settings.goal,
        integer=integer_inputs(settings.integer, model),
        member=settings.member,
        seed=settings.seed,
    )
    report.save(out, settings.outputs)
    first = settings.outputs[0] if settings.outputs else 0
    answers = report.answers(first)
    show("".join(f"{answer.question} {answer.verdict}.\n" for answer in answers))
    if (next_runs := answers[-1].table) is not None:
        note_fractions(model, *next_runs)
    note(f"wrote {out}; open it in a browser.")
