"""Where a case's runs come from: a problem that can be run anywhere, or the rows of a table."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any, NamedTuple, Protocol

import numpy as np

from mfzoo import problems
from mfzoo.data.checks import Keys, corners, expect, flag, listed, real, whole
from mfzoo.data.dataset import Dataset, Names
from mfzoo.data.designs import Array, latin_hypercube
from mfzoo.errors import OptionError


class Design(NamedTuple):
    """How runs are drawn: the settings that a case may sweep. A level of size 0 is left out."""

    sizes: tuple[int, ...]
    noise: tuple[float, ...] = ()
    top_bounds: tuple[tuple[float, ...], ...] = ()
    nested: bool = False
    maximin: bool = False


class Draw(NamedTuple):
    """One repetition's runs, and the top level at the test points `X`.

    Attributes:
        measured: With the level's noise.
        truth: Without it, where that is known.
    """

    levels: list[tuple[Array, ...]]
    X: Array
    measured: Array
    truth: Array | None = None


class Source(Protocol):
    """What a case draws from. It can be pickled."""

    @property
    def names(self) -> Names: ...

    @property
    def bounds(self) -> Array: ...

    @property
    def definition(self) -> dict[str, Any]:
        """What the draws depend on, in JSON's types."""

    def read_design(self, keys: Keys) -> Design: ...

    def draw(self, design: Design, rng: np.random.Generator) -> Draw: ...

    def truth(self, X: Array) -> Array | None: ...


@dataclass(frozen=True)
class ProblemSource:
    """A problem, held by name since its functions do not pickle, and the number of test points."""

    name: str
    test: int

    @property
    def names(self) -> Names:
        problem = problems.get(self.name)
        return Names(tuple(problem.ranges), (problem.output,))

    @property
    def bounds(self) -> Array:
        return problems.get(self.name).bounds

    @property
    def definition(self) -> dict[str, Any]:
        return {"problem": self.name, "test": self.test}

    def truth(self, X: Array) -> Array:
        return problems.get(self.name)(X)

    def read_design(self, keys: Keys) -> Design:
        levels = len(problems.get(self.name).functions)
        return Design(
            keys.require("sizes", partial(_sizes, levels=levels)),
            keys.get("noise", partial(_noise, levels=levels), (0.0,) * levels),
            keys.get("top_bounds", partial(corners, width=len(self.names.inputs)), ()),
            keys.get("nested", flag, False),
            keys.get("maximin", flag, False),
        )

    def draw(self, design: Design, rng: np.random.Generator) -> Draw:
        # The test points come first, so that they are the same for every design.
        low, high = self.bounds
        X = low + (high - low) * latin_hypercube(self.test, len(low), seed=rng)
        truth, errors = self.truth(X), design.noise[-1] * rng.standard_normal(self.test)
        return Draw(self._runs(design, rng).levels, X, truth + errors, truth)

    def _runs(self, design: Design, rng: np.random.Generator) -> Dataset:
        def kept(values: Iterable[Any]) -> tuple[Any, ...]:
            return tuple(compress(values, design.sizes))

        problem = problems.get(self.name)
        return replace(problem, functions=kept(problem.functions), costs=kept(problem.costs)).draw(
            kept(design.sizes),
            seed=rng,
            noise=kept(design.noise),
            nested=design.nested,
            maximin=design.maximin,
            top_bounds=design.top_bounds or None,
        )


@dataclass(frozen=True)
class TableSource:
    """The rows to draw from, and the top level's test rows: given as `(X, y)`, or at most so many others."""

    runs: Dataset
    test: tuple[Array, Array] | int

    @property
    def names(self) -> Names:
        return self.runs.names

    @property
    def bounds(self) -> Array:
        X = np.concatenate([level[0] for level in self.runs])
        return np.stack([X.min(axis=0), X.max(axis=0)])

    @property
    def definition(self) -> dict[str, Any]:
        test = self.test if isinstance(self.test, int) else digest(self.test)
        return {"table": digest(array for level in self.runs for array in level), "test": test}

    def truth(self, X: Array) -> None:
        return None

    def read_design(self, keys: Keys) -> Design:
        box = keys.get("top_bounds", partial(corners, width=len(self.names.inputs)), ())
        *lower, top = self.runs
        every = (*(len(level[0]) for level in lower), int(inside(top[0], box).sum()))
        expect(every[-1] > 0, "`top_bounds` around some of the top level's rows", box)
        return Design(keys.get("sizes", partial(_sizes, levels=len(self.runs)), every), top_bounds=box)

    def draw(self, design: Design, rng: np.random.Generator) -> Draw:
        # Each level is shuffled whole, so that a smaller design is part of a larger one.
        shuffled = [_rows(level, rng.permutation(len(level[0]))) for level in self.runs]
        allowed = [np.arange(len(level[0])) for level in shuffled[:-1]]
        allowed.append(np.flatnonzero(inside(shuffled[-1][0], design.top_bounds)))
        chosen = [self._first(size, allowed[level], level) for level, size in enumerate(design.sizes)]
        levels = [_rows(level, rows) for level, rows in zip(shuffled, chosen, strict=True) if len(rows)]
        return Draw(levels, *self._test_rows(shuffled[-1], chosen[-1]))

    def _first(self, size: int, rows: np.ndarray, level: int) -> np.ndarray:
        if size > len(rows):
            called = f"Level {self.names.levels[level]}" if self.names.levels else "The table"
            raise OptionError(f"{called} has {len(rows)} rows to draw from, not {size}. Lower `sizes`.")
        return rows[:size]

    def _test_rows(self, top: tuple[Array, ...], taken: np.ndarray) -> tuple[Array, Array]:
        if not isinstance(self.test, int):
            return self.test
        others = np.delete(np.arange(len(top[0])), taken)[-self.test :]
        if not len(others):
            raise OptionError(
                "No top-level row is left to test on. Give smaller `sizes`, or `test: {COLUMN: VALUE}`."
            )
        return top[0][others], top[1][others]


def inside(X: Array, box: tuple[tuple[float, ...], ...]) -> np.ndarray:
    """Return which rows lie in the box. With no box, all do."""
    low, high = np.array(box or (-np.inf, np.inf))
    return ((low <= X) & (high >= X)).all(axis=-1)


def digest(arrays: Iterable[Array]) -> str:
    """Return a fingerprint of the arrays' shapes and values."""
    content = b"".join(repr(array.shape).encode() + array.astype("<f8").tobytes() for array in arrays)
    return hashlib.sha256(content).hexdigest()


def _sizes(value: Any, levels: int) -> tuple[int, ...]:
    sizes = listed(whole(0))(value)
    expect(len(sizes) == levels, f"{levels} numbers of runs, one for each level, lowest first", value)
    expect(sizes[-1] > 0, "one or more runs at the top level", value)
    return sizes


def _noise(value: Any, levels: int) -> tuple[float, ...]:
    stds = listed(real)(value if isinstance(value, list) else [value] * levels)
    expect(len(stds) == levels and min(stds) >= 0, f"a standard deviation, or {levels} of them", value)
    return stds


def _rows(level: tuple[Array, ...], rows: np.ndarray) -> tuple[Array, ...]:
    return tuple(array[rows] for array in level)
