"""A plain GP of one level, whose prior stands on fitted models of the levels below."""

from collections.abc import Callable, Sequence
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
from mfzoo.inference import priors
from mfzoo.inference.linalg import diagonal
from mfzoo.inference.priors import Prior
from mfzoo.kernels.features import FeatureKernel
from mfzoo.kernels.lower import LowerLevel


class StackedGP(PlainGP):
    """One level and one output.

    The lower models need the inputs as they were given, and a transform cannot always be undone. So an input
    transform is part of the kernel here, and not BoTorch's attribute of the model.
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None,
        outcome_transform: OutcomeTransform | None,
    ) -> None:
        check_runs(train_X, train_Y, train_Yvar)
        if train_Y.shape[-1] > 1:
            raise DataError(
                f"{type(self).__name__} takes one output, and train_Y has {train_Y.shape[-1]}. Build one for "
                "each, and join them in a ModelListGP."
            )
        super().__init__(train_X, train_Y, train_Yvar, 1, outcome_transform, None)

    def below(self, model: Model, x: Tensor) -> tuple[LowerLevel, Affine]:
        """Return a lower level, with its `(*batch, 1)` mean and standard deviation over the runs `x`."""
        level = LowerLevel(model)
        means, covariance = level(x)
        if means.shape != x.shape[:-1]:
            raise DataError(
                f"The lower model has the batch shape {tuple(means.shape[:-1])}, and train_X "
                f"{tuple(x.shape[:-2])}. Expand train_X and train_Y to it."
            )
        mean = means.mean(-1, keepdim=True)
        std = ((means - mean).square() + diagonal(covariance).clamp_min(0)).mean(-1, keepdim=True).sqrt()
        return level, Affine(mean, torch.where(std > FLAT * mean.abs(), std, 1.0))

    @torch.no_grad()
    def scaling_after(self, transform: InputTransform | None) -> Affine:
        """Return the scaling of the runs' inputs, once transformed."""
        (x,) = self.train_inputs
        if transform is not None and transform.is_one_to_many:
            raise OptionError(
                f"{type(self).__name__} takes no input transform that makes several points of one."
            )
        return input_scaling(x if transform is None else transform.to(x)(x))

    def set_feature_prior(
        self, lower: Sequence[Model], build: Callable[[int], FeatureKernel], transform: InputTransform | None
    ) -> None:
        """Take the lower levels' means as features. `build` gives the kernel, from the number of inputs."""
        x, outputs = self.transformed_runs()
        levels, scalings = zip(*(self.below(model, x) for model in lower), strict=True)
        own = self.scaling_after(transform)
        features = (Affine(*(part[..., None] for part in each)) for each in scalings)
        inputs = Affine(*(torch.cat(part, -1) for part in zip(own, *features, strict=True)))
        width = own.scale.shape[-1]
        kernel = build(width)

        def prior_of(name: str) -> Prior | None:
            # A mode, unlike an average, ignores the long tail in which the inputs hardly matter to the link.
            modulates = name.startswith("input_kernel") and name.endswith("raw_lengthscale")
            return priors.modulation(width) if modulates else feature_prior(name, kernel, width)

        trainable(kernel, prior_of, x.shape[:-2])
        self.set_prior(
            StandardisedMean(outputs), AugmentedKernel(kernel, inputs, outputs.scale, transform, lower=levels)
        )


@DrawKernelFeaturePaths.register(StackedGP)
def _no_paths(model: StackedGP, **arguments: Any) -> NoReturn:
    raise OptionError(
        f"{type(model).__name__} has no pathwise samples, since its kernel is not stationary. Use "
        "posterior(X).rsample() at a set of points, or CokrigingGP or ResidualSharedGP."
    )
