"""A plain GP of one level, whose prior stands on fitted models of the levels below."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NoReturn

import torch
from botorch.models.model import Model
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from botorch.sampling.pathwise.prior_samplers import DrawKernelFeaturePaths
from torch import Tensor

from mfzoo.data.scaling import FLAT, Affine, input_scaling
from mfzoo.errors import DataError, OptionError
from mfzoo.gp.feature import feature_prior
from mfzoo.gp.plain.base import PlainGP, check_runs
from mfzoo.gp.plain.priors import trainable
from mfzoo.gp.plain.units import AugmentedKernel, StandardisedMean
from mfzoo.inference.linalg import diagonal
from mfzoo.kernels.features import FeatureKernel
from mfzoo.kernels.lower import LowerLevel


class StackedGP(PlainGP):
    """One level and one output."""

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None,
        outcome_transform: OutcomeTransform | None,
        input_transform: InputTransform | None,
    ) -> None:
        check_runs(train_X, train_Y, train_Yvar)
        if train_Y.shape[-1] > 1:
            raise DataError(
                f"{type(self).__name__} takes one output, and train_Y has {train_Y.shape[-1]}. Build one for "
                "each, and join them in a ModelListGP."
            )
        super().__init__(train_X, train_Y, train_Yvar, 1, outcome_transform, input_transform)

    def below(self, model: Model, x: Tensor) -> tuple[LowerLevel, Affine]:
        """Return a lower level, with its `(*batch, 1)` mean and standard deviation over the runs `x`."""
        level = LowerLevel(model, getattr(self, "input_transform", None))
        means, covariance = level(x)
        if means.shape != x.shape[:-1]:
            raise DataError(
                f"The lower model has the batch shape {tuple(means.shape[:-1])}, and train_X "
                f"{tuple(x.shape[:-2])}. Expand train_X and train_Y to it."
            )
        mean = means.mean(-1, keepdim=True)
        std = ((means - mean).square() + diagonal(covariance).clamp_min(0)).mean(-1, keepdim=True).sqrt()
        return level, Affine(mean, torch.where(std > FLAT * mean.abs(), std, 1.0))

    def set_feature_prior(self, lower: Sequence[Model], build: Callable[[int], FeatureKernel]) -> None:
        """Take the lower levels' means as features. `build` gives the kernel, from the number of inputs."""
        x, outputs = self.transformed_runs()
        levels, scalings = zip(*(self.below(model, x) for model in lower), strict=True)
        columns = [
            input_scaling(x),
            *(Affine(shift[..., None], scale[..., None]) for shift, scale in scalings),
        ]
        inputs, kernel = (
            Affine(*(torch.cat(part, -1) for part in zip(*columns, strict=True))),
            build(x.shape[-1]),
        )
        trainable(kernel, partial(feature_prior, kernel=kernel, inputs=x.shape[-1]), x.shape[:-2])
        self.set_prior(StandardisedMean(outputs), AugmentedKernel(kernel, inputs, outputs.scale, levels))


@DrawKernelFeaturePaths.register(StackedGP)
def _no_paths(model: StackedGP, **arguments: Any) -> NoReturn:
    raise OptionError(
        f"{type(model).__name__} has no pathwise samples, since its kernel is not stationary. Use "
        "posterior(X).rsample() at a set of points, or CokrigingGP or ResidualSharedGP."
    )
