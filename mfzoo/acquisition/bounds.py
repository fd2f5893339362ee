"""The `bounds` of `suggest`, as a box: two rows of corners, or ranges and labels by name."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from mfzoo.acquisition.region import Box
from mfzoo.acquisition.request import as_rows
from mfzoo.data.categories import labels_by_column, positions
from mfzoo.data.checks import index_of, within
from mfzoo.data.dataset import Names
from mfzoo.data.levels import as_tensor, by_name
from mfzoo.errors import DataError, OptionError, unknown


def as_box(bounds: Any, known: Tensor, names: Names) -> Box:
    """Return the box that `bounds` describes. Where it is silent, that holds the `(n, d)` known inputs."""
    corners, labels = torch.stack(known.aminmax(dim=0)), labels_by_column(names)
    called = names.inputs_or_numbers(known.shape[-1])
    allowed = {column: list(range(len(each))) for column, each in labels.items()}
    if isinstance(bounds, Mapping) or (labels and bounds is not None and not isinstance(bounds, Tensor)):
        for name, value in (bounds if isinstance(bounds, Mapping) else _by_input(bounds, names)).items():
            if name not in called:
                raise DataError(f"bounds: {unknown('input', name, called)}")
            if (column := called.index(name)) not in labels:
                corners[:, column] = _range(value, name)
            elif value is not None:
                cells = np.ravel(np.array(list(value) if isinstance(value, set) else value, object))
                found = positions(cells, labels[column], f"The input {name!r} in bounds")
                allowed[column] = np.unique(found).tolist()
    elif bounds is not None:
        corners = _corners(bounds, len(called), names, known.device)
        ends = corners.T.tolist()
        allowed = {at: [one for one in allowed[at] if ends[at][0] <= one <= ends[at][1]] for at in allowed}
    for index in (corners[0] > corners[1]).nonzero().flatten().tolist():
        name = called[index] if names.inputs else index
        raise DataError(f"The lower bound of input {name} is above its upper. {_form(len(called))}")
    for column in (column for column, each in allowed.items() if not each):
        raise DataError(f"The bounds leave no category of {called[column]!r}. Allow at least one.")
    return Box(corners[0], corners[1], {column: known.new_tensor(each) for column, each in allowed.items()})


def with_integers(box: Box, integer: Any, names: Names) -> Box:
    """Return the box in which the inputs with these names or indices take whole values only."""
    called = names.inputs_or_numbers(len(box.low))
    several = isinstance(integer, Iterable) and not isinstance(integer, str)
    given = () if integer is None else integer if several else [integer]
    with within("integer"):
        columns = sorted({index_of("input", each, called) for each in given})
    low, high = box.low.clone(), box.high.clone()
    for column in columns:
        if column in box.labels:
            raise OptionError(f"integer: {called[column]!r} is categorical, so it takes its labels. Drop it.")
        low[column], high[column] = low[column].ceil(), high[column].floor()
        if low[column] > high[column]:
            raise DataError(
                f"The range of {called[column]!r}, {box.low[column]:g} to {box.high[column]:g}, holds no "
                "whole number. Widen its bounds."
            )
    return Box(low, high, box.labels, tuple(columns))


def _form(width: int) -> str:
    return f"Give bounds as (2, {width}): a row of lower bounds, then a row of upper ones."


def _corners(bounds: Any, width: int, names: Names, device: torch.device) -> Tensor:
    try:
        corners = as_rows(bounds, width, names, device, "bounds")
    except DataError as error:
        raise DataError(f"{str(error).partition('. Give')[0].rstrip('.')}. {_form(width)}") from None
    if len(corners) != 2:
        raise DataError(f"bounds has {len(corners)} row(s). {_form(width)}")
    return corners


def _by_input(bounds: Any, names: Names) -> dict[str, Any]:
    """Return corners that hold labels as a mapping."""
    table = np.array(by_name(bounds, names.inputs, "bounds"), dtype=object)
    if table.shape != (2, len(names.inputs)):
        raise DataError(f"bounds has shape {table.shape}. {_form(len(names.inputs))}")
    ranges: dict[str, Any] = dict(zip(names.inputs, table.T, strict=True))
    for name in names.categories:
        low, high = ranges[name]
        if pd.isna(low) and pd.isna(high):
            ranges[name] = None
        elif low != high:
            raise DataError(
                f"The input {name!r} is categorical, so nothing lies between {low!r} and {high!r}. Give None "
                f"twice for all its labels, one label twice, or bounds by name: {{{name!r}: [labels]}}."
            )
    return ranges


def _range(value: Any, name: str) -> Tensor:
    ends = as_tensor(value, f"The range of {name!r} in bounds").detach()
    if ends.shape not in ((), (2,)):
        raise DataError(f"The range of {name!r} in bounds must be (low, high), or one number to hold it at.")
    return ends
