"""The scalar model of the leading coefficients. Each is one output of it, so that all are fitted together."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from mfzoo.data.dataset import Dataset, Names
from mfzoo.data.layout import at_level
from mfzoo.errors import OptionError, unknown
from mfzoo.models.ar1 import AR1
from mfzoo.models.scalar_models import SCALAR_MODELS
from mfzoo.models.time_series.basis import Bases
from mfzoo.models.time_series.pooled import Pooled
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.moments import LevelMoments, Moments
from mfzoo.surrogate.options import check_own


def scalar_model(choice: Any, options: dict[str, Any]) -> Surrogate:
    """Return a new model from a name of the zoo or an instance, with `options` in place of its own."""
    name = choice.name if isinstance(choice, Surrogate) else choice
    if not isinstance(name, str) or name not in SCALAR_MODELS:
        raise OptionError(unknown("coefficient_model", name, SCALAR_MODELS))
    if choice == AR1.name:
        return Pooled(rho="constant", **options)
    kind, own = (type(choice), choice.options) if isinstance(choice, Surrogate) else (SCALAR_MODELS[name], {})
    check_own(kind, options, SCALAR_MODELS)
    return kind(**own | options)


class Coefficients(torch.nn.Module):
    """The `J = S K` coefficients on all draws of the basis. With no axis, there is no model.

    Args:
        model: unfitted.
        bases: the curves and their axes.
    """

    def __init__(self, model: Surrogate, bases: Bases) -> None:
        super().__init__()
        self.model = model if bases.size else None
        self.runs = [level.project(bases.axes.flatten(1, 2)) for level in bases.curves]

    def fit(self, names: Names, seed: int) -> dict[str, float]:
        """Run all stages of the model, and return the last one's metrics."""
        if self.model is None:
            return {}
        table = Dataset(list(self.runs), replace(names, outputs=()))
        return self.model.prepare(table, seed).run_stages().popitem()[1]

    def moments(self, x: Tensor, levels: Tensor) -> Moments:
        """Return the `(*extra, B, J, q)` moments at `(*extra, B, q, d)` inputs in the user's units."""
        if self.model is None:
            return _NoMoments(x)
        # Curves are predicted from these, so each level is given only the runs at and below it.
        return LevelMoments(self.model.level_posterior, self.model.data, x, levels.long())

    def noise(self, level: int) -> Tensor:
        """Return the `(B, 1, J)` variances of a new run."""
        point = at_level(self.runs[level].x[:, :1], level)
        return self.moments(point[..., :-1], point[..., -1]).noise.mT

    def left_out(self) -> tuple[Tensor, Tensor]:
        """Return the `(B, n, J)` errors of the top level's runs as the others predict them, and variances."""
        scores = self.runs[-1].y
        if self.model is None:
            return scores, scores
        prediction = self.model.loo(noise=False)
        return scores - prediction.mean, prediction.variance

    def state(self) -> dict[str, Tensor]:
        return {} if self.model is None else self.model.state_dict()

    def restore(self, state: dict[str, Tensor]) -> None:
        if self.model is not None:
            self.model.load_state_dict(state)
            self.model.given_tensors = True


class _NoMoments:
    """Implements `Moments`, for no output."""

    def __init__(self, x: Tensor) -> None:
        self.mean = self.variance = self.noise = x.mT[..., :0, :]

    def covariance(self, other: Moments) -> Tensor:
        return self.mean.unsqueeze(-1) * other.mean.unsqueeze(-2)
