"""The chained and the best I-optimal criteria for nested codes (Marque-Pucheu, corollary 3.6).

Linearised, a chain's variance is a weighted sum of its codes' variances. The kriging believer keeps the
means, and so the weights: a run then lowers its own code's term alone, by an amount in closed form.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import torch
from botorch.utils.transforms import t_batch_mode_transform
from torch import Tensor

from mfzoo.acquisition.history import History, check_single
from mfzoo.acquisition.imse import VarianceCriterion, VarianceReduction, as_weights
from mfzoo.data.layout import at_level
from mfzoo.errors import OptionError
from mfzoo.models import NestedCodes
from mfzoo.models.nested.moments import mean_path
from mfzoo.models.nested.predictors import linearised


class ChainVariance:
    """A chain's mean variance over `(P, d)` points, by the code that it comes from.

    Each output of the last code counts in units of the variance of its runs.
    """

    @torch.no_grad()
    def __init__(self, chain: NestedCodes, points: Any, weights: Any = None) -> None:
        _check_chain(chain)
        self.chain = chain
        own, codes = chain.own_inputs(points), chain.codes
        self.histories = [History(code) for code in codes]
        self._targets = self.path(points)
        loadings = linearised(codes, own).loadings / chain.data.outputs[-1].scale
        carried = loadings.square().sum(-2).T * as_weights(weights, own[0])
        self.total = carried.sum()
        self._weights = [
            part / code.gaussian(z)[1].T  # the squared slopes of (3.8), times the points' weights
            for code, z, part in zip(
                codes, self._targets, carried.split([code.num_outputs for code in codes]), strict=True
            )
        ]

    def path(self, X: Any, last: int | None = None) -> list[Tensor]:
        """Return the predicted inputs of each code, or those up to `last`, in a run of the chain at `X`."""
        return mean_path(self.chain.parts, self.chain.own_inputs(X)[: None if last is None else last + 1])

    def reduction(self, code: int, pending: Tensor | None) -> VarianceReduction:
        """Return the variance reduction that runs of a code would bring, after its `(p, D)` pending ones."""
        targets = at_level(self._targets[code], 0)
        made = None if pending is None else at_level(pending, 0)
        return VarianceReduction(self.histories[code], targets, self._weights[code], made)


def total_reduction(reductions: Iterable[VarianceReduction], path: Iterable[Tensor]) -> Tensor:
    """Return the `(...)` variance reduction from running every code at its `(..., q, D)` inputs."""
    return torch.stack([each(at_level(z, 0)) for each, z in zip(reductions, path, strict=True)]).sum(0)


def _check_chain(chain: object) -> None:
    if not isinstance(chain, NestedCodes):
        raise OptionError(f"Expected a chain from mfzoo.fit_nested, not a {type(chain).__name__}.")
    check_single(chain)


class _ChainCriterion(VarianceCriterion):
    def __init__(self, model: NestedCodes, points: Any, costs: Any, weights: Any) -> None:
        _check_chain(model)
        super().__init__(model, model.checked_inputs(points), costs, weights)

    @cached_property
    def variance(self) -> ChainVariance:
        return ChainVariance(self.model, self.points, self.weights)

    @property
    def mean_variance(self) -> Tensor:
        return self.variance.total

    @property
    def widest_range(self) -> float:
        return max(float(code.run_ranges().diff(dim=-2).max()) for code in self.model.codes)


class ChainedIOptimal(_ChainCriterion):
    """The reduction in a chain's mean variance from `q` runs of all its codes, over their cost (3.6).

    It takes `(b, q, d)` inputs of the chain. Each code is taken to be run at the others' predicted outputs.
    The result is multiplied by the constant `scale`, as that of `CostAwareIMSE` is.

    Args:
        model: a fitted chain.
        points: `(P, d)` inputs of the chain to average over.
        costs: of one run of each code; by default 1.
        weights: `(P,)` of the points, which are scaled to sum to one; by default equal.
        X_pending: `(p, d)` runs of the chain under way. They count as made, and cost nothing.

    Raises:
        OptionError: if the model is no chain, or the costs do not suit it.

    Example:
        >>> points = torch.rand(100, chain.num_inputs)
        >>> acquisition = ChainedIOptimal(chain, points, costs=[3, 2])
        >>> values = acquisition(points[:5, None])
    """

    def __init__(
        self,
        model: NestedCodes,
        points: Any,
        costs: Any = None,
        weights: Any = None,
        X_pending: Tensor | None = None,
    ) -> None:
        super().__init__(model, points, costs, weights)
        self.set_X_pending(X_pending)

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        """Replace the runs under way."""
        self.X_pending = None if X_pending is None else self.model.checked_inputs(X_pending).detach().clone()
        self.forget("_reductions")

    @t_batch_mode_transform()
    def forward(self, X: Tensor) -> Tensor:
        """Return the `(b,)` values of `b` sets of `q` runs."""
        reduction = total_reduction(self._reductions, self.variance.path(X))
        return self.scale * reduction / (X.shape[-2] * self.cost)

    @property
    def cost(self) -> Tensor:
        """The cost of one run of all the codes."""
        return self.costs.sum()

    @cached_property
    def _reductions(self) -> list[VarianceReduction]:
        if self.X_pending is None:
            return [self.variance.reduction(code, None) for code in range(self.model.num_levels)]
        with torch.no_grad():
            path = self.variance.path(self.X_pending)
        return [self.variance.reduction(code, made) for code, made in enumerate(path)]


class BestIOptimal(_ChainCriterion):
    """The reduction in a chain's mean variance from `q` runs of one code, over their cost (3.7).

    It takes `(b, q, D)` inputs of that code, with the previous code's outputs first. The values of different
    codes compare: the best run is at the highest of their maxima. They have the `scale` of `ChainedIOptimal`.

    Args:
        model: a fitted chain.
        points: `(P, d)` inputs of the chain to average over.
        code: which to run, counted from 0.
        costs: of one run of each code; by default 1.
        weights: `(P,)` of the points, which are scaled to sum to one; by default equal.
        X_pending: `(p, D)` runs of that code under way. Those of other codes would change nothing.

    Raises:
        OptionError: if the model is no chain, or the costs do not suit it.

    Example:
        >>> points = torch.rand(100, chain.num_inputs)
        >>> acquisition = BestIOptimal(chain, points, code=0, costs=[3, 2])
        >>> values = acquisition(torch.rand(5, 1, chain.codes[0].num_inputs))
    """

    def __init__(
        self,
        model: NestedCodes,
        points: Any,
        code: int,
        costs: Any = None,
        weights: Any = None,
        X_pending: Tensor | None = None,
    ) -> None:
        super().__init__(model, points, costs, weights)
        if code not in model.modelled_levels:
            raise OptionError(f"This chain has the codes 0 to {model.num_levels - 1}, and no code {code!r}.")
        self.code = int(code)
        self.set_X_pending(X_pending)

    def set_X_pending(self, X_pending: Tensor | None = None) -> None:
        """Replace the runs under way."""
        self.X_pending = None if X_pending is None else self._inputs(X_pending).detach().clone()
        self.forget("_reduction")

    @t_batch_mode_transform()
    def forward(self, X: Tensor) -> Tensor:
        """Return the `(b,)` values of `b` sets of `q` runs."""
        return self.scale * self._reduction(at_level(self._inputs(X), 0)) / (X.shape[-2] * self.cost)

    @property
    def cost(self) -> Tensor:
        """The cost of one run of the code."""
        return self.costs[self.code]

    @cached_property
    def _reduction(self) -> VarianceReduction:
        return self.variance.reduction(self.code, self.X_pending)

    def _inputs(self, X: Tensor) -> Tensor:
        return self.model.codes[self.code].checked_inputs(X)
