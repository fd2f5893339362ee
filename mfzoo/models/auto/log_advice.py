"""Whether an output would be better fitted by its logarithm."""

import warnings
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.dataset import Dataset
from mfzoo.data.levels import Runs
from mfzoo.errors import MfzooError, MfzooWarning
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.transforms.logarithm import Logarithm

_SPAN = 3.0  # of the largest output over the least; below it, the logarithm is nearly a change of units
_FEWEST_RUNS, _MOST_RUNS, _THINNED = 4, 300, 200
_GAIN, _GAIN_A_RUN = 4.0, 0.2  # in the left-out runs' log density


def log_advice(model: Surrogate) -> list[str]:
    """Return a sentence for each output whose left-out runs a fit of its logarithm predicts clearly better.

    That costs one more fit, if any output is positive and varies enough to make it worth trying.
    """
    if not (outputs := _worth_trying(model)):
        return []
    try:
        logged = _of_logarithm(model, outputs)
    except MfzooError:  # the user's options may not suit the logarithm, and nobody asked for it
        return []
    top, called = model.data.levels[-1], model.names.outputs_or_numbers(model.num_outputs)
    before, errors = _scores(model.loo(), top)
    after, better = _scores(logged.loo(), logged.data.levels[-1])
    subject, others = "The logarithm of {}", ""
    if model.num_outputs > 1:  # a finding then opens with its output's name
        subject, others = "{}: Its logarithm", ", which applies to every output"
    return [
        f"{subject.format(called[output])} fits better: the left-out runs' RMSE is "
        f"{1 - better[index] / errors[output]:.0%} less. "
        f"Try transform='log', or --model.transform log{others}."
        for index, output in enumerate(outputs)
        if after[index] - before[output] > max(_GAIN, _GAIN_A_RUN * top.size)
        and better[index] <= errors[output]
    ]


def _worth_trying(model: Surrogate) -> list[int]:
    if model.batch_shape or not _FEWEST_RUNS <= model.data.levels[-1].size <= _MOST_RUNS:
        return []
    tables = [_columns(model.data.levels[level].y) for level in model.modelled_levels]
    suits = (torch.cat(tables) > 0).all(0) & (tables[-1].amax(0) > _SPAN * tables[-1].amin(0))
    called = model.names.outputs_or_numbers(model.num_outputs)
    return [output for output in suits.nonzero().flatten().tolist() if not called[output].startswith("log ")]


def _of_logarithm(model: Surrogate, outputs: list[int]) -> Surrogate:
    levels, rng = [], np.random.default_rng(model.seed)
    for level, runs in enumerate(model.data.levels):
        count = runs.size if level == model.num_levels - 1 else min(runs.size, _THINNED)
        rows = sorted(rng.choice(runs.size, count, replace=False).tolist())  # a stride could echo a grid
        levels.append(runs.select(rows, outputs))
    logged = Logarithm(model=type(model)(**model.options | {"transform": "log"}))
    # Named levels count as ordered, so thinning draws no warning about that.
    names = replace(model.names, outputs=(), levels=model.names.levels_or_numbers(model.num_levels))
    with warnings.catch_warnings(action="ignore", category=MfzooWarning):  # they are not about the user's fit
        logged.prepare(Dataset(list(levels), names), model.seed).run_stages()
    return logged


def _scores(prediction: Prediction, runs: Runs) -> tuple[Tensor, Tensor]:
    """Return each output's summed log density and RMSE."""
    densities, mean = (
        torch.as_tensor(part, device=runs.y.device) for part in (prediction.log_prob(runs.y), prediction.mean)
    )
    return _columns(densities).sum(0), _columns(mean - runs.y).square().mean(0).sqrt()


def _columns(values: Tensor) -> Tensor:
    return values.reshape(len(values), -1)
