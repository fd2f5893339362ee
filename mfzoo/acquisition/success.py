"""Where runs fail, learned as a hidden constraint.

It is least-squares classification (Rasmussen and Williams, section 6.5): kriging of +1 for each run that
succeeded and −1 for each that failed. The level is one more input, so the runs show how far a failure at one
level foretells another's. Failures that follow no pattern are taken for noise, and rule nothing out.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.acquisition.history import fitted_of, inputs_of
from mfzoo.acquisition.outputs import normal_cdf
from mfzoo.acquisition.region import Box
from mfzoo.acquisition.search import Exclusions
from mfzoo.data.layout import at_level
from mfzoo.models import Kriging
from mfzoo.surrogate.conditioning import MomentModel

_UNLIKELY = 0.5  # of the median probability at a level's successful runs


class Success:
    """The probability that a run succeeds.

    Args:
        model: of the runs that succeeded.
        failed: `(f, d + 1)` runs. With none, every run succeeds.
    """

    def __init__(self, model: MomentModel, failed: Tensor) -> None:
        self._fitted, self._classifier = fitted_of(model), None
        if len(failed) == 0:
            return
        made = {level: inputs_of(model, level) for level in model.modelled_levels}
        good = torch.cat([at_level(x, level) for level, x in made.items()])
        labels = torch.cat([torch.ones_like(good[:, 0]), -torch.ones_like(failed[:, 0])])
        with warnings.catch_warnings(action="ignore"):
            runs = self._features(torch.cat([good, failed])), labels
            self._classifier = Kriging(kernel="matern32", samples=8).prepare([runs])
            self._classifier.run_stages()
        self._least = good.new_zeros(max(made) + 1)
        for level, x in made.items():
            self._least[level] = _UNLIKELY * self.probability(at_level(x, level)).quantile(0.5)

    def probability(self, runs: Tensor) -> Tensor:
        """Return the `(...)` probabilities of `(..., d + 1)` runs."""
        if self._classifier is None:
            return torch.ones_like(runs[..., 0])
        moments = self._classifier.moments(self._features(runs.reshape(-1, runs.shape[-1])))
        return normal_cdf(moments.mean / (moments.variance + moments.noise).sqrt()).reshape(runs.shape[:-1])

    def allows(self, points: Tensor, box: Box) -> Tensor:
        """Return which of `(k, d + 1)` runs are not likely to fail."""
        if self._classifier is None or len(points) == 0:
            return torch.ones_like(points[:, 0], dtype=torch.bool)
        return self.probability(points) >= self._least[points[:, -1].long()]

    def _features(self, runs: Tensor) -> Tensor:
        """Return the inputs as the model sees them, with indicators for categories, and then the level."""
        return torch.cat([self._fitted.data.standard_inputs(runs[:, :-1])[0], runs[:, -1:]], -1)


class AllOf(NamedTuple):
    """Allows the runs that each of its parts does."""

    parts: Sequence[Exclusions]

    def allows(self, points: Tensor, box: Box) -> Tensor:
        return torch.stack([part.allows(points, box) for part in self.parts]).all(0)
