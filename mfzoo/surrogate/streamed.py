"""The prediction at so many points that its mixtures would not fit in memory."""

from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor

from mfzoo.data.levels import as_tensor
from mfzoo.surrogate.prediction import Prediction

_MOST_HELD, _BAND = 2**23, 2**20  # components of all points: in a plain prediction, and in a band of rows
_FEWEST_ROWS = 2**12


def streamed(
    predict: Callable[[Tensor], Prediction], points: Tensor, axis: int, as_numpy: bool
) -> Prediction | None:
    """Return `predict(points)` in bounded memory, or `None` if the plain way takes little.

    The arguments are those of `StreamedPrediction`.
    """
    if points.shape[-2] <= _FEWEST_ROWS or (points.requires_grad and torch.is_grad_enabled()):
        return None
    components = predict(points[..., :1, :].detach())._means
    rows = max(_FEWEST_ROWS, _BAND // max(1, components.numel()))
    if len(components) == 1 or points.shape[-2] <= max(rows, _MOST_HELD // max(1, components.numel())):
        return None
    own = points.detach().to(components.device, copy=True)  # the caller may change its points
    return StreamedPrediction(predict, own, rows, axis, as_numpy)


class StreamedPrediction(Prediction):
    """Keeps each point's mean and variance. Whatever needs the mixture predicts again, band by band.

    Args:
        predict: gives the prediction at a tensor of points.
        points: `(..., q, d)`.
        rows: in a band.
        axis: of the rows in a result, counted from the last.
        as_numpy: whether results are arrays.
    """

    def __init__(
        self, predict: Callable[[Tensor], Prediction], points: Tensor, rows: int, axis: int, as_numpy: bool
    ) -> None:
        self._predict, self._points, self._rows, self._axis = predict, points, rows, axis
        mean, variance = self._by_band(lambda prediction, band: (prediction.mean, prediction.variance))
        super().__init__(mean.new_ones(()), mean[None], variance[None], as_numpy)

    def interval(self, probability: float = 0.9) -> tuple[Any, Any]:
        lower, upper = self._by_band(lambda prediction, band: prediction.interval(probability))
        return self._out(lower), self._out(upper)

    def quantile(self, probability: float) -> Any:
        return self._out(*self._by_band(lambda prediction, band: (prediction.quantile(probability),)))

    def cdf(self, y: Any) -> Any:
        values = self._checked(y)
        return self._out(*self._by_band(lambda prediction, band: (prediction.cdf(band(values)),)))

    def log_prob(self, y: Any) -> Any:
        values = self._checked(y)
        return self._out(*self._by_band(lambda prediction, band: (prediction.log_prob(band(values)),)))

    def _part(self, index: Any) -> Prediction:
        shape, device = self._mean.shape, self._mean.device
        axes = torch.meshgrid(*(torch.arange(size, device=device) for size in shape), indexing="ij")
        picked = [positions[index] for positions in axes]
        rows, picked[self._axis] = picked[self._axis].unique(return_inverse=True)
        bands = [self._predict(points) for points in self._points[..., rows, :].split(self._rows, -2)]
        parts = zip(*(prediction._components() for prediction in bands), strict=True)
        weights, means, variances = (torch.cat(part, self._axis) for part in parts)
        return type(bands[0])(weights, means, variances, self._as_numpy)[tuple(picked)]

    def __repr__(self) -> str:
        return f"Prediction(shape={tuple(self._mean.shape)}, streamed)"

    def _checked(self, y: Any) -> Tensor:
        self._scores(y)
        return as_tensor(y, "y").expand_as(self._mean)

    def _by_band(self, read: Callable[[Prediction, Callable[[Tensor], Tensor]], tuple[Tensor, ...]]) -> Any:
        """Join what `read` takes from each band's prediction and the function that cuts values to it."""
        results = []
        for index, points in enumerate(self._points.split(self._rows, -2)):
            band = partial(torch.narrow, dim=self._axis, start=index * self._rows, length=points.shape[-2])
            results.append(read(self._predict(points), band))
        return [torch.cat(part, self._axis) for part in zip(*results, strict=True)]
