"""Points with their level, from what the user gave."""

from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from mfzoo.data.dataset import FIDELITY
from mfzoo.data.frames import is_frame
from mfzoo.data.layout import at_level
from mfzoo.data.levels import as_query, as_tensor

if TYPE_CHECKING:
    from pandas import DataFrame


def with_level(model: Any, X: Any) -> Tensor:
    """Return points as `(..., d + 1)`. Those without a level are at the top."""
    width = model.num_inputs
    if is_frame(X) and model.names.inputs and all(isinstance(name, str) for name in X.columns):
        return _from_table(model, X)
    x = as_query(X, (width, width + 1), None, model.device)
    return at_level(x, model.modelled_levels[-1]) if x.shape[-1] == width else x


def _from_table(model: Any, table: "DataFrame") -> Tensor:
    """The level is in the column `fidelity`, or else in the only one that is no input or output."""
    names, x = model.names, as_query(table, (model.num_inputs,), model.names, model.device)
    others = [name for name in table.columns if name not in (*names.inputs, *names.outputs)]
    if len(others) != 1 and FIDELITY not in others:
        return at_level(x, model.modelled_levels[-1])
    column = FIDELITY if FIDELITY in others else others[0]
    indices = {label: index for index, label in enumerate(names.levels)}
    levels = [indices.get(level, level) if isinstance(level, str) else level for level in table[column]]
    return torch.cat([x, as_tensor(levels, f"The column of levels, {column!r},").to(x).unsqueeze(-1)], -1)
