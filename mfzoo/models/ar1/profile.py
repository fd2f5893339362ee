"""What `em.py` and `conjugate.py` share. Both find the variance σ² in closed form, and search the rest.

They hold the kernel's output scale at one, so that the noise parameter is the ratio η, and multiply both by
σ² at the end.
"""

from collections.abc import Sequence

from torch import Tensor

from mfzoo.gp.exact import ExactLevel
from mfzoo.inference import priors
from mfzoo.inference.priors import Prior
from mfzoo.inference.space import Space


def profiled_space(level: ExactLevel) -> Space:
    """Return the hyperparameters that have no closed form: the kernel's, and η."""

    def prior_of(name: str) -> Prior | Sequence[Prior] | None:
        return priors.NOISE_RATIO if name == "noise.log_noise" else level.prior_of(name)

    return Space(level, prior_of, hold=("rho", "covar_module.raw_outputscale"))


def can_profile(level: ExactLevel) -> bool:
    """Tell whether the whole covariance may be scaled: no part of it is fixed by the user."""
    return level.covar_module.raw_outputscale.requires_grad and not level.noise.given.any()


def rescale(level: ExactLevel, variance: Tensor) -> None:
    """Multiply a frozen level's output scale and noise by an `(N,)` variance."""
    kernel, noise = level.covar_module, level.noise.log_noise
    raw = kernel.raw_outputscale_constraint.inverse_transform(kernel.outputscale * variance)
    kernel.raw_outputscale.data, noise.data = raw, noise + variance.log().unsqueeze(-1)
