"""The levels' labels, and their order from the lowest fidelity up."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from mfzoo.data.dataset import Dataset
from mfzoo.errors import DataError, unknown
from mfzoo.tables.cells import Label, label
from mfzoo.tables.notes import warn
from mfzoo.wording import counted, some

MOST_LEVELS = 10  # a column with more values is surely an input, unless `levels` lists them
_RANKS = {
    word: rank
    for rank, words in enumerate(("low lo lf coarse", "medium mid med middle mf", "high hi hf fine"))
    for word in words.split()
}
_SUFFIX = re.compile(r"[ _-]?(fidelity|fi|mesh|grid)$")
_ADVICE = "List the levels, lowest fidelity first, in `levels` (--levels on the command line)."


def distinct(texts: Iterable[str]) -> list[str]:
    """Return each label once, in the order of their first rows and in their commonest spelling."""
    counts, spellings = Counter(texts), dict[Label, list[str]]()
    for text in counts:
        spellings.setdefault(label(text), []).append(text)
    return [
        min(each, key=lambda text: (-counts[text], len(text), text.swapcase())) for each in spellings.values()
    ]


def ordered(found: Sequence[str], given: Sequence[str] | None, column: str) -> list[str]:
    """Return the labels that are `found` in a column, in the `given` order or else in their natural one."""
    if given is not None:
        return _as_given(found, given, column)
    if len(found) == 1 or all(isinstance(label(name), float) for name in found):
        return sorted(found, key=label)
    if are_level_words(found):
        return sorted(found, key=_rank)
    raise DataError(
        f"The order of the levels in column {column!r} is not known: {some(found, 20)}. {_ADVICE}"
    )


def check_few(found: Sequence[str], runs: int, column: str) -> None:
    """Refuse a fidelity that varies from run to run, such as a mesh size."""
    runs_per_level = 5 if len(found) > MOST_LEVELS else 2
    if len(found) > 4 and runs < runs_per_level * len(found):
        raise DataError(
            f"Column {column!r} has {len(found)} different values in {runs} runs, too many for levels. If "
            "the fidelity varies from run to run, rename the column and make it an input, or round it to a "
            "few levels. If they are all levels, list them in `levels` (--levels)."
        )


def are_level_words(labels: Sequence[str]) -> bool:
    ranks = set(map(_rank, labels))
    return -1 not in ranks and len(ranks) == len(labels) > 1


def of_tables(sources: Sequence[Any], sheets: Sequence[str | None], given: Sequence[str] | None) -> list[str]:
    """Return a label for each table that is a level: the given one, or else its sheet's or file's name."""
    if given is not None:
        if len(given) != len(sources) or len(distinct(given)) < len(given):
            raise DataError(f"`levels` needs a label of its own for each of the {len(sources)} tables.")
        return list(given)
    paths = [Path(each if isinstance(each, str | os.PathLike) else "") for each in sources]
    choices = (
        [each or "" for each in sheets],
        [path.stem for path in paths],
        [path.parent.name for path in paths],
    )
    for labels in choices:
        if all(labels) and len(distinct(labels)) == len(labels):
            _warn_if_reversed(labels)
            return labels
    return [str(index) for index in range(len(sources))]


def warn_if_top_heavy(groups: Sequence[Dataset]) -> None:
    """Accurate runs are expensive, so the most runs at the top suggest that the order is upside down."""
    if len(sizes := _sizes(groups)) > 1 and sizes[-1] > max(sizes[:-1]):
        warn(
            f"The top level has the most runs: {described(groups)}. If the order runs the other way, as with "
            f"a mesh size, reverse the files or the level columns, or give "
            f"--levels {','.join(groups[0].names.levels[::-1])}."
        )


def described(groups: Sequence[Dataset]) -> str:
    """Return the order of the levels, with their runs in all the data sets of one table."""
    pairs = zip(groups[0].names.levels, _sizes(groups), strict=True)
    return " < ".join(f"{name} ({counted(size, 'run')})" for name, size in pairs)


def _sizes(groups: Sequence[Dataset]) -> list[int]:
    return [sum(len(level[0]) for level in levels) for levels in zip(*groups, strict=True)]


def _rank(name: str) -> int:
    return _RANKS.get(_SUFFIX.sub("", str(label(name))), -1)


def _as_given(found: Sequence[str], given: Sequence[str], column: str) -> list[str]:
    listed, present = set(map(label, given)), set(map(label, found))
    if len(listed) < len(given):
        raise DataError(f"`levels` lists a level twice: {', '.join(given)}. List each one once.")
    if missing := [name for name in found if label(name) not in listed]:
        raise DataError(
            f"The table has runs at level {missing[0]!r}, which is not in `levels` ({', '.join(given)}). "
            "Add it there, or leave its rows out with `where`."
        )
    if absent := [name for name in given if label(name) not in present]:
        raise DataError(f"`levels`, in column {column!r}: {unknown('value', absent[0], found[:20])}")
    return list(given)


def _warn_if_reversed(labels: Sequence[str]) -> None:
    """A shell sorts `*.csv` by the alphabet, which puts high before low."""
    ranks = [max(map(_rank, re.split(r"[\W_]+", name))) for name in labels]
    if -1 not in ranks and ranks != sorted(ranks):
        warn(f"The tables are taken lowest fidelity first, but their names say otherwise: {some(labels)}.")
