"""Runs at several levels, with the names that a table gave them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Any

FIDELITY = "fidelity"  # the column of levels, unless the user names another


@dataclass(frozen=True)
class Names:
    """What the user calls the inputs, the outputs and the levels. A tuple is empty if nothing was said.

    In a chain, `passed` names the outputs that go from each code to the next. `categories` gives the
    labels of each categorical input, by its name. `curve` names the time and value columns of a long table
    of curves. `tuning` names the inputs that only cheaper levels have, which are not among `inputs`.
    `axis` names what a curve runs along, if not time. `units` has those of any inputs and outputs, by name,
    and `rows` each level's rows in its file.
    """

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    passed: tuple[str, ...] = ()
    categories: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    curve: tuple[str, ...] = ()
    tuning: tuple[str, ...] = ()
    axis: str = ""
    units: Mapping[str, str] = field(default_factory=dict, compare=False)
    rows: tuple[tuple[int, ...], ...] = field(default=(), compare=False, repr=False)

    def inputs_or_numbers(self, count: int) -> tuple[str, ...]:
        return self.inputs or tuple(f"x{index}" for index in range(count))

    def outputs_or_numbers(self, count: int) -> tuple[str, ...]:
        return self.outputs or (tuple(f"y{index}" for index in range(count)) if count > 1 else ("y",))

    def levels_or_numbers(self, count: int) -> tuple[str, ...]:
        return self.levels if len(self.levels) == count else tuple(map(str, range(count)))

    def with_unit(self, name: str) -> str:
        """Return a name as an axis shows it."""
        unit = self.units.get(name)
        return f"{name} [{unit}]" if unit and not name.endswith((f"{unit}]", f"{unit})")) else name

    def unit_after(self, name: str) -> str:
        """Return what follows a value of this input or output: a space and its unit, or nothing."""
        return f" {self.units[name]}" if name in self.units else ""

    def rows_of(self, level: int) -> tuple[int, ...]:
        """Return the row of each of a level's runs, or none if they are not known."""
        return self.rows[level] if self.rows else ()

    def of_runs(self, kept: Sequence[Sequence[bool]]) -> "Names":
        """Return the names for some of each level's runs."""
        return replace(
            self, rows=tuple(tuple(compress(*each)) for each in zip(self.rows, kept, strict=False))
        )


@dataclass(frozen=True)
class Dataset:
    """A list of levels with names, such as `read_table` returns. In it, a NaN in `y` is a missing output.

    Args:
        levels: `(X, y)` or `(X, y, noise)` for each level, lowest fidelity first, as in `mfzoo.fit`.
        names: of the inputs, the outputs and the levels.
        times: each level's `(T,)` grid, if the outputs are curves.
        gradients: as in `mfzoo.fit`.

    Example:
        >>> runs = mfzoo.Dataset([(X_low, y_low), (X_high, y_high)])
        >>> (X_cheap, y_cheap), accurate = runs
    """

    levels: list[tuple[Any, ...]]
    names: Names = Names()
    times: list[Any] | None = None
    gradients: list[Any] | None = None

    def __len__(self) -> int:
        return len(self.levels)

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        return iter(self.levels)

    def __getitem__(self, index: int) -> tuple[Any, ...]:
        return self.levels[index]
