"""Write a space-filling table of first runs, for you to make and fill in."""

from collections import Counter
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import mfzoo
from mfzoo.cli.arguments import Arguments, names, ranges, whole_numbers
from mfzoo.cli.output import check_output, deliver
from mfzoo.data.dataset import FIDELITY
from mfzoo.data.files import as_csv
from mfzoo.errors import OptionError
from mfzoo.wording import rounded


def declare(arguments: Arguments) -> None:
    arguments.add("--bounds", "each input's range, or its one value", type=ranges, metavar="A=LOW:HIGH,...")
    arguments.add("--sizes", "runs at each level, lowest fidelity first", type=whole_numbers, metavar="N,M")
    arguments.add("--nested", "repeat each level's inputs at the levels below", False, action="store_true")
    arguments.add("--outputs", "empty columns to add for the results", type=names, metavar="A,B")
    arguments.add("--seed", "the same seed gives the same table", 0, type=int)
    arguments.add_out("write the CSV to this new file and not to stdout")


def run(settings: SimpleNamespace) -> None:
    if settings.bounds is None or settings.sizes is None:
        raise OptionError(
            "Give both --bounds and --sizes, as in --bounds mach=0.2:0.8,alpha=0:10 --sizes 40,8."
        )
    outputs = settings.outputs or []
    header = _checked([*settings.bounds, FIDELITY, *outputs])
    if settings.out is not None:
        _check_new(settings.out, settings.force)
    bounds = list(zip(*settings.bounds.values(), strict=True))
    levels = mfzoo.design(bounds, settings.sizes, nested=settings.nested, seed=settings.seed)
    shown = partial(rounded, digits=max(4, len(str(max(settings.sizes))) + 2))  # so that it stays Latin
    rows = [
        [*map(shown, x, *bounds), str(level), *[""] * len(outputs)]
        for level, X in enumerate(levels)
        for x in X.tolist()
    ]
    deliver(as_csv([header, *rows]), settings.out)


def _check_new(path: str, force: bool) -> None:
    """Refuse a file that exists: it may be an earlier design, with results typed into it."""
    check_output(path, [])
    if Path(path).exists() and Path(path).stat().st_size and not force:
        raise OptionError(f"{path} exists, and may hold your results. Choose another --out, or add --force.")


def _checked(header: list[str]) -> list[str]:
    name, uses = Counter(header).most_common(1)[0]
    if uses > 1:
        raise OptionError(
            f"The table would have {uses} columns called {name!r}. Rename that input or output."
        )
    return header
