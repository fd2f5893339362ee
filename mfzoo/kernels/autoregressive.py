"""The prior of one level of recursive AR(1) co-kriging, as a GPyTorch kernel and mean.

The symbols are Baillie's, as in `mfzoo/models/ar1/__init__.py`.
"""

from typing import Any

import torch
from botorch.models.model import Model
from gpytorch.kernels import Kernel
from gpytorch.means import ConstantMean, Mean
from torch import Tensor, nn

from mfzoo.kernels.composite import EagerKernel
from mfzoo.kernels.dense import dense
from mfzoo.kernels.lower import LowerLevel, same_values


class AutoregressiveKernel(EagerKernel):
    """k(x, x') = ρ² v(x, x') + k_δ(x, x'), where v is the posterior covariance of the level below.

    So the lower level's uncertainty enters the likelihood and the prediction, and the designs need not be
    nested. Use it with an `AutoregressiveMean`. This is k_AR in section 2.2 of Baillie et al.

    Args:
        lower: a fitted BoTorch model of one output. It gets the inputs that this kernel gets, and is not
            trained with it.
        discrepancy: k_δ.
        rho: the first value of ρ, and the unit in which it is learned: about the standard deviation of this
            level's targets over that of the lower level's outputs. One number, or one for each of a batch.

    References:
        N. Baillie, B. Kerleguer, C. Feau, J. Garnier. *Efficient multi-fidelity Gaussian process regression
        for noisy outputs and non-nested experimental designs*.

    Example:
        >>> kernel = AutoregressiveKernel(gp_low, ScaleKernel(RBFKernel()))
        >>> gp = SingleTaskGP(X_top, Y_top, covar_module=kernel, mean_module=AutoregressiveMean(kernel))
    """

    rho_unit: Tensor

    def __init__(
        self, lower: Model | LowerLevel, discrepancy: Kernel, rho: float | Tensor = 1.0, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.lower = lower if isinstance(lower, LowerLevel) else LowerLevel(lower)
        self.discrepancy = discrepancy
        self.register_buffer("rho_unit", torch.as_tensor(rho).expand(self.batch_shape).clone())
        self.raw_rho = nn.Parameter(torch.ones_like(self.rho_unit + 0.0))

    @property
    def rho(self) -> Tensor:
        return self.raw_rho * self.rho_unit

    @rho.setter
    def rho(self, value: float | Tensor) -> None:
        self.initialize(raw_rho=value / self.rho_unit)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        below = self._below(x1, x2) * self.rho.square()[..., None, None]
        return (below.diagonal(dim1=-2, dim2=-1) if diag else below) + dense(self.discrepancy, x1, x2, diag)

    def _below(self, x1: Tensor, x2: Tensor) -> Tensor:
        if x1 is x2 or (not (x1.requires_grad or x2.requires_grad) and same_values(x1, x2)):
            return self.lower(x1)[1]
        batch, rows = torch.broadcast_shapes(x1.shape[:-2], x2.shape[:-2]), x1.shape[-2]
        both = torch.cat([x.expand(*batch, -1, -1) for x in (x1, x2)], -2)
        return self.lower(both)[1][..., :rows, rows:]


class AutoregressiveMean(Mean):
    """m(x) = ρ · (m_L(x) − `centre`) + a trend, where m_L is the posterior mean of the level below.

    Args:
        kernel: gives ρ and the level below. It must be the model's kernel too, or ρ is not trained.
        trend: by default a constant.
        centre: a typical output of the level below. Without it, ρ and the constant are hard to train where
            those outputs are far from zero.

    References:
        N. Baillie, B. Kerleguer, C. Feau, J. Garnier. *Efficient multi-fidelity Gaussian process regression
        for noisy outputs and non-nested experimental designs*.

    Example:
        >>> kernel = AutoregressiveKernel(gp_low, ScaleKernel(RBFKernel()))
        >>> mean = AutoregressiveMean(kernel, centre=y_low.mean())
    """

    kernel: AutoregressiveKernel
    centre: Tensor

    def __init__(
        self, kernel: AutoregressiveKernel, trend: Mean | None = None, centre: float | Tensor = 0.0
    ) -> None:
        super().__init__()
        self.__dict__["kernel"] = kernel  # no submodule, or its priors and its state would count twice
        self.trend = ConstantMean(batch_shape=kernel.batch_shape) if trend is None else trend
        self.register_buffer("centre", torch.as_tensor(centre).expand(kernel.batch_shape).clone())

    def forward(self, x: Tensor) -> Tensor:
        below = self.kernel.lower(x)[0] - self.centre.unsqueeze(-1)
        return self.kernel.rho.unsqueeze(-1) * below + self.trend(x)
