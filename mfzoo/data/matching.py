"""Levels whose inputs differ: a cheap code that lacks some, or has tuning inputs of its own."""

import warnings
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.dataset import Dataset, Names
from mfzoo.data.frames import is_frame, is_na
from mfzoo.data.levels import Runs, as_levels, column_names
from mfzoo.errors import DataError, MfzooWarning
from mfzoo.wording import listed, may_be_the_same

if TYPE_CHECKING:
    from pandas import Series


def with_same_columns(levels: Any) -> Any:
    """Return levels whose DataFrames all have the top level's columns and then any tuning inputs.

    A column that a level lacks is empty there.
    """
    frames = [level[0] for level in levels]
    if not all(is_frame(x) and column_names(x) and x.columns.is_unique for x in frames):
        return levels
    named = levels.names.inputs if isinstance(levels, Dataset) else ()
    top = list(named or frames[-1].columns)
    further = [name for x in frames[:-1] for name in x if name not in top and _is_tunable(x[name])]
    tuning = [] if named else list(dict.fromkeys(further))
    lacking = [[name for name in top if name not in x] for x in frames]
    if lacking[-1] or not (tuning or any(lacking)):
        return levels
    for index, (x, names) in enumerate(zip(frames, lacking, strict=True)):
        _note_lacking(index, names, [name for name in x if name not in top])
    if tuning:
        _warn(
            f"Only cheaper levels have {listed(tuning)}, which will be calibrated. Drop it if it is no input."
        )
    return _with_inputs(levels, [x.reindex(columns=top + tuning) for x in frames])


def empty_columns(levels: Any) -> np.ndarray | None:
    """Return which `(levels, D)` inputs are empty for a whole level and not for all, if there are any."""
    each = [_empty(level[0]) for level in levels]
    if len({len(columns) for columns in each}) > 1:
        return None
    empty = np.array(each, bool)
    return empty if (empty & ~empty.all(0)).any() and not empty.all(1).any() else None


def matched_levels(levels: Any, empty: np.ndarray | None) -> tuple[list[Runs], Names]:
    """Return what `as_levels` does, with one value in each `empty` column, which is marked as absent."""
    if empty is None:
        return as_levels(levels, gaps=isinstance(levels, Dataset))
    inputs = [_writable(level[0]) for level in levels]
    for level, column in np.argwhere(empty & ~empty.all(0)):
        source = inputs[np.flatnonzero(~empty[:, column])[-1]]
        _fill(inputs[level], int(column), _typical(source, int(column)))
    runs, names = matched_levels(_with_inputs(levels, inputs), None)
    marked = zip(runs, torch.from_numpy(empty).to(runs[-1].x.device), strict=True)
    return [each._replace(absent=absent if absent.any() else None) for each, absent in marked], names


def with_tuning_apart(levels: list[Runs], names: Names) -> tuple[list[Runs], Names]:
    """Move the inputs that the top level lacks from `x` to `tuning`."""
    if (lacking := levels[-1].absent) is None:
        return levels, names
    called = names.inputs_or_numbers(len(lacking))
    order = lacking.byte().argsort(stable=True)
    inputs, tuning = ([called[at] for at in part.nonzero()[:, 0]] for part in (~lacking, lacking))
    for name in set(tuning) & names.categories.keys():
        raise DataError(
            f"The top level has no {name}, which is categorical and so cannot be calibrated. Fit the cheap "
            "runs of one of its labels, or make each label a level."
        )

    def apart(runs: Runs) -> Runs:
        gradients, absent = (
            part if part is None else part[..., order] for part in (runs.gradients, runs.absent)
        )
        return Runs(runs.x[..., ~lacking], runs.y, runs.noise, gradients, runs.x[..., lacking], absent)

    return list(map(apart, levels)), replace(names, inputs=tuple(inputs), tuning=tuple(tuning))


def absence_notes(levels: list[Runs], names: Names) -> list[str]:
    """Return a sentence for each cheaper level that lacks some of the top level's inputs."""
    inputs, notes = names.inputs_or_numbers(levels[-1].x.shape[-1]), []
    for label, runs in zip(names.levels_or_numbers(len(levels)), levels[:-1], strict=False):
        absent = [] if runs.absent is None else runs.absent.tolist()
        if lacking := [name for name, lacks in zip(inputs, absent, strict=False) if lacks]:
            notes.append(f"Level {label} has no {listed(lacking)}, and is taken not to depend on that.")
    return notes


def _with_inputs(levels: Any, inputs: list[Any]) -> Any:
    """Return the levels, in the form that they came in, with another `X` for each."""
    whole = [(x, *level[1:]) for x, level in zip(inputs, levels, strict=True)]
    return replace(levels, levels=whole) if isinstance(levels, Dataset) else whole


def _is_tunable(column: "Series") -> bool:
    return column.dtype.kind in "iuf" and bool(column.notna().all()) and column.nunique() > 1


def _note_lacking(level: int, lacking: list[str], own: list[str]) -> None:
    for name in lacking:
        for other in filter(partial(may_be_the_same, name), own):
            raise DataError(
                f"X of level {level} lacks a column {name!r}, and has {other!r}. If they are one input, give "
                f"them one name; if not, give that level an empty column {name!r}."
            )
    if lacking:
        _warn(
            f"X of level {level} has no column {listed(lacking)}, so that level is taken not to depend on it."
        )


def _warn(message: str) -> None:
    warnings.warn(message, MfzooWarning, stacklevel=6)


def _empty(x: Any) -> list[bool]:
    """What is no table of inputs has no empty column, and is refused later."""
    try:
        missing = x.isnan().cpu().numpy() if isinstance(x, Tensor) else np.asarray(is_na(np.asanyarray(x)))
    except (TypeError, ValueError):
        return []
    if missing.ndim < 2 or not missing.size:
        return []
    return [bool(column.all()) for column in missing.reshape(-1, missing.shape[-1]).T]


def _writable(x: Any) -> Any:
    return x.detach().clone() if isinstance(x, Tensor) else x.copy() if is_frame(x) else np.array(x)


def _typical(x: Any, column: int) -> Any:
    """Return a value that some run has, the middle one if they can be ordered."""
    cells = (x.iloc[:, column] if is_frame(x) else x[..., column].flatten()).tolist()
    values = [cell for cell in cells if not is_na(cell)]
    return sorted(values, key=lambda cell: (isinstance(cell, str), cell))[len(values) // 2]


def _fill(x: Any, column: int, value: Any) -> None:
    if is_frame(x):
        x.isetitem(column, value)
    else:
        x[..., column] = value
