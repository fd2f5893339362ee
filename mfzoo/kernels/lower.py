"""The posterior of a fitted model, for the prior of a level above it."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Self

import torch
from botorch.exceptions import BotorchTensorDimensionError
from botorch.models.model import Model
from botorch.posteriors import GPyTorchPosterior
from botorch.posteriors.fully_bayesian import GaussianMixturePosterior
from gpytorch.models import ExactGP
from torch import Tensor, nn

from mfzoo.errors import DataError, OptionError


class LowerLevel(nn.Module):
    """A BoTorch model of one output, which the model above reads and does not own.

    It is no submodule, so its parameters are not trained, saved or put in training mode with those above.
    It does follow them to another device. If it is fitted again, the level above sees that.

    Args:
        model: fitted.
    """

    model: Model

    def __init__(self, model: Model) -> None:
        super().__init__()
        if not isinstance(model, Model):
            raise OptionError(f"lower must be a fitted BoTorch model, not a {type(model).__name__}.")
        if model.num_outputs != 1:
            raise OptionError(
                f"lower has {model.num_outputs} outputs. Give one of them, as by lower.subset_output([0])."
            )
        self.__dict__["model"] = model
        self._state: Tensor | None = None
        self._remembered: tuple[Tensor, Tensor, Tensor] | None = None

    def forward(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the `(..., q)` mean and `(..., q, q)` covariance at `(..., q, d)` points.

        The last result is kept, since each step of training asks for that at the runs again.
        """
        self._forget_if_changed()
        if x.requires_grad and torch.is_grad_enabled():
            return self._moments(x)
        if self._remembered is None or not same_values(self._remembered[0], x):
            with torch.inference_mode(False), torch.no_grad():  # so that a later gradient may use it
                kept = x.detach().clone()
                self._remembered = kept, *self._moments(kept)
        return self._remembered[1:]

    def _moments(self, x: Tensor) -> tuple[Tensor, Tensor]:
        with _frozen(self.model):
            try:
                posterior = self.model.posterior(x)
            except (RuntimeError, IndexError, BotorchTensorDimensionError) as error:
                raise DataError(
                    f"The lower model fails on inputs of shape {tuple(x.shape)} and type {x.dtype}: {error} "
                    "It must take the same columns, type and batch shape as the level above."
                ) from error
            if isinstance(posterior, GaussianMixturePosterior):
                mean, covariance = posterior.mixture_mean, posterior.mixture_covariance_matrix
            elif isinstance(posterior, GPyTorchPosterior):
                mean, covariance = posterior.mean, posterior.distribution.covariance_matrix
            else:
                raise OptionError(
                    f"The lower model's posterior is a {type(posterior).__name__}, and must be Gaussian. "
                    "Transform its outputs yourself, in place of a nonlinear outcome_transform."
                )
        return mean.squeeze(-1).to(x.dtype), covariance.to(x.dtype)

    def _forget_if_changed(self) -> None:
        state = state_of(self)
        if self._state is not None and not same_values(self._state, state):
            self._remembered = None
            for part in self.model.modules():
                if isinstance(part, ExactGP):
                    part.prediction_strategy = None
        self._state = state

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        self.model._apply(fn)
        self._remembered = None
        return self


@torch.no_grad()
def state_of(module: nn.Module) -> Tensor:
    """Return, as one vector, all the numbers on which a module and the levels below it depend."""
    return torch.cat([tensor.flatten().double() for tensor in _tensors(module)]).nan_to_num()


def same_values(first: Tensor, second: Tensor) -> bool:
    return (first.device, first.dtype) == (second.device, second.dtype) and torch.equal(first, second)


def _tensors(module: nn.Module) -> Iterator[Tensor]:
    yield from module.parameters()
    yield from (buffer for buffer in module.buffers() if buffer.is_floating_point())
    for lower in (part.model for part in module.modules() if isinstance(part, LowerLevel)):
        yield from _tensors(lower.eval())  # an input transform changes the stored inputs with the mode
        for gp in (part for part in lower.modules() if isinstance(part, ExactGP)):
            yield from (*gp.train_inputs, gp.train_targets)


@contextmanager
def _frozen(model: nn.Module) -> Iterator[None]:
    """Let a gradient pass through a model to its inputs, and leave none on its parameters."""
    learned = [parameter for parameter in model.parameters() if parameter.requires_grad]
    for parameter in learned:
        parameter.requires_grad_(False)
    try:
        yield
    finally:
        for parameter in learned:
            parameter.requires_grad_(True)
