"""From a fitted model's figures to its `Summary`."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.categories import labels_by_column, unrun_notes
from mfzoo.data.dataset import Names
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.summary import Summary
from mfzoo.wording import counted

if TYPE_CHECKING:
    from mfzoo.surrogate.base import Surrogate


def summarise(model: "Surrogate") -> Summary:
    layout, top = model.data.layout, model.num_levels - 1
    levels = {level: _runs(model, level) | model.figures(level) for level in model.modelled_levels}
    if model.data.levels[top].size > 1:
        levels[top] |= _loo_figures(model)
    shape = (*layout.batch, layout.outputs) if layout.output_axis else tuple(layout.batch)
    arrays = {
        level: {name: _median(values).reshape(shape + values.shape[2:]) for name, values in figures.items()}
        for level, figures in levels.items()
    }
    title = f"{model.name} on {counted(model.num_inputs, 'input')} and {counted(model.num_levels, 'level')}"
    return Summary(title, arrays, notes_of(model), labels_of(model), tuple(layout.batch), layout.output_axis)


def notes_of(model: "Surrogate") -> list[str]:
    return [*unrun_notes(model.data.levels[-1].x, model.names), *model.notes()]


def labels_of(model: "Surrogate") -> Names:
    """Return the names for a summary, whose inputs are the standardised columns."""
    names, labels = model.names, labels_by_column(model.names)
    inputs = names.inputs_or_numbers(model.num_inputs)
    columns = [inputs[at] + (f"={labels[at][one]}" if at in labels else "") for at, one in model.data.columns]
    outputs, levels = names.outputs_or_numbers(model.num_outputs), names.levels_or_numbers(model.num_levels)
    return Names(tuple(columns), outputs, levels)


def _runs(model: "Surrogate", level: int) -> dict[str, Tensor]:
    y = model.data.layout.flatten_outputs(model.data.levels[level].y)
    return {"runs": (~y.isnan()).sum(-1, dtype=y.dtype)[None]}


def _loo_figures(model: "Surrogate") -> dict[str, Tensor]:
    data, (weights, means, variances) = model.data, model.left_out(True)
    y = data.outputs[-1].standardise(data.layout.flatten_outputs(data.levels[-1].y))
    law = Prediction(weights.unsqueeze(-1), means, variances, as_numpy=False)
    rmse = (law.mean - y).square().nanmean(-1).sqrt() * data.outputs[-1].scale[:, 0]
    inside = (law.cdf(y.nan_to_num()) - 0.5).abs() <= 0.45
    covered = torch.where(y.isnan(), y, inside).nanmean(-1)
    return {"leave-one-out RMSE": rmse[None], "leave-one-out 90% coverage": covered[None]}


def _median(values: Tensor) -> np.ndarray:
    return np.median(values.detach().cpu().numpy(), axis=0)
