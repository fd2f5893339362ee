"""The zoo's priors and kernels, in the form that GPyTorch trains."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import gpytorch
import torch
from gpytorch.kernels import Kernel
from torch import Tensor, nn

from mfzoo.inference import priors
from mfzoo.inference.priors import Prior
from mfzoo.inference.space import set_parameters


class JohnsonPrior(gpytorch.priors.Prior):
    """A `Prior` on each element of a raw parameter."""

    arg_constraints: ClassVar[dict[str, Any]] = {}
    support = torch.distributions.constraints.real

    def __init__(self, prior: Prior) -> None:
        nn.Module.__init__(self)
        torch.distributions.Distribution.__init__(self, validate_args=False)
        self.prior, self._transform = prior, None

    def log_prob(self, x: Tensor) -> Tensor:
        return priors.log_density(self.prior, x)

    def sample(self, sample_shape: Any = ()) -> Tensor:
        """Draw from the middle 80%. In the tails a restart would find no gradient, or no Cholesky factor."""
        coordinates = torch.special.ndtri(0.1 + 0.8 * torch.rand(sample_shape, dtype=torch.float64))
        return priors.quantile(coordinates.new_tensor(self.prior.coefficients()), coordinates)

    def __repr__(self) -> str:
        return f"JohnsonPrior(5%, 50% and 95% at {', '.join(f'{value:.3g}' for value in self.prior[:3])})"


def add_prior(module: gpytorch.Module, parameter: str, prior: Prior) -> None:
    # GPyTorch's own closures for a parameter's name cannot be pickled.
    closures = partial(_get, parameter), partial(_set, parameter)
    module.register_prior(f"{parameter}_prior", JohnsonPrior(prior), *closures)


def trainable(kernel: Kernel, prior_of: Callable[[str], Prior | None], batch_shape: torch.Size) -> Kernel:
    """Give an unbatched kernel its priors and a batch shape.

    A parameter of the user's own kernel, whose raw value need not be a logarithm, keeps what it has.
    """
    parameters = dict(kernel.named_parameters())
    for name, value in parameters.items():
        path, _, attribute = name.rpartition(".")
        owner = kernel.get_submodule(path)
        constraint = getattr(owner, f"{attribute}_constraint", None)
        is_ours = constraint is None or constraint._transform is torch.exp
        if is_ours and (prior := prior_of(name)) is not None and not owner._priors.keys() - _ours(owner):
            add_prior(owner, attribute, prior)
            if attribute.startswith(("raw_", "log_")):
                scale = prior_of(f"{path.removesuffix('base_kernel')}raw_outputscale")
                nn.init.constant_(value, prior.median + _head_start(name, prior, scale))
    batched = {name: value.expand(batch_shape + value.shape).clone() for name, value in parameters.items()}
    set_parameters(kernel, batched, batch_shape)
    for name, value in kernel.named_parameters():
        value.requires_grad_(parameters[name].requires_grad)
    return kernel


def _head_start(name: str, prior: Prior, output_scale: Prior | None) -> float:
    """Return how far above its prior's median a logarithm starts, given the prior of its kernel's scale.

    From a long length scale the runs look like noise, and the search stays there. But a discrepancy or a link
    to the level below starts smooth, or it would take over what that level explains.
    """
    if not name.endswith("raw_lengthscale"):
        return 2.0 if prior is priors.DISCREPANCY else 0.0
    is_link = name.startswith(("input_kernel", "feature_kernel"))
    return 1.5 if is_link or output_scale is priors.DISCREPANCY else -1.0


def _ours(module: gpytorch.Module) -> set[str]:
    return {name for name, (prior, *_) in module._priors.items() if isinstance(prior, JohnsonPrior)}


def _get(parameter: str, module: nn.Module) -> Tensor:
    return getattr(module, parameter)


def _set(parameter: str, module: gpytorch.Module, value: Tensor) -> None:
    module.initialize(**{parameter: value.to(getattr(module, parameter))})
