"""Gaussian conditioning on a model's moments: new observations and fantasies, once for the whole zoo."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import torch
from botorch.models.model import Model
from torch import Tensor

from mfzoo.data.layout import at_level
from mfzoo.data.levels import as_tensor, by_name
from mfzoo.errors import DataError, OptionError
from mfzoo.inference.linalg import add_diagonal, matvec, outer, safe_cholesky, solve_rows
from mfzoo.surrogate.botorch_posterior import GaussianPosterior
from mfzoo.surrogate.moments import Moments
from mfzoo.surrogate.points import with_level
from mfzoo.surrogate.prediction import Prediction
from mfzoo.surrogate.predictor import Predictor
from mfzoo.surrogate.top_inputs import TopInputs

_ENDLESS = 1e250  # a noise variance that leaves a run without effect


class MomentModel(Model):
    """All that BoTorch asks of a model, derived from its `moments`."""

    multi_output_posterior: ClassVar[type[GaussianPosterior]] = GaussianPosterior

    @abstractmethod
    def moments(self, X: Tensor) -> Moments:
        """Return the mean and covariance given all runs, at `d` columns, or `d + 1` with the level last."""

    def posterior(
        self,
        X: Tensor,
        output_indices: list[int] | None = None,
        observation_noise: bool | Tensor = False,
        posterior_transform: Callable[..., Any] | None = None,
    ) -> Any:
        """Return the Gaussian with the model's moments at `X`, as BoTorch expects; see `moments`."""
        moments = self.moments(X)
        given = observation_noise
        noise = given.mT.to(moments.noise) if isinstance(given, Tensor) else moments.noise * given
        outputs = list(range(self.num_outputs)) if output_indices is None else list(output_indices)
        kind = self.multi_output_posterior if len(outputs) > 1 else GaussianPosterior
        posterior = kind(moments, noise, outputs)
        return posterior if posterior_transform is None else posterior_transform(posterior=posterior, X=X)

    def forward(self, X: Tensor) -> Any:
        """Return the posterior's distribution, as a GPyTorch model does. Some acquisitions call it so."""
        return self.posterior(X).distribution

    def condition_on_observations(self, X: Any, Y: Any, noise: Any = None) -> "Conditioned":
        """Return the model that has also seen these runs, with no refit. This one is left as it is.

        Args:
            X: `(*batch, n, d)` inputs of the top level, or `(*batch, n, d + 1)` with the level last. A
                DataFrame's columns are matched by name, here and in `Y` and `noise`.
            Y: `(*fantasies, *batch, n, m)` outputs.
            noise: their variances, in a shape that broadcasts to `Y`'s. By default, those of a new run.
        """
        return Conditioned(self, Observations.checked(self, X, Y, noise))

    def fantasize(
        self, X: Tensor, sampler: Any, observation_noise: Tensor | None = None, propagate_grads: bool = True
    ) -> "Conditioned":
        """Return the batch of models that have each seen one of `sampler`'s draws of new runs at `X`.

        Gradients reach `X` whatever BoTorch's `propagate_grads` says, since no cache stands in their way.
        """
        noise = True if observation_noise is None else observation_noise
        posterior = self.posterior(X, observation_noise=noise)
        mean = posterior.mean
        Y = sampler(posterior) if mean.numel() else mean.expand(*sampler.sample_shape, *mean.shape)
        return self.condition_on_observations(X, Y, observation_noise)

    def subset_output(self, idcs: list[int]) -> "MomentModel":
        """Return the model of these outputs alone. It predicts and can be conditioned, and is not saved."""
        return self if list(idcs) == list(range(self.num_outputs)) else OutputSubset(self, list(idcs))

    @property
    def output_names(self) -> tuple[str, ...]:
        """A name for each output. The times of a curve share theirs, so they are numbered."""
        names = self.names.outputs_or_numbers(self.num_outputs)
        if len(names) == self.num_outputs:
            return names
        return tuple(f"{names[0]}{at}" for at in range(self.num_outputs))

    def top_inputs(self) -> Tensor | None:
        """Return the `(*batch, n, d)` inputs of the top level's runs, if it has runs at its own inputs."""
        return None

    @property
    def train_inputs(self) -> tuple[Tensor]:
        """Those, as BoTorch's entropy searches read them: with an axis of outputs if there are several."""
        if (x := self.top_inputs()) is None:
            raise AttributeError("train_inputs")
        if self.num_outputs > 1:
            x = x.unsqueeze(-3).expand(*x.shape[:-2], self.num_outputs, -1, -1)
        return (TopInputs.at(x, self.modelled_levels[-1]),)

    def untransformed(self) -> "MomentModel":
        """Return the model beneath any transform of the outputs, which has the same optima."""
        return self

    def up_to(self, level: int) -> "MomentModel":
        """Return the model that predicts a level: without those above, if their runs have no say in it."""
        return self


class Observations(NamedTuple):
    """Runs that a model was not fitted to. The three batch shapes broadcast.

    Args:
        x: `(..., n, d + 1)` inputs and levels.
        y: `(..., n, m)` outputs.
        noise: `(..., n, m)` variances; NaN stands for the model's own.
    """

    x: Tensor
    y: Tensor
    noise: Tensor

    @classmethod
    def checked(cls, model: MomentModel, X: Any, Y: Any, noise: Any) -> "Observations":
        Y, noise = by_name(Y, model.names.outputs, "Y"), by_name(noise, model.names.outputs, "noise")
        x, y = with_level(model, X), as_tensor(Y, "Y").to(model.device)
        shape = (x.shape[-2], model.num_outputs)
        if y.shape[-2:] != shape or _broadcast(x.shape[:-2], y.shape[:-2], model.batch_shape) is None:
            raise DataError(
                f"Y has shape {tuple(y.shape)}, but X {tuple(x.shape[:-1])} rows and the model "
                f"{shape[1]} output(s). Give Y the shape (*batch, {shape[0]}, {shape[1]})."
            )
        variances = y.new_tensor(torch.nan) if noise is None else as_tensor(noise, "noise").to(y.device)
        if (variances < 0).any() or _broadcast(variances.shape, y.shape) != y.shape:
            raise DataError(f"noise must be variances, 0 or more, that broadcast to Y's {tuple(y.shape)}.")
        return cls(x, y, variances.expand(*variances.shape[:-2], *shape))


class Derived(MomentModel, Predictor):
    """A model that is made from another, its `origin`, and has that one's inputs and levels."""

    origin: Any

    def __init__(self, origin: MomentModel) -> None:
        super().__init__()
        object.__setattr__(self, "origin", origin)  # no submodule, so that `to` cannot move it
        self.names = origin.names

    @property
    def num_inputs(self) -> int:
        return self.origin.num_inputs

    @property
    def modelled_levels(self) -> range:
        return self.origin.modelled_levels

    @property
    def device(self) -> torch.device:
        return self.origin.device

    def output_axis(self, level: int) -> bool:
        return self.origin.output_axis(level)

    def outside_runs(self, x: Tensor, level: int) -> Tensor:
        """The region is the fitted model's, from which the hyperparameters come."""
        found = self.origin.outside_runs(x, level)
        return found.expand(torch.broadcast_shapes(found.shape, (*self.batch_shape, 1)))

    def spanning_points(self, count: int) -> Tensor:
        return self.origin.spanning_points(count)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        if (device := fn(torch.empty(0, device=self.device)).device) != self.device:
            raise OptionError(
                f"This model stays with the fitted one that it was made from. Move that to {device} first, "
                "and then condition it or take its outputs."
            )
        return self


class OutputSubset(Derived):
    """Some of a model's outputs."""

    def __init__(self, origin: MomentModel, outputs: list[int]) -> None:
        super().__init__(origin)
        known = range(origin.num_outputs)
        if not outputs or not set(outputs) <= set(known):
            raise OptionError(f"Choose among the outputs 0 to {origin.num_outputs - 1}, not {outputs}.")
        called = origin.names.outputs_or_numbers(len(known))
        self._outputs = outputs
        self.names = replace(origin.names, outputs=tuple(called[at] for at in outputs))

    @property
    def batch_shape(self) -> torch.Size:
        return self.origin.batch_shape

    @property
    def num_outputs(self) -> int:
        return len(self._outputs)

    def top_inputs(self) -> Tensor | None:
        return self.origin.top_inputs()

    def up_to(self, level: int) -> MomentModel:
        lower = self.origin.up_to(level)
        return self if lower is self.origin else OutputSubset(lower, self._outputs)

    def moments(self, X: Tensor) -> Moments:
        return _Chosen(self.origin.moments(X), self._outputs)

    def predictive(self, x: Tensor, level: int, noise: bool) -> Prediction:
        return self.origin.predictive(x, level, noise)[..., self._outputs]


class _Chosen:
    """Implements `Moments`, for some of the outputs."""

    def __init__(self, whole: Moments, outputs: list[int]) -> None:
        self.whole, self._outputs = whole, outputs
        self.mean, self.variance, self.noise = (
            part.expand_as(whole.mean)[..., outputs, :] for part in (whole.mean, whole.variance, whole.noise)
        )

    def covariance(self, other: Moments) -> Tensor:
        assert isinstance(other, _Chosen)
        return self.whole.covariance(other.whole)[..., self._outputs, :, :]


class Conditioned(Derived):
    """The Gaussian with a fitted model's moments, given further runs. Nothing is estimated again.

    Attributes:
        origin: the fitted model.
        observations: all runs added to it.
    """

    observations: Observations

    def __init__(self, model: MomentModel, observations: Observations) -> None:
        if isinstance(model, Conditioned):
            observations = Observations(*map(_join_rows, model.observations, observations))
            model = model.origin
        super().__init__(model)
        self.observations = observations
        self._seen = seen = model.moments(observations.x)
        noise = torch.where(observations.noise.mT.isnan(), seen.noise, observations.noise.mT)
        self._factor = noisy_factor(seen, noise)
        residual = observations.y.mT - seen.mean
        self._whitened_residual = whiten(self._factor, residual.unsqueeze(-2)).squeeze(-2)

    @property
    def batch_shape(self) -> torch.Size:
        return self._whitened_residual.shape[:-2]

    @property
    def num_outputs(self) -> int:
        return self.origin.num_outputs

    def top_inputs(self) -> Tensor | None:
        added, fitted = self.observations.x, self.origin.top_inputs()
        if fitted is None or self.batch_shape:  # BoTorch refuses a batch that has the attribute
            return None
        return torch.cat([fitted, added[added[:, -1] == self.modelled_levels[-1], :-1].detach()])

    def moments(self, X: Tensor) -> Moments:
        before = self.origin.moments(X)
        if _broadcast(before.mean.shape[:-2], self.batch_shape) is None:
            raise DataError(
                f"X's leading dimensions {tuple(before.mean.shape[:-2])} do not match the model's batch "
                f"shape {tuple(self.batch_shape)}. Give X that batch shape, or none."
            )
        return _Updated(before, whiten(self._factor, before.covariance(self._seen)), self._whitened_residual)

    def up_to(self, level: int) -> MomentModel:
        if (lower := self.origin.up_to(level)) is self.origin:
            return self
        x, y, noise = self.observations
        above = x[..., -1:] > level
        x = torch.cat([x[..., :-1], x[..., -1:].clamp_max(level)], -1)
        return Conditioned(lower, Observations(x, y, torch.where(above, _ENDLESS, noise)))

    def predictive(self, x: Tensor, level: int, noise: bool) -> Prediction:
        moments = self.up_to(level).moments(at_level(x, level))
        parts = moments.mean, moments.variance + moments.noise * noise
        mean, variance = (self.like_y(part.mT, level) for part in parts)
        return Prediction(mean.new_ones(()), mean[None], variance[None])


class _Updated:
    """Implements `Moments`, by Rasmussen and Williams (2.23) and (2.24) with the posterior as the prior."""

    def __init__(self, before: Moments, gain: Tensor, residual: Tensor) -> None:
        self.before, self.gain = before, gain
        self.mean = before.mean + matvec(gain, residual)
        rounding = before.variance * torch.finfo(gain.dtype).eps
        self.variance = torch.maximum(before.variance - gain.square().sum(-1), rounding).expand_as(self.mean)
        self.noise = before.noise.expand_as(self.mean)

    def covariance(self, other: Moments) -> Tensor:
        assert isinstance(other, _Updated)
        return self.before.covariance(other.before) - self.gain @ other.gain.mT


def noisy_factor(moments: Moments, noise: Tensor) -> Tensor:
    """Return the Cholesky factor of new runs' covariance. Any jitter is relative to each run's variance."""
    std = (moments.variance + noise).clamp_min(torch.finfo(noise.dtype).tiny).sqrt()
    correlation = (moments.covariance(moments) / outer(std, std)).clamp(-1, 1)
    correlation = add_diagonal(correlation, 1 - correlation.diagonal(dim1=-2, dim2=-1))
    return std.unsqueeze(-1) * safe_cholesky(correlation)


def whiten(factor: Tensor, rows: Tensor) -> Tensor:
    """Return L⁻¹r for each row r, with batch shapes that broadcast."""
    batch = torch.broadcast_shapes(factor.shape[:-2], rows.shape[:-2])
    return solve_rows(factor, rows.expand(*batch, *rows.shape[-2:]))


def _broadcast(*shapes: torch.Size) -> torch.Size | None:
    """Return the shape that these broadcast to, if they do."""
    try:
        return torch.broadcast_shapes(*shapes)
    except RuntimeError:
        return None


def _join_rows(first: Tensor, second: Tensor) -> Tensor:
    batch = torch.broadcast_shapes(first.shape[:-2], second.shape[:-2])
    return torch.cat([part.expand(*batch, *part.shape[-2:]) for part in (first, second)], -2)
