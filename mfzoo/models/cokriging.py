"""`cokriging`: the joint autoregressive model of Kennedy and O'Hagan, which is Liu's CoGP.

    f₀(x) = δ₀(x),    fₗ(x) = ρₗ fₗ₋₁(x) + δₗ(x),    with independent GPs δₗ

Each level also has a trend and a noise. `CokrigingKernel`, in `kernels/joint.py`, is the covariance that
follows, and `gp/joint.py` puts all runs in one GP with it. This file gives the priors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import Affine
from mfzoo.gp.hyperparameters import describe_kernel
from mfzoo.gp.joint import JointPrior
from mfzoo.gp.level import Hyperparameters
from mfzoo.gp.named_kernels import KernelName, scaled_kernel
from mfzoo.gp.plain.joint import JointGP
from mfzoo.inference import priors
from mfzoo.kernels import CokrigingKernel
from mfzoo.models.families.docstrings import with_all_options
from mfzoo.models.families.joint import JointModel


@with_all_options
@dataclass(kw_only=True, eq=False)
class Cokriging(JointModel):
    """Each level is ρ times the one below plus a discrepancy, with all levels in one likelihood.

        f₀(x) = δ₀(x),    fₗ(x) = ρₗ fₗ₋₁(x) + δₗ(x),    with independent GPs δₗ

    It is the CoGP of Liu et al., whose settings are `estimator="ml", trend="none"`.

    References:
        M. C. Kennedy, A. O'Hagan. *Predicting the output from a complex computer code when fast
        approximations are available*. Biometrika 87, 2000.

    Example:
        >>> model = mfzoo.fit(levels, Cokriging(kernel="matern52"))
    """

    name = "cokriging"

    def joint_prior(self) -> JointPrior:
        return _prior(self.kernel, self.data.width, self.num_levels)


class CokrigingGP(JointGP):
    """`cokriging` as a GPyTorch `ExactGP` and a BoTorch model, for you to train.

    The model is that of M. C. Kennedy and A. O'Hagan, *Predicting the output from a complex computer code
    when fast approximations are available*, Biometrika 87 (2000). `covar_module.base_kernel` is a
    `CokrigingKernel`.

    Args:
        train_X: `(*batch, n, d + 1)` inputs, then the level's index: 0 for the cheapest, with no gaps.
        train_Y: `(*batch, n, m)` outputs, each of which gets hyperparameters of its own.
        train_Yvar: `(*batch, n, m)` known noise variances. By default a noise is learned for each level.
        outcome_transform: as for `SingleTaskGP`. None is needed, since the model scales the runs itself.
        input_transform: likewise. The level is kept as it is.
        kernel: a name, as in the zoo, or an unbatched GPyTorch kernel to copy for each process. It sees the
            inputs scaled to a cube of side 1, and outputs of unit variance.

    Raises:
        DataError: if the runs are not tensors of these shapes, or a level has none.

    Example:
        >>> gp = CokrigingGP(train_X, train_Y)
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
        kernel: KernelName | Kernel = "gaussian",
    ) -> None:
        super().__init__(
            train_X, train_Y, train_Yvar, partial(_prior, kernel), outcome_transform, input_transform
        )


def _prior(choice: str | Kernel, inputs: int, levels: int) -> JointPrior:
    kernel = CokrigingKernel([scaled_kernel(choice, inputs) for _ in range(levels)])
    discrepancies = {f"kernels.{level}.raw_outputscale": priors.DISCREPANCY for level in range(1, levels)}
    return JointPrior(kernel, {"rho": priors.RHO} | discrepancies, _describe)


def _describe(kernel: CokrigingKernel, inputs: Affine, outputs: Sequence[Affine]) -> Hyperparameters:
    level, unit = len(outputs) - 1, outputs[-1].scale
    if level == 0:
        return describe_kernel(kernel.kernels[0], inputs, unit)
    rho = kernel.rho[..., level - 1] * (unit / outputs[-2].scale)[:, 0]
    return {"rho": rho} | describe_kernel(kernel.kernels[level], inputs, unit, "discrepancy")
