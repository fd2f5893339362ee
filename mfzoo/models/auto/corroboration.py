"""Whether another level shows the same feature as a run that looks like an outlier."""

from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.surrogate.training_set import TrainingSet

_STANDS_OUT = 2.0  # times as far from the surrounding runs' median as the farthest of them
_ALIKE = (0.25, 20.0)  # the other level's excursion over the run's, each in its level's median deviations


class Corroboration(NamedTuple):
    """Judges the runs of one `level` by the runs of all the others, with no model of either."""

    data: TrainingSet
    level: int

    def runs(self, level: int, problem: int) -> tuple[Tensor, Tensor]:
        """Return a level's `(n, d)` standardised inputs and its `(n,)` outputs in the user's units."""
        x, y, *_ = self.data.levels[level]
        return self.data.standard_inputs(x)[problem], self.data.layout.flatten_outputs(y)[problem]

    def shows(self, problem: int, point: Tensor, value: Tensor, error: Tensor) -> bool:
        """Tell whether a run of another level stands out near `point`, where this one misses by `error`.

        Near is within half the distance to this level's next run. The very same `value` at two levels is a
        placeholder for a failed run, and no evidence.
        """
        x, y = self.runs(self.level, problem)
        distances = torch.linalg.vector_norm(x - point, dim=-1)
        if not (apart := distances > 1e-6).any():
            return False
        radius, size = distances[apart].min() / 2, error.abs() / _median_deviation(y)
        for other in set(range(len(self.data.levels))) - {self.level}:
            at, values = self.runs(other, problem)
            distances, unit = torch.linalg.vector_norm(at - point, dim=-1), _median_deviation(values)
            near = values[(distances <= radius) & ((values - value).abs() > 1e-6 * unit)]
            beyond = distances >= 2 * radius * (1 - 1e-6)
            around = values[beyond][distances[beyond].argsort(stable=True)[: 2 * len(point) + 2]]
            if len(around) < 2:
                continue
            excursions, usual = ((part - around.quantile(0.5)).abs() / unit for part in (near, around))
            alike = (excursions > _ALIKE[0] * size) & (excursions < _ALIKE[1] * size)
            if (alike & (excursions > _STANDS_OUT * usual.max())).any():
                return True
        return False


def _median_deviation(y: Tensor) -> Tensor:
    """Return the median absolute deviation, or where most runs give one value the mean one."""
    deviations = (y - y.median()).abs()
    return deviations.median() if deviations.median() > 0 else deviations.mean()
