"""A plain GP of one level alone."""

from functools import partial

from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import input_scaling
from mfzoo.gp.named_kernels import scaled_kernel
from mfzoo.gp.plain.base import PlainGP, check_runs
from mfzoo.gp.plain.priors import trainable
from mfzoo.gp.plain.units import StandardisedKernel, StandardisedMean
from mfzoo.inference import priors


class LowestGP(PlainGP):
    """Kriging with the zoo's priors, for the lowest level of a `GPModule`.

    `SingleTaskGP` keeps its noise above a ten-thousandth of the variance, which blurs a deterministic code.
    """

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None = None,
        *,
        kernel: str | Kernel = "gaussian",
    ) -> None:
        check_runs(train_X, train_Y, train_Yvar)
        super().__init__(train_X, train_Y, train_Yvar, 1, None, None)
        x, outputs = self.transformed_runs()
        own = trainable(
            scaled_kernel(kernel, x.shape[-1]), partial(priors.usual, inputs=x.shape[-1]), x.shape[:-2]
        )
        self.set_prior(StandardisedMean(outputs), StandardisedKernel(own, input_scaling(x), outputs.scale))
