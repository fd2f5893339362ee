"""The gradients of runs: as the user gives them, and as the further observations that a GP takes."""

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.categories import labels_by_column
from mfzoo.data.dataset import Names
from mfzoo.data.frames import is_frame
from mfzoo.data.inputs import InputScaling
from mfzoo.data.levels import Runs, as_tensor, column_names
from mfzoo.data.scaling import Affine, Derivatives, lexical_order, snap
from mfzoo.errors import DataError, MfzooWarning, unknown
from mfzoo.wording import some

MOST_OBSERVATIONS = 2000  # values and partial derivatives of one level, which are the rows of its matrix


def with_gradients(levels: list[Runs], given: Any, names: Names, frames: Sequence[Any]) -> list[Runs]:
    """Return the runs with the gradients that `mfzoo.fit` was given. `frames` has each given `X`."""
    if not isinstance(given, list | tuple) or len(given) != len(levels):
        raise DataError(
            f"gradients must be a list with an entry for each of the {len(levels)} level(s), lowest "
            "fidelity first: an (n, d) array, or None for a level without."
        )
    found = []
    for index, (runs, own, frame) in enumerate(zip(levels, given, frames, strict=True)):
        what = f"The gradients of level {index}"
        found.append(runs if own is None else _attached(runs, _checked(own, runs, frame, names, what), names))
    return found


def known_entries(runs: Runs) -> Tensor:
    """Return how many partial derivatives each of the `(n,)` runs has, at most over outputs and a batch."""
    assert runs.gradients is not None
    return (~runs.gradients.isnan()).sum(-1).movedim(-2, 0).flatten(1).amax(-1)


def observations_of(runs: Runs) -> int:
    """Return how many values and partial derivatives a level has."""
    return runs.size + (0 if runs.gradients is None else int(known_entries(runs).sum()))


def thinned(runs: Runs) -> Runs:
    """Return the runs with the gradients of as many as `MOST_OBSERVATIONS` leaves room for."""
    if runs.gradients is None:
        return runs
    by_value = lexical_order(list(runs.x.movedim(-2, -1).flatten(0, -2)))  # so that no order of rows matters
    order = by_value[np.random.default_rng(0).permutation(runs.size).tolist()]
    fits = (known_entries(runs)[order].cumsum(0) <= MOST_OBSERVATIONS - runs.size)[order.argsort()]
    return with_known(runs, runs.gradients.where(fits[:, None, None], torch.nan))


def with_known(runs: Runs, gradients: Tensor) -> Runs:
    """Return the runs with these gradients, or with none if all are NaN."""
    return runs._replace(gradients=None if gradients.isnan().all() else gradients)


def in_logarithms(runs: Runs) -> Runs:
    """Return the runs with the logarithm of each output, and with its gradients. The noise is dropped."""
    if runs.gradients is not None:
        runs = runs._replace(gradients=runs.gradients / runs.y.reshape(*runs.gradients.shape[:-1], 1))
    return runs._replace(y=runs.y.log(), noise=None)


def standard_gradients(runs: Runs, inputs: InputScaling, outputs: Affine) -> Tensor:
    """Return the `(N, n, width)` gradients between standardised inputs and outputs, NaN where not known."""
    assert runs.gradients is not None
    gradients = runs.gradients
    if inputs.logged is not None:
        gradients = torch.where(inputs.logged, gradients * runs.x.unsqueeze(-2), gradients)
    if inputs.columns is not None:
        gradients = gradients[..., inputs.columns[:, 0]]
    gradients = gradients.transpose(-3, -2).reshape(len(inputs.scale), runs.size, -1)
    return snap(gradients * inputs.scale / outputs.scale.unsqueeze(-1))


def as_derivatives(gradients: Tensor) -> Derivatives:
    """Return the known entries of `(N, n, width)` gradients."""
    width, flat = gradients.shape[-1], gradients.flatten(1)
    most = int((~flat.isnan()).sum(-1).max())
    places = flat.isnan().byte().argsort(dim=-1, stable=True)[:, :most]
    values = flat.gather(-1, places)
    return Derivatives(places // width, places % width, values.nan_to_num(), ~values.isnan())


def _checked(given: Any, runs: Runs, frame: Any, names: Names, what: str) -> Tensor:
    """Return `(*batch, n, m, D)` gradients. An array follows the columns of its own level's `X`."""
    own = column_names(frame) if is_frame(frame) and names.inputs else ()
    columns = column_names(given) if is_frame(given) else ()
    named = _inputs_named(columns, names.inputs, what)
    own = named or own
    values = (
        as_tensor(given, what.replace("gradients", "array of gradients"), gaps=True)
        .detach()
        .to(runs.x.device)
    )
    rows, width = tuple(runs.x.shape[:-1]), len(own) or runs.x.shape[-1]
    full = (*rows, runs.outputs, width)
    shapes = [(*rows, width), full] if runs.outputs == 1 else [full]
    if values.shape not in shapes and not (width == 1 and values.shape == runs.y.shape):
        raise DataError(
            f"{what} have shape {tuple(values.shape)}, and should have {shapes[0]}: a row for each run and, "
            "last, an entry for each input. Put NaN for those that are not known."
        )
    if columns and not named and width > 1 and (order := own or names.inputs):
        message = (
            f"{what} have the columns {some(columns)}, which name no input. They are taken as the "
            f"derivatives by {some(order)}, in that order."
        )
        warnings.warn(message, MfzooWarning, stacklevel=6)
    values = values.reshape(full)
    if not own:
        return values.clone()
    padded = torch.nn.functional.pad(values, (0, 1), value=torch.nan)
    return padded[..., [own.index(name) if name in own else -1 for name in names.inputs]]


def _inputs_named(columns: Sequence[str], inputs: Sequence[str], what: str) -> tuple[str, ...]:
    """Return the input in each column's name, as in `mach`, `grad_mach` or `dcd/dmach`, if any has one."""

    def named(column: str) -> str:
        within = (name for name in inputs if re.search(rf"(^|[\W_])d?{re.escape(name)}($|[\W_])", column))
        return column if column in inputs else max(within, key=len, default="")

    found = tuple(map(named, columns))
    if not all(found):
        found = _after_one_prefix(columns, inputs) or found
    if not any(found):
        return ()
    for column, name in zip(columns, found, strict=True):
        if not name or found.count(name) > 1:
            raise DataError(
                f"{what} have a column that is not clearly of one input. {unknown('input', column, inputs)}"
            )
    return found


def _after_one_prefix(columns: Sequence[str], inputs: Sequence[str]) -> tuple[str, ...]:
    """Return the inputs that end the names after a shared prefix, as `dCdMach` and `dCdAlpha` have."""

    def plain(name: str) -> str:
        return re.sub(r"\s*\[[^\]]*\]$", "", name).casefold()

    by_plain, columns = {plain(name): name for name in inputs}, list(map(plain, columns))
    if len(columns) < 2 or len(by_plain) < len(inputs):
        return ()
    for length in range(len(columns[0])):
        if all(column[:length] == columns[0][:length] and column[length:] in by_plain for column in columns):
            return tuple(by_plain[column[length:]] for column in columns)
    return ()


def _attached(runs: Runs, gradients: Tensor, names: Names) -> Runs:
    """Nothing has a derivative along a category or an absent input, and a missing output has none."""
    gradients[..., list(labels_by_column(names))] = torch.nan
    if runs.absent is not None:
        gradients[..., runs.absent] = torch.nan
    gradients[runs.y.isnan().reshape(gradients.shape[:-1])] = torch.nan
    return with_known(runs, gradients)
