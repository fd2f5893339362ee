"""Runs at several levels, with the names that a table gave them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

FIDELITY = "fidelity"  # the column of levels, unless the user names another


@dataclass(frozen=True)
class Names:
    """What the user calls the inputs, the outputs and the levels. A tuple is empty if nothing was said.

    In a chain, `passed` names the outputs that go from each code to the next. `categories` gives the
    labels of each categorical input, by its name. `curve` names the time and value columns of a long table
    of curves. `tuning` names the inputs that only cheaper levels have, which are not among `inputs`.
    """

    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    levels: tuple[str, ...] = ()
    passed: tuple[str, ...] = ()
    categories: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)
    curve: tuple[str, ...] = ()
    tuning: tuple[str, ...] = ()

    def inputs_or_numbers(self, count: int) -> tuple[str, ...]:
        return self.inputs or tuple(f"x{index}" for index in range(count))

    def outputs_or_numbers(self, count: int) -> tuple[str, ...]:
        return self.outputs or (tuple(f"y{index}" for index in range(count)) if count > 1 else ("y",))

    def levels_or_numbers(self, count: int) -> tuple[str, ...]:
        return self.levels if len(self.levels) == count else tuple(map(str, range(count)))


@dataclass(frozen=True)
class Dataset:
    """A named list of levels, lowest fidelity first.

    Each level is `(X, y)`, or `(X, y, noise)` with the noise variance of each run. If the outputs are
    curves, `times` has the grid of each level. `gradients` is as in `mfzoo.fit`.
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
