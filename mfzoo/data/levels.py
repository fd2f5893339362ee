"""The user's arrays, checked and copied into float64 tensors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.categories import labelled, numbered, with_categories
from mfzoo.data.dataset import Dataset, Names
from mfzoo.data.frames import is_frame, is_series
from mfzoo.errors import DataError, unknown

_FORM = "Give a list of (X, y) pairs, lowest fidelity first; for a single level, [(X, y)]."
_GAPS = " To fit around missing outputs, give mfzoo.Dataset(levels); curves, chains and batches cannot."
_LACKING = " Give a level a column of NaN for an input that it lacks, or give DataFrames with named columns."
_LARGEST = 1e140  # beyond it a variance could overflow


class Runs(NamedTuple):
    """One level's runs, in the user's units and order.

    Args:
        x: `(*batch, n, d)` inputs.
        y: `(*batch, n)` or `(*batch, n, m)` outputs.
        noise: each output's noise variance in the shape of `y`, where the user knows it.
        gradients: `(*batch, n, m, d + c)` partial derivatives of the outputs, and NaN for those not known.
        tuning: `(*batch, n, c)` inputs that only cheaper levels have, if the top level lacks any.
        absent: `(d + c,)` which inputs this level lacks, if any. Their columns hold one arbitrary value.
    """

    x: Tensor
    y: Tensor
    noise: Tensor | None = None
    gradients: Tensor | None = None
    tuning: Tensor | None = None
    absent: Tensor | None = None

    @property
    def size(self) -> int:
        return self.x.shape[-2]

    @property
    def outputs(self) -> int:
        return self.y.shape[-1] if self.y.ndim == self.x.ndim else 1

    def std(self) -> Tensor:
        """Return the `(*batch, 1, m)` standard deviations of the outputs that are not missing."""
        y = self.y.reshape(*self.x.shape[:-1], -1)
        return (y - y.nanmean(-2, keepdim=True)).square().nanmean(-2, keepdim=True).sqrt()

    def member(self, index: tuple[int, ...]) -> "Runs":
        """Return those of one member of a batch."""
        parts = self._asdict().items()
        return self._replace(
            **{name: part[index] for name, part in parts if part is not None and name != "absent"}
        )

    def select(self, rows: Any = slice(None), outputs: Any = slice(None)) -> "Runs":
        """Return some of the runs and outputs of a lone problem. Its `y` gets an axis of outputs."""
        y, noise = (
            None if part is None else part.reshape(self.size, -1)[rows][:, outputs] for part in self[1:3]
        )
        gradients = None if self.gradients is None else self.gradients[rows][:, outputs]
        tuning = None if self.tuning is None else self.tuning[rows]
        return Runs(self.x[rows], cast(Tensor, y), noise, gradients, tuning, self.absent)


def as_levels(levels: Any, curves: bool = False, gaps: bool = False) -> tuple[list[Runs], Names]:
    """Return checked copies of all levels, on the top level's device, and their names.

    Args:
        levels: as the user gave them.
        curves: the outputs are times, of which each level may have its own.
        gaps: let a NaN stand for a missing output.
    """
    check_form(levels)
    if isinstance(levels, Dataset) and levels.gradients is not None:
        raise DataError("These runs have gradients, which only mfzoo.fit takes. Read the table without them.")
    top = levels[-1]
    names = levels.names if isinstance(levels, Dataset) else Names(column_names(top[0]), column_names(top[1]))
    inputs = [by_name(level[0], names.inputs, f"X of level {index}") for index, level in enumerate(levels)]
    names = with_categories(names, inputs)
    device = top[0].device if isinstance(top[0], Tensor) else torch.device("cpu")
    checked = []
    for index, level in enumerate(levels):
        own_times = curves and len(column_names(level[1])) != len(names.outputs)
        own = replace(names, outputs=()) if own_times else names
        checked.append(_as_runs(level, f"level {index}", own, device, gaps))
    _check_agreement(checked, curves)
    sizes = zip(names.rows, checked, strict=False)
    fits = len(names.rows) == len(checked) and all(len(rows) in (0, runs.size) for rows, runs in sizes)
    return checked, names if fits else replace(names, rows=())  # names may have been kept for other runs


def as_dataset(levels: Sequence[Runs], names: Names, like: Any) -> Dataset:
    """Return checked runs to be fitted. Their inputs are tensors only if those of `like` are."""
    if isinstance(like[-1][0], Tensor):
        return Dataset(list(levels), names)
    return Dataset([runs._replace(x=cast(Tensor, labelled(runs.x, names))) for runs in levels], names)


def check_form(levels: Any) -> None:
    """Refuse what is no list of levels."""
    if not isinstance(levels, Dataset | Sequence) or isinstance(levels, str):
        raise DataError(f"Cannot fit a {type(levels).__name__}. {_FORM} Tables go through mfzoo.read_table.")
    if len(levels) == 0:
        raise DataError(f"There are no levels. {_FORM}")
    for index, level in enumerate(levels):
        if not isinstance(level, Runs) and not (isinstance(level, tuple | list) and len(level) in (2, 3)):
            raise DataError(f"Level {index} is not an (X, y) pair. {_FORM}")


def as_query(x: Any, widths: Sequence[int], names: Names | None, device: torch.device) -> Tensor:
    """Return points to predict at as `(*batch, q, width)`. A tensor keeps its gradient."""
    points = _as_inputs(x, names or Names(), "X").to(device)
    if points.ndim < 2 and 1 in widths:
        return points.reshape(-1, 1)
    if points.ndim < 2 or points.shape[-1] not in widths:
        wanted = " or ".join(map(str, widths))
        raise DataError(
            f"X has shape {tuple(points.shape)}, but the model takes {wanted} columns. "
            "Give one row for each point; a single point is [[x1, x2, ...]]."
        )
    return points


def device_of(query: Any) -> torch.device | None:
    """Return where the answer to a query belongs. `None` is NumPy."""
    return query.device if isinstance(query, Tensor) else None


def like_query(values: Tensor, query: Any) -> Any:
    return values.to(query.device) if isinstance(query, Tensor) else values.cpu().numpy()


def as_tensor(values: Any, what: str, gaps: bool = False, if_nan: str = "") -> Tensor:
    """Return `values` as a float64 tensor that is finite, or with `gaps` also NaN. `if_nan` adds a remedy."""
    tensor = values if isinstance(values, Tensor) else _from_array(values, what)
    if tensor.is_complex():
        raise DataError(f"{what} holds complex numbers. Model the real and imaginary parts as two columns.")
    tensor = tensor.to(torch.float64)
    bad = tensor.isinf() if gaps else ~tensor.isfinite()
    if bad.any():
        where = bad.nonzero()[0].tolist()
        kind = "NaN" if tensor[tuple(where)].isnan() else "infinity"
        count = int(bad.sum())
        raise DataError(
            f"{what} has {kind} at index {where} ({count} not finite in all). Remove or fill them."
            + if_nan * (kind == "NaN")
        )
    return tensor


def _from_array(values: Any, what: str) -> Tensor:
    try:
        array = np.ma.asarray(values.to_numpy() if is_frame(values) or is_series(values) else values)
        if array.dtype.kind in "mM":
            raise TypeError("dates and durations need converting, for instance to days")
        numbers = array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, order="C")
        return torch.from_numpy(np.ma.filled(numbers, np.nan))
    except (TypeError, ValueError) as error:
        raise DataError(f"{what} must be a rectangular array of numbers: {error}.") from None


def column_names(values: Any) -> tuple[str, ...]:
    labels: list[Any] = list(values.columns) if is_frame(values) else []
    if is_series(values):
        labels = [values.name]
    return tuple(labels) if all(isinstance(label, str) for label in labels) else ()


def by_name(values: Any, columns: Sequence[str], what: str) -> Any:
    """Put a DataFrame's columns in the model's order."""
    if not (columns and is_frame(values) and column_names(values)):
        return values
    for column in columns:
        if column not in values.columns:
            raise DataError(f"{what} lacks a column. {unknown('column', column, values.columns)}")
    return values[list(columns)]


def _as_inputs(values: Any, names: Names, what: str) -> Tensor:
    return as_tensor(numbered(by_name(values, names.inputs, what), names, what), what)


def _as_runs(level: Sequence[Any], where: str, names: Names, device: torch.device, gaps: bool) -> Runs:
    def copy(values: Any, what: str, columns: Sequence[str], if_nan: str = "") -> Tensor:
        label = f"{what} of {where}"
        return as_tensor(by_name(values, columns, label), label, gaps, if_nan).detach().to(device, copy=True)

    x = _as_inputs(level[0], names, f"X of {where}").detach().to(device, copy=True)
    y = copy(level[1], "y", names.outputs, _GAPS)
    if x.numel() == 0 or y.numel() == 0:
        raise DataError(f"{where.capitalize()} is empty. Give it at least one run, or leave it out.")
    if (largest := y.nan_to_num().abs().max()) > _LARGEST:
        raise DataError(f"y of {where} reaches {largest:.3g}, too large to square. Use other units.")
    x = x.unsqueeze(-1) if x.ndim == 1 else x
    if x.ndim < 2 or x.shape[:-1] not in (y.shape, y.shape[:-1]):
        raise DataError(
            f"The shapes of {where} do not match: X is {tuple(x.shape)} and y is {tuple(y.shape)}. "
            "X must be (*batch, n, d), and y (*batch, n) or (*batch, n, m), with the same n rows."
        )
    given = len(level) > 2 and level[2] is not None
    noise = _as_noise(copy(level[2], "The noise", ()), y, where) if given else None
    return Runs(x, y, noise, *(part if part is None else part.to(device) for part in level[3:]))


def _as_noise(noise: Tensor, y: Tensor, where: str) -> Tensor:
    if noise.ndim > 0 and noise.shape not in (y.shape, y.shape[:-1]):
        raise DataError(
            f"The noise of {where} has shape {tuple(noise.shape)}; give it y's, {tuple(y.shape)}."
        )
    if (noise < 0).any():
        raise DataError(f"The noise of {where} has a negative value. Give each run's noise variance.")
    each = (noise if noise.shape == y.shape else noise.unsqueeze(-1)).expand(y.shape)
    return as_tensor(each.masked_fill(y.isnan(), 0.0), f"The noise of {where}").contiguous()


def _check_agreement(levels: list[Runs], curves: bool) -> None:
    traits: dict[str, list[Any]] = {
        "number of input columns": [runs.x.shape[-1] for runs in levels],
        "number of outputs": [] if curves else [runs.outputs for runs in levels],
        "batch shape": [tuple(runs.x.shape[:-2]) for runs in levels],
    }
    for trait, values in traits.items():
        if len(set(values)) > 1:
            remedy = _LACKING if trait == "number of input columns" and not curves else ""
            raise DataError(
                f"Every level needs the same {trait}, but from the lowest up they have {values}.{remedy}"
            )
