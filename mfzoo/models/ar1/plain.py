"""One level of `ar1` as a plain GPyTorch model."""

from botorch.models.model import Model
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.gp.named_kernels import KernelName, scaled_kernel
from mfzoo.gp.plain.priors import add_prior, trainable
from mfzoo.gp.plain.stacked import StackedGP
from mfzoo.gp.plain.units import StandardisedKernel, StandardisedMean
from mfzoo.inference import priors
from mfzoo.inference.priors import Prior
from mfzoo.kernels import AutoregressiveKernel, AutoregressiveMean


class AutoregressiveGP(StackedGP):
    """One level of `ar1`, with a constant ρ, as a GPyTorch `ExactGP` and a BoTorch model, for you to train.

    The model is that of N. Baillie, B. Kerleguer, C. Feau, J. Garnier, *Efficient multi-fidelity Gaussian
    process regression for noisy outputs and non-nested experimental designs*. The lower level's uncertainty
    is in its likelihood and its predictions. `covar_module` is an `AutoregressiveKernel`, with ρ as its
    `rho`.

    Args:
        train_X: `(*batch, n, d)` inputs of this level's runs.
        train_Y: `(*batch, n, 1)` outputs.
        train_Yvar: `(*batch, n, 1)` known noise variances. By default the noise is learned.
        outcome_transform: as for `SingleTaskGP`. None is needed, since the model scales the runs itself.
        input_transform: likewise. Lower models get the inputs without it.
        lower: any fitted BoTorch GP of the level below, which is left as it is.
        kernel: a name, as in the zoo, or an unbatched GPyTorch kernel to copy, for the discrepancy. It sees
            the inputs scaled to a cube of side 1, and outputs of unit variance.

    Raises:
        DataError: if the runs are not tensors of these shapes, or `lower` has another batch shape.

    Example:
        >>> gp = AutoregressiveGP(X_top, Y_top, lower=gp_low)
        >>> fit_gpytorch_mll(ExactMarginalLogLikelihood(gp.likelihood, gp))
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        outcome_transform: OutcomeTransform | None = None,
        input_transform: InputTransform | None = None,
        *,
        lower: Model,
        kernel: KernelName | Kernel = "gaussian",
    ) -> None:
        super().__init__(train_X, train_Y, train_Yvar, outcome_transform)
        x, outputs = self.transformed_runs()
        level, below = self.below(lower, x)
        inputs = self.scaling_after(input_transform)
        width = inputs.scale.shape[-1]

        def prior_of(name: str) -> Prior | None:
            return priors.DISCREPANCY if name == "raw_outputscale" else priors.usual(name, width)

        own = trainable(scaled_kernel(kernel, width), prior_of, x.shape[:-2])
        discrepancy = StandardisedKernel(own, inputs, outputs.scale, input_transform)
        covariance = AutoregressiveKernel(level, discrepancy, (outputs.scale / below.scale)[..., 0])
        add_prior(covariance, "raw_rho", priors.RHO)
        self.set_prior(
            AutoregressiveMean(covariance, StandardisedMean(outputs), below.shift[..., 0]), covariance
        )
