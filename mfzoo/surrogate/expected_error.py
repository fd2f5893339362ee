"""The RMSE to expect at new inputs: the posterior's own, raised where leave-one-out shows it too hopeful."""

from torch import Tensor

from mfzoo.surrogate.prediction import Prediction

REGION_POINTS = 512
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_CHANCE = 1.0  # the share by which the median of a few runs often exceeds that


def squared_errors(prediction: Prediction) -> Tensor:
    """Return the squared error to expect of the mean, at each point.

    The components' errors are averaged before they are squared. The mixture's variance would be mostly that
    of its few widest components, and so several times the error that is usually met.
    """
    weights, means, variances = prediction._moments_by_component()
    return (weights * (variances + (means - prediction.mean).square()).sqrt()).sum(0).square()


def inflation(left_out: Prediction, y: Tensor, axis: int) -> Tensor:
    """Return by how much the variances are too small for most of the runs `y`, or one."""
    squares = (y - left_out.mean).square() / left_out.variance
    return (squares.nanmedian(axis).values.nan_to_num(0.0) / _MEDIAN_SQUARE - _CHANCE).clamp_min(1.0)
