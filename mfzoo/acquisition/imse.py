"""Active learning by integrated mean squared error (IMSE), in closed form (Marque-Pucheu, section 2.4)."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from mfzoo.acquisition.history import History
from mfzoo.acquisition.request import as_costs
from mfzoo.data.levels import as_tensor
from mfzoo.errors import DataError
from mfzoo.surrogate.conditioning import MomentModel, noisy_factor, whiten
from mfzoo.surrogate.points import with_level

_MILLION = 1e6


class VarianceReduction:
    """How far runs would lower a weighted sum of one model's variances. It does not depend on their outputs.

    Args:
        history: of the model.
        points: `(P, d + 1)` where the variances are taken.
        weights: `(m, P)` of each output's variance at each point.
        pending: `(p, d + 1)` runs that count as made.
    """

    def __init__(self, history: History, points: Tensor, weights: Tensor, pending: Tensor | None) -> None:
        self._history, self._weights, self._model = history, weights, history.kriging_believer(pending)
        with torch.no_grad():
            self._targets = self._model.moments(points)

    def __call__(self, X: Tensor) -> Tensor:
        """Return the `(...)` reductions by each set of `(..., q, d + 1)` runs."""
        # As one list of points, all sets share one product with what is stored for the targets.
        flat = X.flatten(0, -2)
        runs = self._model.moments(flat)
        cross = self._targets.covariance(runs)
        if X.shape[-2] == 1:
            variance = runs.variance + runs.noise + self._history.jitter_at(flat)
            explained = cross.square() / variance.unsqueeze(-2)
        else:
            explained = self._jointly(X.reshape(-1, *X.shape[-2:]), cross)
        # Only rounding, or an approximate covariance, can explain more than there is.
        explained = torch.minimum(explained, self._targets.variance.unsqueeze(-1))
        return (self._weights.flatten() @ explained.flatten(0, 1)).reshape(X.shape[:-2])

    def _jointly(self, sets: Tensor, cross: Tensor) -> Tensor:
        """Return the `(m, P, b)` variances explained by `(b, q, d + 1)` runs; `cross` is `(m, P, b q)`."""
        runs = self._model.moments(sets)
        factor = noisy_factor(runs, runs.noise + self._history.jitter_at(sets))
        gain = whiten(factor, cross.unflatten(-1, sets.shape[:2]).movedim(-2, 0))
        return gain.square().sum(-1).movedim(0, -1)


class VarianceCriterion(AcquisitionFunction):
    """A reduction in a mean variance over a cost, in units in which `optimize_acqf` climbs.

    That optimiser stops at absolute tolerances, and its first step is as long as the gradient. So the
    reduction is in millionths of the mean variance that the model has now, and the cost in runs of the
    costliest kind. Where an input's range is above 1,000, the value is also multiplied by its square in
    thousands.

    What is computed from the model is built on first use, and again after a move or a load.
    """

    points: Tensor
    costs: Tensor
    weights: Tensor
    X_pending: Tensor | None

    def __init__(self, model: MomentModel, points: Tensor, costs: Any, weights: Any) -> None:
        super().__init__(model)
        given = {
            "points": points.detach(),
            "costs": as_costs(costs, model),
            "weights": as_weights(weights, points),
        }
        for name, values in (given | {"X_pending": None}).items():
            self.register_buffer(name, values, persistent=False)

    @property
    @abstractmethod
    def mean_variance(self) -> Tensor:
        """Of the model with no pending runs, in the units in which the reductions are."""

    @property
    @abstractmethod
    def widest_range(self) -> float:
        """Of the inputs of the model's runs."""

    @cached_property
    def scale(self) -> Tensor:
        """The value of a reduction of one, in standardised units, at a cost of one."""
        variance = self.mean_variance.clamp_min(torch.finfo(self.costs.dtype).tiny ** 0.25)
        return max(_MILLION, self.widest_range**2) * self.costs.max() / variance

    def forget(self, *names: str) -> None:
        """Drop these cached properties, or all."""
        cached = (
            name for name in dir(type(self)) if isinstance(getattr(type(self), name, None), cached_property)
        )
        for name in names or cached:
            self.__dict__.pop(name, None)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Follow a move to another device. As for the model, a change of dtype is ignored."""
        self.forget()
        return super()._apply(lambda tensor: tensor.to(fn(tensor).device))

    def _load_from_state_dict(self, *arguments: Any) -> None:
        self.forget()
        super()._load_from_state_dict(*arguments)


class CostAwareIMSE(VarianceCriterion):
    """The reduction in the top level's mean variance (IMSE) from `q` runs, over their total cost.

    It takes `(b, q, d + 1)` points with the level last, or `(b, q, d)` for the top level. Each output's
    variance counts in the standardised units of the top level. So that `optimize_acqf` climbs in any units,
    the result is multiplied by the constant `scale`: as a rule, it is then in millionths of the mean
    variance, for the cost of one top-level run.

    Args:
        model: fitted or conditioned.
        points: `(P, d)` inputs to average over. A last column of levels aims at those instead of the top.
        costs: of one run at each level; by default 1.
        weights: `(P,)` of the points, which are scaled to sum to one; by default equal.
        X_pending: `(p, d + 1)` runs under way. They count as made, and cost nothing.

    Raises:
        OptionError: if the model is a batch, or the costs do not suit its levels.

    Example:
        >>> points = torch.linspace(0, 1, 100)[:, None]
        >>> acquisition = CostAwareIMSE(model, points, costs=[1, 10])
        >>> cheap, accurate = acquisition(torch.tensor([[[0.3, 0.0]], [[0.3, 1.0]]]))
    """

    def __init__(
        self,
        model: MomentModel,
        points: Any,
        costs: Any = None,
        weights: Any = None,
        X_pending: Tensor | None = None,
    ) -> None:
        history = History(model)
        super().__init__(model, with_level(model, points), costs, weights)
        self.history = history
        self.set_X_pending(X_pending)

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        """Replace the runs under way."""
        self.X_pending = None if X_pending is None else with_level(self.model, X_pending).detach().clone()
        self.forget("_reduction")

    @t_batch_mode_transform()
    def forward(self, X: Tensor) -> Tensor:
        """Return the `(b,)` values of `b` sets of `q` runs."""
        runs = with_level(self.model, X)
        return self.scale * self._reduction(runs) / self.costs[runs[..., -1].long()].sum(-1)

    @cached_property
    def history(self) -> History:
        return History(self.model)

    @property
    def widest_range(self) -> float:
        low, high = torch.cat([runs.x for runs in self.history.fitted.data.levels]).aminmax(dim=0)
        return float((high - low).max())

    @property
    def mean_variance(self) -> Tensor:
        with torch.no_grad():
            return (self._weights * self.model.moments(self.points).variance).sum()

    @property
    def _weights(self) -> Tensor:
        return self.weights / self.history.scales[-1].square().unsqueeze(-1)

    @cached_property
    def _reduction(self) -> VarianceReduction:
        return VarianceReduction(self.history, self.points, self._weights, self.X_pending)


def as_weights(weights: Any, points: Tensor) -> Tensor:
    """Return the `(P,)` weights of `(P, D)` integration points, which sum to one."""
    if points.ndim != 2 or len(points) == 0:
        raise DataError(f"The integration points must be (P, d), one or more; got {tuple(points.shape)}.")
    values = torch.ones_like(points[:, 0]) if weights is None else as_tensor(weights, "weights").detach()
    if values.shape != points.shape[:1] or (values < 0).any() or values.sum() == 0:
        raise DataError(
            f"weights must be {len(points)} numbers, one for each point: none negative, not all 0."
        )
    return (values / values.sum()).to(points.device)
