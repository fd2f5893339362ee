"""`--integer`: the inputs that take whole values only."""

import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING

from mfzoo.cli import chains
from mfzoo.cli.arguments import Arguments, names
from mfzoo.cli.output import note
from mfzoo.cli.queries import input_called, input_names, known_inputs

if TYPE_CHECKING:
    from mfzoo.models import Surrogate

_FEW_VALUES = 20


def declare(arguments: Arguments) -> None:
    arguments.add("--integer", "inputs to suggest at whole values only", type=names, metavar="A,B")


def chosen(given: list[str] | None, model: "Surrogate") -> list[str]:
    """Return the inputs in `--integer`, as the model spells them."""
    return [input_called(name, input_names(model), "--integer") for name in given or []]


def note_fractions(model: "Surrogate", header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """Name the inputs that look like counts, but have a fraction in a table of suggested runs.

    It is left to the user, as a continuous input is often run at round values.
    """
    if chains.is_chain(model):  # its bounds do not tell what lies between them
        return
    suggested = dict(zip(header, zip(*rows, strict=True), strict=True))
    like_counts = [
        name
        for name, values in zip(input_names(model), known_inputs(model).T, strict=True)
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
