"""Predictions at many points of a model that may have many outputs, in little memory."""

from collections.abc import Iterator

import torch
from torch import Tensor

from mfzoo.evaluation.metrics import Array
from mfzoo.models import Surrogate
from mfzoo.surrogate.prediction import Prediction

_VALUES_AT_ONCE = 2**16  # each has a mean and a variance for every component of the mixture


def predictions(model: Surrogate, x: Array, level: int = -1, noise: bool = False) -> Iterator[Prediction]:
    """Yield the predictions at a few rows of `x` after another, in tensors."""
    size = max(1, _VALUES_AT_ONCE // (model.batch_shape.numel() * model.data.levels[level].outputs))
    for rows in as_points(model, x).split(size):
        yield model.predict(rows, level, noise)


def as_points(model: Surrogate, x: Array) -> Tensor:
    """Return `(..., d)` points as the rows of a tensor, in which a category is its label's position."""
    return torch.tensor(x.reshape(-1, x.shape[-1]), device=model.device)
