"""One level of `hyperkriging` as a plain GPyTorch model."""

from collections.abc import Sequence
from functools import partial

from botorch.models.model import Model
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from gpytorch.kernels import Kernel
from torch import Tensor, nn

from mfzoo.errors import OptionError
from mfzoo.gp.named_kernels import KernelName
from mfzoo.gp.plain.stacked import StackedGP
from mfzoo.models.hyperkriging.model import product_kernel


class HyperkrigingGP(StackedGP):
    """One level of `hyperkriging` as a GPyTorch `ExactGP` and a BoTorch model, for you to train.

    The model is that of A. Rex, *Hyperkriging: non-Markovian multi-fidelity regression*. As there, it takes
    the lower levels' means as known, so its intervals are too narrow where those levels are uncertain.
    `covar_module.base_kernel` is a `HyperkrigingKernel`.

    Args:
        train_X: `(*batch, n, d)` inputs of this level's runs.
        train_Y: `(*batch, n, 1)` outputs.
        train_Yvar: `(*batch, n, 1)` known noise variances. By default the noise is learned.
        outcome_transform: as for `SingleTaskGP`. None is needed, since the model scales the runs itself.
        input_transform: likewise. Lower models get the inputs without it.
        lower: any fitted BoTorch GPs, one for each level below. They are left as they are.
        kernel: a name, as in the zoo, or an unbatched GPyTorch kernel to copy for each process. It sees the
            inputs scaled to a cube of side 1, and outputs of unit variance.
        discrepancy: add a kernel on the inputs alone. Rex has none.

    Raises:
        DataError: if the runs are not tensors of these shapes, or `lower` has another batch shape.

    Example:
        >>> gp = HyperkrigingGP(X_top, Y_top, lower=[gp_low])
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
        lower: Model | Sequence[Model],
        kernel: KernelName | Kernel = "gaussian",
        discrepancy: bool = False,
    ) -> None:
        super().__init__(train_X, train_Y, train_Yvar, outcome_transform)
        if not (models := list(lower) if isinstance(lower, Sequence | nn.ModuleList) else [lower]):
            raise OptionError("lower is empty. Give a fitted model for each level below.")
        self.set_feature_prior(
            models, partial(product_kernel, kernel, discrepancy, len(models)), input_transform
        )
