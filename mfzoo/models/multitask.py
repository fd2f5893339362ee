"""`multitask`: the symmetric multi-task GP of Bonilla et al., which is Liu's MTGP.

    cov(fₗ(x), fₘ(x')) = A[l, m] k(x, x'),    with a learned positive semi-definite matrix A

Each level also has a trend and a noise. `MultitaskKernel`, in `kernels/joint.py`, is that covariance, and
`gp/joint.py` puts all runs in one GP with it. This file gives the priors.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from mfzoo.data.scaling import Affine
from mfzoo.gp.hyperparameters import describe_kernel
from mfzoo.gp.joint import JointPrior
from mfzoo.gp.level import Hyperparameters
from mfzoo.gp.named_kernels import scaled_kernel
from mfzoo.inference import priors
from mfzoo.kernels import MultitaskKernel
from mfzoo.models.families.docstrings import with_all_options
from mfzoo.models.families.joint import JointModel

MULTITASK_PRIORS = {"loadings": priors.RHO, "log_pivots": priors.PIVOT}


@with_all_options
@dataclass(kw_only=True, eq=False)
class Multitask(JointModel):
    """One kernel on the inputs for all levels, times a learned matrix between the levels.

        cov(fₗ(x), fₘ(x')) = A[l, m] k(x, x'),    with a positive semi-definite A

    It is the MTGP of Liu et al., whose settings are `estimator="ml", trend="none"`.

    Args:
        rank: of A; full by default. With 1 the levels are multiples of one function, up to their trends.
            Where they are not, the mismatch is taken for noise and the intervals are too narrow.

    References:
        E. V. Bonilla, K. M. A. Chai, C. K. I. Williams. *Multi-task Gaussian process prediction*. NIPS 20,
        2007.

    Example:
        >>> model = mfzoo.fit(levels, Multitask(rank=2))
    """

    name = "multitask"

    rank: int | None = None

    def joint_prior(self) -> JointPrior:
        kernel = MultitaskKernel(scaled_kernel(self.kernel, self.data.width), self.num_levels, self.rank)
        return JointPrior(kernel, MULTITASK_PRIORS, describe_multitask)


def describe_multitask(
    kernel: MultitaskKernel, inputs: Affine, outputs: Sequence[Affine], role: str = "signal"
) -> Hyperparameters:
    level, found = len(outputs) - 1, describe_kernel(kernel.kernel, inputs, outputs[-1].scale, role)
    return found | {f"{role} std": found[f"{role} std"] * kernel.level_covariance[..., level, level].sqrt()}
