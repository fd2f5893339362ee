"""`nargp`: the nonlinear autoregressive GP of Perdikaris et al.

    fₗ(x) = gₗ(x, fₗ₋₁(x)),    gₗ ~ GP with the kernel k_x(x, x') k_f(f, f') + k_δ(x, x')

`NARGPKernel`, in `kernels/features.py`, is that kernel. `gp/feature.py` fits gₗ at the posterior mean of the
level below, and `gp/propagation.py` integrates its prediction over that level's uncertainty.
"""

from dataclasses import dataclass
from functools import partial

from botorch.models.model import Model
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.gp.named_kernels import KernelName, feature_kernel, scaled_kernel
from mfzoo.gp.plain.stacked import StackedGP
from mfzoo.kernels import NARGPKernel
from mfzoo.models.families.docstrings import with_all_options
from mfzoo.models.families.features import FeatureModel


@with_all_options
@dataclass(kw_only=True, eq=False)
class NARGP(FeatureModel):
    """The nonlinear autoregressive GP: each level is a GP on the inputs and the value of the level below.

        fₗ(x) = gₗ(x, fₗ₋₁(x)),    gₗ ~ GP with the kernel k_x(x, x') k_f(f, f') + k_δ(x, x')

    The settings in Rex are `estimator="ml", trend="none", propagate=False`.

    References:
        P. Perdikaris, M. Raissi, A. Damianou, N. D. Lawrence, G. E. Karniadakis. *Nonlinear information
        fusion algorithms for data-efficient multi-fidelity modelling*. Proceedings of the Royal Society A
        473, 2017.

    Example:
        >>> model = mfzoo.fit(levels, NARGP(propagate=False))
    """

    name = "nargp"

    def level_kernel(self, level: int) -> NARGPKernel:
        return _kernel(self.kernel, self.discrepancy, self.data.width)


class NonlinearAutoregressiveGP(StackedGP):
    """One level of `nargp` as a GPyTorch `ExactGP` and a BoTorch model, for you to train.

    The model is that of P. Perdikaris, M. Raissi, A. Damianou, N. D. Lawrence and G. E. Karniadakis,
    *Nonlinear information fusion algorithms for data-efficient multi-fidelity modelling*, Proc. R. Soc. A 473
    (2017). It takes the lower level's mean as known, as `nargp` does with `propagate=False`, so its intervals
    are too narrow where that level is uncertain. `covar_module.base_kernel` is a `NARGPKernel`.

    Args:
        train_X: `(*batch, n, d)` inputs of this level's runs.
        train_Y: `(*batch, n, 1)` outputs.
        train_Yvar: `(*batch, n, 1)` known noise variances. By default the noise is learned.
        outcome_transform: as for `SingleTaskGP`. None is needed, since the model scales the runs itself.
        input_transform: likewise. Lower models get the inputs without it.
        lower: any fitted BoTorch GP of the level below, which is left as it is.
        kernel: a name, as in the zoo, or an unbatched GPyTorch kernel to copy for each process. It sees the
            inputs scaled to a cube of side 1, and outputs of unit variance.
        discrepancy: add a kernel on the inputs alone.

    Raises:
        DataError: if the runs are not tensors of these shapes, or `lower` has another batch shape.

    Example:
        >>> gp = NonlinearAutoregressiveGP(X_top, Y_top, lower=gp_low)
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
        discrepancy: bool = True,
    ) -> None:
        super().__init__(train_X, train_Y, train_Yvar, outcome_transform)
        self.set_feature_prior([lower], partial(_kernel, kernel, discrepancy), input_transform)


def _kernel(choice: str | Kernel, discrepancy: bool, inputs: int) -> NARGPKernel:
    added = scaled_kernel(choice, inputs) if discrepancy else None
    return NARGPKernel(scaled_kernel(choice, inputs), feature_kernel(choice, 1), added)
