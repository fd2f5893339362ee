"""`residual-shared`: the multi-fidelity GP of Liu, Ong, Cai and Wang.

    fₜ(x) = aₜ u_T(x) + ρ u_R(x) + (1 − ρ) uₜ(x)                                        (34)
    cov(fₜ(x), fₛ(x')) = A[t, s] k_T(x, x') + ρ² k_R(x, x') + [t = s] (1 − ρ)² kₜ(x, x')    (36), (37)
    ρ̄² = ρ² / (ρ² + (1 − ρ)²)                                                           (33)

`ResidualSharedKernel`, in `kernels/joint.py`, holds all three, with u_T as its `trend`, u_R as `shared` and
the uₜ as `own`. `gp/joint.py` puts all runs in one GP with it. This file gives the priors.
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
from mfzoo.gp.named_kernels import KernelName, base_kernel, scaled_kernel
from mfzoo.gp.plain.joint import JointGP
from mfzoo.inference import priors
from mfzoo.inference.estimators import Estimator
from mfzoo.kernels import MultitaskKernel, ResidualSharedKernel
from mfzoo.models.families.docstrings import with_all_options
from mfzoo.models.families.joint import JointModel
from mfzoo.models.multitask import MULTITASK_PRIORS, describe_multitask


@with_all_options
@dataclass(kw_only=True, eq=False)
class ResidualShared(JointModel):
    """Each level is a global trend, plus ρ times a shared residual, plus 1 − ρ times a residual of its own.

        cov(fₜ(x), fₛ(x')) = A[t, s] k_T(x, x') + ρ² k_R(x, x') + [t = s] (1 − ρ)² kₜ(x, x')

    In the paper each residual has a variance of its own, against which any ρ can be traded. Here the shared
    residual and the top level's own have the same one. That loses no covariance, and makes ρ̄² = ρ² / (ρ² +
    (1 − ρ)²) the summary's "shared share of the residual".

    The paper's settings are `estimator="ml", trend="none"`. Each start then finds another optimum. So unless
    `restarts` is given, a point estimate on up to 320 runs goes on by basin hopping, from 48 starts if it has
    over 12 hyperparameters.

    Args:
        rank: of the global trend's matrix between levels; full by default.

    References:
        H. Liu, Y.-S. Ong, J. Cai, Y. Wang. *Cope with diverse data structures in multi-fidelity modeling: a
        Gaussian process method*. Engineering Applications of Artificial Intelligence 67, 2018.

    Example:
        >>> model = mfzoo.fit(levels, ResidualShared(rank=1))
    """

    name = "residual-shared"

    rank: int | None = None

    def estimator_of(self, stage: int) -> Estimator:
        """Its three kinds of process can trade their parts, so the likelihood has dozens of optima."""
        return Estimator(self.estimator, self.restarts, self.samples, hopping=self.restarts is None)

    def joint_prior(self) -> JointPrior:
        return _prior(self.kernel, self.rank, self.data.width, self.num_levels)


class ResidualSharedGP(JointGP):
    """`residual-shared` as a GPyTorch `ExactGP` and a BoTorch model, for you to train.

    The model is that of H. Liu, Y.-S. Ong, J. Cai and Y. Wang, *Cope with diverse data structures in multi-
    fidelity modeling: a Gaussian process method*, Engineering Applications of Artificial Intelligence 67
    (2018). `covar_module.base_kernel` is a `ResidualSharedKernel`.

    Args:
        train_X: `(*batch, n, d + 1)` inputs, then the level's index: 0 for the cheapest, with no gaps.
        train_Y: `(*batch, n, m)` outputs, each of which gets hyperparameters of its own.
        train_Yvar: `(*batch, n, m)` known noise variances. By default a noise is learned for each level.
        outcome_transform: as for `SingleTaskGP`. None is needed, since the model scales the runs itself.
        input_transform: likewise. The level is kept as it is.
        kernel: a name, as in the zoo, or an unbatched GPyTorch kernel to copy for each process. It sees the
            inputs scaled to a cube of side 1, and outputs of unit variance.
        rank: of the global trend's matrix between levels; full by default.

    Raises:
        DataError: if the runs are not tensors of these shapes, or a level has none.

    Example:
        >>> gp = ResidualSharedGP(train_X, train_Y)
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
        rank: int | None = None,
    ) -> None:
        prior = partial(_prior, kernel, rank)
        super().__init__(train_X, train_Y, train_Yvar, prior, outcome_transform, input_transform)


def _prior(choice: str | Kernel, rank: int | None, inputs: int, levels: int) -> JointPrior:
    trend = MultitaskKernel(scaled_kernel(choice, inputs), levels, rank)
    own = [*(scaled_kernel(choice, inputs) for _ in range(levels - 1)), base_kernel(choice, inputs)]
    by_name = {f"trend.{name}": prior for name, prior in MULTITASK_PRIORS.items()}
    by_name |= {f"own.{level}.raw_outputscale": priors.RATIO for level in range(levels - 1)}
    by_name |= {"logit_rho": priors.around(0.0, 4.0), "log_residual_scale": priors.RESIDUAL}
    return JointPrior(ResidualSharedKernel(trend, base_kernel(choice, inputs), own), by_name, _describe)


def _describe(kernel: ResidualSharedKernel, inputs: Affine, outputs: Sequence[Affine]) -> Hyperparameters:
    level, unit = len(outputs) - 1, outputs[-1].scale
    found = describe_multitask(kernel.trend, inputs, outputs, "global trend")
    scale = (kernel.log_residual_scale / 2).exp()
    residuals = {
        "shared residual": (kernel.shared, kernel.rho),
        "own residual": (kernel.own[level], 1 - kernel.rho),
    }
    for role, (residual, weight) in residuals.items():
        part = {f"{role} std": unit[:, 0]} | describe_kernel(residual, inputs, unit, role)
        found |= part | {f"{role} std": part[f"{role} std"] * scale * weight}
    if level == kernel.levels - 1:
        found |= {"rho": kernel.rho, "shared share of the residual": kernel.shared_share}
    return found
