"""Runs that lack some of their outputs, which a `Dataset` marks with NaN."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from torch import Tensor

from mfzoo.data.dataset import Dataset, Names
from mfzoo.data.frames import is_na
from mfzoo.data.levels import Runs, as_dataset, as_levels
from mfzoo.errors import DataError


def has_gaps(levels: Any) -> bool:
    """Tell whether these are a table's runs, with an output missing. In plain arrays a NaN is an error."""
    if not isinstance(levels, Dataset):
        return False
    outputs = [level[1] for level in levels if isinstance(level, tuple | list) and len(level) > 1]
    return any(y.isnan().any() if isinstance(y, Tensor) else np.any(is_na(y)) for y in outputs)


def without_empty_runs(table: Dataset) -> tuple[Dataset, list[str]]:
    """Return a table without the runs that have no output at all, and a count of what each output lacks."""
    levels, names = as_levels(table, gaps=True)
    _check_usable(levels, names)
    used = [present(runs).any(-1) for runs in levels]
    kept = list(map(_rows, levels, used))
    kept_names = names.of_runs([each.tolist() for each in used])
    return as_dataset(kept, kept_names, like=table), gap_notes(levels, names)


def present(runs: Runs) -> Tensor:
    """Return `(n, m)`: which runs have which outputs."""
    return ~runs.y.reshape(runs.size, -1).isnan()


def output_groups(levels: Sequence[Runs]) -> list[list[int]]:
    """Return the outputs in groups that lack the same runs."""
    masks = np.concatenate([present(runs).cpu().numpy() for runs in levels])
    groups = defaultdict(list)
    for output, mask in enumerate(masks.T):
        groups[mask.tobytes()].append(output)
    return list(groups.values())


def of_outputs(runs: Runs, outputs: list[int]) -> Runs:
    """Return the runs that have a group of outputs, with those alone."""
    return runs.select(present(runs)[:, outputs[0]], outputs)


def gap_notes(levels: Sequence[Runs], names: Names) -> list[str]:
    """Return a sentence for each group of outputs that lacks runs."""
    notes, labels = [], names.levels_or_numbers(len(levels))
    for outputs in output_groups(levels):
        places = [
            f"{count} of {runs.size} runs" + f" at level {label}" * (len(levels) > 1)
            for label, runs in zip(labels, levels, strict=True)
            if (count := int((~present(runs)[:, outputs[0]]).sum()))
        ]
        if places:
            called = _called(names, outputs, levels[-1].outputs)
            notes.append(f"Left out for {called}, for want of a value: {' and '.join(places)}.")
    return notes


def _called(names: Names, outputs: Sequence[int], count: int) -> str:
    return ", ".join(names.outputs_or_numbers(count)[output] for output in outputs)


def _rows(runs: Runs, keep: Tensor) -> Runs:
    noise = None if runs.noise is None else runs.noise[keep]
    return runs.select(keep)._replace(y=runs.y[keep], noise=noise)


def _check_usable(levels: Sequence[Runs], names: Names) -> None:
    if levels[-1].x.ndim > 2:
        raise DataError("A batch of problems cannot have missing outputs (NaN). Fit each member on its own.")
    for label, runs in zip(names.levels_or_numbers(len(levels)), levels, strict=True):
        if lacking := (~present(runs).any(0)).nonzero().flatten().tolist():
            raise DataError(
                f"No run of level {label} has a value of {_called(names, lacking, runs.outputs)}. "
                "Fit that output on its own, with the levels that have it."
            )
