"""Bayesian optimisation of the top level, by BoTorch's cost-aware multi-fidelity max-value entropy search."""

from dataclasses import dataclass
from functools import cached_property, partial

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.acquisition.cost_aware import InverseCostWeightedUtility
from botorch.acquisition.max_value_entropy_search import qMultiFidelityLowerBoundMaxValueEntropy
from botorch.models.deterministic import GenericDeterministicModel
from torch import Tensor

from mfzoo.acquisition.history import History
from mfzoo.acquisition.region import ExclusionZones
from mfzoo.acquisition.search import Criterion, Search
from mfzoo.acquisition.weighting import seeded
from mfzoo.data.layout import at_level
from mfzoo.errors import OptionError
from mfzoo.surrogate.conditioning import MomentModel
from mfzoo.surrogate.moments import Moments

_MAX_VALUE_SAMPLES = 32
_UCB_WIDTHS = (0.0, 2.0)  # standard deviations above the mean
_ROUNDING = 1e-30  # of a standardised variance


@dataclass(frozen=True)
class MaxValueEntropy:
    """The search for the highest value of `sign` times the one output.

    Args:
        history: of the model.
        search: where the optimum may lie.
        points: `(P, d)` inputs that fill that region.
        costs: of a run at each level.
        sign: 1 to maximise, -1 to minimise.
    """

    history: History
    search: Search
    points: Tensor
    costs: Tensor
    sign: int

    def __post_init__(self) -> None:
        if (outputs := self.history.fitted.num_outputs) > 1:
            raise OptionError(
                f"This model has {outputs} outputs, and only one can be minimised or maximised. "
                "Fit that one alone, or use the goal explore."
            )

    def criterion(self, pending: Tensor) -> Criterion:
        """Return the information on the best value, for each unit of cost, that `pending` runs leave to gain.

        The best values are drawn without them. The kriging believer would pin the best value to a run's
        predicted result, and entropy, which has no scale, would then send the next run right beside it.
        """
        if len(pending) == 0:
            return self._information
        believer = self.history.kriging_believer(pending, repeatable=True)
        after = _Standardised(believer, self.history, self.sign)

        def discounted(X: Tensor) -> Tensor:
            left, whole = (self._explained(model, X) for model in (after, self._model))
            return self._information(X) * (left / whole.clamp_min(_ROUNDING)).clamp_max(1)

        return discounted

    @cached_property
    def _model(self) -> MomentModel:
        return _Standardised(self.history.kriging_believer(None), self.history, self.sign)

    @cached_property
    def _information(self) -> AcquisitionFunction:
        top, costs = len(self.costs) - 1, self.costs / self.costs.max()
        candidate_set = torch.cat([at_level(self.points, top), self._peaks()])
        cost = GenericDeterministicModel(lambda X: costs[X[..., -1:].long()])
        with seeded(self.search.rng):
            return qMultiFidelityLowerBoundMaxValueEntropy(
                self._model,
                candidate_set,
                num_mv_samples=_MAX_VALUE_SAMPLES,
                use_gumbel=False,
                cost_aware_utility=InverseCostWeightedUtility(cost),
                project=lambda X: at_level(X[..., :-1], top),
            )

    def _peaks(self) -> Tensor:
        """Return maximisers of upper confidence bounds, without which sampled maxima miss a sharp peak."""
        top = len(self.costs) - 1
        anywhere = ExclusionZones.around(at_level(self.points[:0], top), 0.0)
        found = (
            self.search.best(partial(_upper_confidence_bound, self._model, each), [top], anywhere)
            for each in _UCB_WIDTHS
        )
        return torch.stack([point for point in found if point is not None])

    def _explained(self, model: MomentModel, X: Tensor) -> Tensor:
        """Return how much of the top level's variance each of `(b, 1, d + 1)` runs explains at its inputs."""
        both = model.moments(torch.cat([X, at_level(X[..., :-1], len(self.costs) - 1)], -2))
        return both.covariance(both)[:, 0, 0, 1].square() / (both.variance + both.noise)[:, 0, 0]


def _upper_confidence_bound(model: MomentModel, width: float, X: Tensor) -> Tensor:
    """Return an upper confidence bound. The search climbs a criterion's logarithm, hence the exponential."""
    moments = model.moments(X[:, 0])
    return (moments.mean + width * moments.variance.sqrt())[0].exp()


class _Standardised(MomentModel):
    """A model in standard units, which BoTorch's absolute floors on variances assume, and with the jitter."""

    num_outputs = 1
    batch_shape = torch.Size()

    def __init__(self, model: MomentModel, history: History, sign: int) -> None:
        super().__init__()
        self._model, self._history = model, history
        self._shift, self._factor = history.fitted.data.outputs[-1].shift, sign / history.scales[-1]

    def moments(self, X: Tensor) -> Moments:
        return _Rescaled(self._model.moments(X), self._shift, self._factor, self._history.jitter_at(X))


class _Rescaled:
    """Implements `Moments`."""

    def __init__(self, raw: Moments, shift: Tensor, factor: Tensor, jitter: Tensor) -> None:
        self.raw, self._square = raw, factor.square()
        self.mean = (raw.mean - shift) * factor
        self.variance, self.noise = raw.variance * self._square, (raw.noise + jitter) * self._square

    def covariance(self, other: Moments) -> Tensor:
        assert isinstance(other, _Rescaled)
        return self.raw.covariance(other.raw) * self._square
