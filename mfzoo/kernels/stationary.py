"""Gaussian and Matérn kernels, built for many small batches."""

from functools import reduce
from operator import mul
from typing import Any

import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.errors import OptionError
from mfzoo.kernels.derivatives import Blocks, Directed, radial_blocks
from mfzoo.kernels.radial import GAUSSIAN, radial


def on_log_scale() -> Positive:
    """Return the constraint under which a raw parameter is the logarithm of its value."""
    return Positive(transform=torch.exp, inv_transform=torch.log)


class _Stationary(Kernel):
    has_lengthscale = True
    nu, product = GAUSSIAN, False

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**{"lengthscale_constraint": on_log_scale(), **kwargs})

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        return self.times(None, x1, x2, diag)

    def times(self, scale: Tensor | None, x1: Tensor, x2: Tensor, diag: bool) -> Tensor:
        """Return the kernel times a `scale` of its own batch shape, for less than multiplying afterwards."""
        lengthscale = self.lengthscale
        if not diag:
            return self._matrix(x1, x2, lengthscale, scale)
        if x1 is x2:
            ones = torch.ones_like(x1[..., 0] + lengthscale[..., 0])
            return ones if scale is None else ones * scale.unsqueeze(-1)
        # Each pair of matching rows is a matrix of one entry.
        scale = None if scale is None else scale.unsqueeze(-1)
        return self._matrix(x1.unsqueeze(-2), x2.unsqueeze(-2), lengthscale.unsqueeze(-2), scale)[..., 0, 0]

    def blocks(self, a: Directed, b: Directed, scale: Tensor | float = 1.0) -> Blocks:
        """Return the kernel and its directional derivatives, times a `scale` that broadcasts against them."""
        if not self.product:
            return radial_blocks(a, b, self.lengthscale, scale, self.nu)
        lengths = self.lengthscale.expand(*self.lengthscale.shape[:-1], a.x.shape[-1]).split(1, -1)
        factors = (
            radial_blocks(
                a.columns(slice(i, i + 1)), b.columns(slice(i, i + 1)), length, 1.0 if i else scale, self.nu
            )
            for i, length in enumerate(lengths)
        )
        return reduce(mul, factors)

    def _matrix(self, x1: Tensor, x2: Tensor, lengthscale: Tensor, scale: Tensor | None) -> Tensor:
        if not self.product or x1.shape[-1] == 1:
            return radial(x1, x2, lengthscale, scale, self.nu)
        parts = (x1, x2, lengthscale.expand(*lengthscale.shape[:-1], x1.shape[-1]))
        columns = enumerate(zip(*(part.split(1, -1) for part in parts), strict=True))
        factors = (radial(a, b, length, None if i else scale, self.nu) for i, (a, b, length) in columns)
        return reduce(torch.mul, factors)


class GaussianKernel(_Stationary):
    """The squared-exponential kernel, with GPyTorch's arguments such as `ard_num_dims`.

        k(x, x') = exp(−r² / 2),    r² = Σᵢ (xᵢ − xᵢ')² / θᵢ²

    θ is its `lengthscale`. It gives the values of `RBFKernel`, in fewer operations on a large batch of small
    problems.

    References:
        C. E. Rasmussen, C. K. I. Williams. *Gaussian Processes for Machine Learning*. MIT Press, 2006.

    Example:
        >>> covariance = GaussianKernel(ard_num_dims=2)(torch.rand(5, 2)).to_dense()
    """


class MaternKernel(_Stationary):
    """The Matérn kernel, of the distance r in length scales.

        ν = 1/2:  exp(−r)
        ν = 3/2:  (1 + √3 r) exp(−√3 r)
        ν = 5/2:  (1 + √5 r + 5r² / 3) exp(−√5 r)

    Args:
        nu: the smoothness ν: 0.5, 1.5 or 2.5.
        product: multiply one-dimensional kernels over the inputs (Kerleguer, 2.17), instead of applying one
            to the distance.
        kwargs: as for any GPyTorch kernel, such as `ard_num_dims`.

    Raises:
        OptionError: for any other `nu`.

    References:
        C. E. Rasmussen, C. K. I. Williams. *Gaussian Processes for Machine Learning*. MIT Press, 2006.

    Example:
        >>> kernel = MaternKernel(nu=1.5, product=True, ard_num_dims=2)
    """

    def __init__(self, nu: float = 2.5, product: bool = False, **kwargs: Any) -> None:
        if nu not in (0.5, 1.5, 2.5):
            raise OptionError(f"A Matérn kernel's nu is 0.5, 1.5 or 2.5, not {nu}.")
        super().__init__(**kwargs)
        self.nu, self.product = nu, product
