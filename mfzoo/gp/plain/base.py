"""An `ExactGP` that is built as BoTorch's `SingleTaskGP` is, and has a noise for each level."""

import warnings
from typing import Any, Self

import torch
from botorch.exceptions import BotorchTensorDimensionError, InputDataError
from botorch.fit import _fit_fallback
from botorch.models.gpytorch import BatchedMultiOutputGPyTorchModel
from botorch.models.model import FantasizeMixin
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from gpytorch.distributions import MultivariateNormal
from gpytorch.kernels import Kernel
from gpytorch.likelihoods import FixedNoiseGaussianLikelihood
from gpytorch.means import Mean
from gpytorch.models import ExactGP
from torch import Tensor

from mfzoo.data.levels import as_tensor
from mfzoo.data.scaling import Affine
from mfzoo.errors import DataError, MfzooWarning
from mfzoo.gp.plain.fitting import minimise_to_rounding
from mfzoo.gp.plain.likelihood import AtInputs, GivenNoiseLikelihood, LevelLikelihood
from mfzoo.gp.plain.units import by_level, level_means, level_scaling
from mfzoo.kernels.joint import level_indicators
from mfzoo.kernels.lower import same_values, state_of
from mfzoo.wording import counted

_FEWEST_RUNS = 3


class PlainGP(BatchedMultiOutputGPyTorchModel, ExactGP, FantasizeMixin):
    """Holds the runs, the transforms and the likelihood. A subclass then gives it its prior by `set_prior`.

    Attributes:
        levels: how many have runs in it. With more than one, the last column of the inputs is their index.
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None,
        levels: int,
        outcome_transform: OutcomeTransform | None,
        input_transform: InputTransform | None,
    ) -> None:
        with torch.no_grad():
            x = self.transform_inputs(train_X, input_transform)
        if outcome_transform is not None:
            train_Y, train_Yvar = outcome_transform.train()(train_Y, train_Yvar, X=x)
        self._set_dimensions(train_X, train_Y)
        train_Yvar = None if train_Yvar is None else train_Yvar.expand_as(train_Y)
        inputs, y, variances = self._transform_tensor_args(train_X, train_Y, train_Yvar)
        unit = level_scaling(y, inputs, levels).scale.square()
        likelihood = (
            LevelLikelihood(unit)
            if variances is None
            else GivenNoiseLikelihood(variances, by_level(unit, inputs))
        )
        ExactGP.__init__(self, inputs, y, likelihood)
        self.levels, self._columns = levels, train_X.shape[-1]
        self._conditioned_on: tuple[bool, Tensor] | None = None
        fewest = y.shape[-1] if levels == 1 else int(level_indicators(x, levels).sum(-2).min())
        if fewest < _FEWEST_RUNS:
            message = (
                f"A level has {counted(fewest, 'run')}, too few for a point estimate, so the intervals will "
                "be far too narrow. mfzoo.fit averages over the hyperparameters."
            )
            warnings.warn(message, MfzooWarning, stacklevel=4)
        if outcome_transform is not None:
            self.outcome_transform = outcome_transform
        if input_transform is not None:
            self.input_transform = input_transform

    @torch.no_grad()
    def transformed_runs(self) -> tuple[Tensor, Affine]:
        """Return the inputs that the prior gets at the runs, and the scaling of each level's targets."""
        x = self.transform_inputs(self.train_inputs[0])
        return x, level_scaling(self.train_targets, x, self.levels)

    def set_prior(self, mean: Mean, kernel: Kernel) -> None:
        self.mean_module, self.covar_module = mean, kernel
        self.to(self.train_targets)

    def forward(self, x: Tensor) -> MultivariateNormal:
        """Return the prior. In eval mode, as for any BoTorch model, `x` has been transformed already."""
        x = self.transform_inputs(x) if self.training else x
        prior = AtInputs(self.mean_module(x), self.covar_module(x))
        prior.inputs = (x,)
        return prior

    def __call__(self, x: Tensor, **kwargs: Any) -> MultivariateNormal:
        if self.training:
            return super().__call__(x, **kwargs)
        self._drop_stale_cache()
        posterior = super().__call__(x, **kwargs)
        posterior.inputs = (x.unsqueeze(-1) if x.ndim == 1 else x,)
        if isinstance(self.likelihood, FixedNoiseGaussianLikelihood):
            posterior.noise = self._given_noise_at(*posterior.inputs).expand_as(posterior.mean)
        return posterior

    def custom_fit(self, **arguments: Any) -> Any:
        """Fit as `fit_gpytorch_mll` otherwise would, which calls this."""
        return _fit_fallback(**{"optimizer": minimise_to_rounding} | arguments)

    def posterior(self, X: Tensor, *args: Any, **kwargs: Any) -> Any:
        if X.shape[-1] != self._columns:
            level = ", with the level's index last" if self.levels > 1 else ""
            raise DataError(f"X has {X.shape[-1]} columns, but this GP takes {self._columns}{level}.")
        return super().posterior(X, *args, **kwargs)

    def fantasize(
        self, X: Tensor, sampler: Any, observation_noise: Tensor | None = None, **kwargs: Any
    ) -> Self:
        if observation_noise is None and isinstance(self.likelihood, FixedNoiseGaussianLikelihood):
            noise = self._given_noise_at(X.unsqueeze(-3) if self.num_outputs > 1 else X)
            observation_noise = noise.mT if self.num_outputs > 1 else noise.unsqueeze(-1)
        return super().fantasize(X, sampler, observation_noise, **kwargs)

    def _apply_noise(
        self, X: Tensor, mvn: MultivariateNormal, observation_noise: bool | Tensor = False
    ) -> MultivariateNormal:
        if observation_noise is True and isinstance(self.likelihood, FixedNoiseGaussianLikelihood):
            return self.likelihood(mvn, X)
        return super()._apply_noise(X, mvn, observation_noise)

    def _given_noise_at(self, x: Tensor) -> Tensor:
        """A new run has the mean of its own level's given variances, and not that of all levels'."""
        return by_level(level_means(self.likelihood.noise, self.train_inputs[0], self.levels), x)

    def _drop_stale_cache(self) -> None:
        """GPyTorch's cache outlives a change of a hyperparameter or a level below, and inference mode."""
        before, now = self._conditioned_on, (torch.is_inference_mode_enabled(), state_of(self))
        if before is not None and (before[0] != now[0] or not same_values(before[1], now[1])):
            self.prediction_strategy = None
        self._conditioned_on = now


def check_runs(train_X: Any, train_Y: Any, train_Yvar: Any) -> None:
    """Refuse runs that are not finite tensors in BoTorch's shapes."""
    given = {"train_X": train_X, "train_Y": train_Y}
    if train_Yvar is not None:
        given["train_Yvar"] = train_Yvar
    for name, values in given.items():
        if not isinstance(values, Tensor) or not values.is_floating_point():
            raise DataError(
                f"{name} must be a tensor of floats, as from torch.tensor(values, dtype=torch.float64)."
            )
        as_tensor(values, name)
    if train_X.ndim < 2 or train_X.shape[:-1] != train_Y.shape[:-1] or not train_X.numel():
        raise DataError(
            f"train_X is {tuple(train_X.shape)} and train_Y is {tuple(train_Y.shape)}. Give (*batch, n, d) "
            "and (*batch, n, m), with a last axis even for one output."
        )
    try:
        PlainGP._validate_tensor_args(train_X, train_Y, train_Yvar)
    except (BotorchTensorDimensionError, InputDataError) as error:
        raise DataError(str(error)) from None
