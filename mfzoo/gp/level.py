"""The contract of a level: the part of a model that stands for one fidelity.

Shapes, here and in all that builds on it: `N` independent problems, `S` samples of the hyperparameters, `n`
runs, `q` points to predict at and `d` inputs. Inputs and outputs are standardised.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.scaling import Affine
from mfzoo.gp.posterior import Posterior
from mfzoo.inference.estimators import Estimator, Metrics
from mfzoo.inference.warm_start import Sampled

Hyperparameters = dict[str, Tensor]  # in the user's units, by their label in the summary; each `(S, N, ...)`


class Level(ABC):
    """An exact GP, a sparse GP or a regressor. A model chooses which once, and then uses only these methods.

    Attributes:
        lower: the fitted levels that it stands on, the lowest first.
        x: `(N, n, d)` inputs of its runs, followed by any features.
        weights: `(S, N)` of the samples of its hyperparameters.
        approximate: whether it is a sparse GP.
        differentiable: whether its posterior has a gradient in the inputs.
        carries_errors: whether its runs' covariance includes the errors of the levels below, by their slopes.
        absent: `(d,)` the inputs that it lacks, if any. Its runs have one value for each, and so do its
            points.
    """

    lower: Sequence["Level"] = ()
    absent: Tensor | None = None
    x: Tensor
    weights: Tensor
    approximate, differentiable, carries_errors = False, True, False

    @abstractmethod
    def fit(self, estimator: Estimator, rng: np.random.Generator) -> Metrics:
        """Choose the hyperparameters and condition on the runs. The level is frozen from then on."""

    @abstractmethod
    def posterior_given(self, x: Tensor, lower: list[Posterior]) -> Posterior:
        """Return the posterior at `(*extra, N, q, d)` inputs, given those of the `lower` levels there."""

    @abstractmethod
    def leave_one_out(self, noise: bool) -> tuple[Tensor, Tensor]:
        """Return the `(S, N, n)` mean and variance of each run given all the others."""

    @abstractmethod
    def describe(self, inputs: Affine, outputs: Sequence[Affine]) -> Hyperparameters:
        """Return what was learned, given the scaling of the inputs and of each level up to this one."""

    @abstractmethod
    def state(self) -> dict[str, Tensor]:
        """Return all that `fit` set. The keys are those of the model file, so they never change."""

    @abstractmethod
    def restore(self, state: dict[str, Tensor]) -> None:
        """Take that state in place of a fit."""

    @property
    @abstractmethod
    def own_width(self) -> int:
        """How many numbers this level holds at a time to predict at one point."""

    @property
    def width(self) -> int:
        """The most that it or a level below holds, by which predictions are cut into chunks."""
        return max(level.own_width for level in (self, *self.lower))

    @property
    def num_observations(self) -> int:
        return self.x.shape[-2]

    @property
    def depth(self) -> int:
        return len(self.lower)

    def posterior(self, x: Tensor) -> Posterior:
        """Return the posterior at `(*extra, N, q, d)` inputs."""
        return self.posterior_given(self.own_inputs(x), posteriors_at(self.lower, x))

    def own_inputs(self, x: Tensor) -> Tensor:
        """Return points with its runs' value for each input that it lacks."""
        return x if self.absent is None else torch.where(self.absent, self.x[:, :1, : x.shape[-1]], x)

    def sampled(self) -> Sampled | None:
        """Return the samples of its hyperparameters for a refit to `reuse`, if one can."""
        return None

    def reuse(self, sampled: Sampled) -> bool:
        """Take an earlier fit's samples in place of a fit. If they do not hold, the level is spoilt."""
        return False

    def notes(self, name: str) -> list[str]:
        """Return what a reader of the summary should know of the level that is called `name`."""
        return []


def posteriors_at(levels: Sequence[Level], x: Tensor) -> list[Posterior]:
    """Return each level's posterior, from the lowest up. Each is computed once, and serves all above it."""
    posteriors: list[Posterior] = []
    for level in levels:
        posteriors.append(level.posterior_given(level.own_inputs(x), list(posteriors)))
    return posteriors
