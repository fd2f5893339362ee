"""Several files or sheets as one table."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mfzoo.tables.cells import Absent, Cells
from mfzoo.tables.formats.header import Header, bare
from mfzoo.tables.formats.numerals import Marks


def merged(tables: Sequence[Cells]) -> Cells:
    """Return the rows of all the tables, with their columns matched by name."""
    header, places = Header(()), []
    for table in tables:
        header, place = _joined(header, table.header)
        places.append(place)
    blocks = [
        _widened(table.in_points(), place, len(header)) for table, place in zip(tables, places, strict=True)
    ]
    rows = np.array([f"{row} of {table.origin}" for table in tables for row in table.rows], dtype=object)
    categorical = tuple(name for table in tables for name in table.categorical)
    # Decimal commas are points by now, so only what all the tables agree on still holds.
    marks = tables[0].marks if len({table.marks for table in tables}) == 1 else Marks()
    return Cells("The tables", _told_apart(header, places), np.concatenate(blocks), rows, marks, categorical)


def _joined(header: Header, other: Header) -> tuple[Header, list[int]]:
    """Return `header` with the columns that only `other` has, and where each of the latter's is in it."""
    names, units, places, taken = list(header.names), list(header.units), list[int](), set[int]()
    exact = set(other.names)
    for name, unit, title in zip(other.names, other.units, other.titles, strict=True):
        found = header.find(title) if name else [at for at, each in enumerate(header.names) if not each]
        free = [at for at in found if at not in taken and (names[at] == name or names[at] not in exact)]
        if not free:
            names.append(name)
            units.append(unit)
        places.append(free[0] if free else len(names) - 1)
        taken.add(places[-1])
    return Header(names, units), places


def _told_apart(header: Header, places: list[list[int]]) -> Header:
    """Put the units into the names of columns that were kept apart because theirs differ."""
    everywhere = set.intersection(*map(set, places))
    uses = Counter(bare(name) for index, name in enumerate(header.names) if index not in everywhere)
    columns = zip(header.names, header.units, header.titles, strict=True)
    pairs = [(title, "") if uses[bare(name)] > 1 else (name, unit) for name, unit, title in columns]
    return Header(*zip(*pairs, strict=True))


def _widened(table: Cells, places: list[int], width: int) -> np.ndarray:
    values = np.empty((len(table), width), dtype=object)
    values.fill(Absent(table.origin))
    values[:, places] = table.values
    return values
