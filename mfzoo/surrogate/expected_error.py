"""The RMSE to expect at new inputs: the posterior's own, raised where leave-one-out shows it too hopeful."""

from collections.abc import Iterable
from typing import Any

from torch import Tensor

from mfzoo.data.reductions import median
from mfzoo.surrogate.prediction import Prediction

REGION_POINTS = 512
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_CHANCE = 1.0  # the share by which the median of a few runs often exceeds that


def mean_squared_error(predictions: Iterable[Prediction], axis: int) -> Tensor:
    """Return the squared error to expect of the mean, averaged over the points along `axis` of all these.

    Each component of the mixture would, if true, give an error of its own, and this is their geometric mean.
    The mixture's variance would be mostly that of its few widest components, and far above the usual error.
    """
    total: Any = 0
    count = 0
    for prediction in predictions:
        weights, means, variances = prediction._moments_by_component()
        total = total + (variances + (means - prediction.mean).square()).sum(axis)
        count += means.shape[axis]
    return (weights.mean(axis) * (total / count).log()).sum(0).exp()


def inflation(left_out: Prediction, y: Tensor, axis: int) -> Tensor:
    """Return by how much the variances are too small for most of the runs `y`, or one."""
    squares = (y - left_out.mean).square() / left_out.variance
    return (median(squares, axis).nan_to_num(0.0) / _MEDIAN_SQUARE - _CHANCE).clamp_min(1.0)
