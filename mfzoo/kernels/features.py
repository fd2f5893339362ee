"""Kernels over (input, lower levels' values). The last columns of their inputs are those values.

Numbers are those of A. Rex, *Hyperkriging: non-Markovian multi-fidelity regression*, which writes κ for k.
"""

from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.kernels.composite import CompositeKernel
from mfzoo.kernels.dense import dense


class FeatureKernel(CompositeKernel):
    """k_x(x, x') · k_f(f, f') + k_δ(x, x'), where f holds the last `features` columns.

    Args:
        input_kernel: k_x.
        feature_kernel: k_f.
        discrepancy: k_δ, if there is one.
        features: how many columns f has.
    """

    def __init__(
        self,
        input_kernel: Kernel,
        feature_kernel: Kernel,
        discrepancy: Kernel | None,
        features: int,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.input_kernel, self.feature_kernel, self.discrepancy = input_kernel, feature_kernel, discrepancy
        self.features = features

    def on_features(self, f1: Tensor, f2: Tensor, diag: bool) -> Tensor:
        """Return the factor that depends on the features, here k_f(f, f')."""
        return dense(self.feature_kernel, f1, f2, diag)

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        first = x1.tensor_split([-self.features], -1)
        (x1, f1), (x2, f2) = first, first if x1 is x2 else x2.tensor_split([-self.features], -1)
        factors = dense(self.input_kernel, x1, x2, diag), self.on_features(f1, f2, diag)
        if self.discrepancy is None:
            return torch.mul(*factors)
        return torch.addcmul(dense(self.discrepancy, x1, x2, diag), *factors)


class NARGPKernel(FeatureKernel):
    """Perdikaris's k_x(x, x') · k_f(f, f') + k_δ(x, x'), where the last column f is the level below.

    It is (2.18) in Rex's report on Hyperkriging.

    Args:
        input_kernel: k_x, on the inputs.
        feature_kernel: k_f, on the last column.
        discrepancy: k_δ, on the inputs, or `None` for no such term.
        kwargs: as for any GPyTorch kernel, such as `batch_shape`.

    References:
        P. Perdikaris, M. Raissi, A. Damianou, N. D. Lawrence, G. E. Karniadakis. *Nonlinear information
        fusion algorithms for data-efficient multi-fidelity modelling*. Proceedings of the Royal Society A
        473, 2017.

    Example:
        >>> kernel = NARGPKernel(ScaleKernel(RBFKernel()), RBFKernel(), ScaleKernel(RBFKernel()))
    """

    def __init__(
        self, input_kernel: Kernel, feature_kernel: Kernel, discrepancy: Kernel | None, **kwargs: Any
    ) -> None:
        super().__init__(input_kernel, feature_kernel, discrepancy, 1, **kwargs)


class HyperkrigingKernel(FeatureKernel):
    """Rex's (3.2), k_x(x, x') · k_f(f, f'), where the last `features` columns f are all the lower levels.

    k_f is Rex's product over those levels if it is a Gaussian or a product Matérn kernel, with a length scale
    for each column.

    Args:
        input_kernel: k_x, on the inputs.
        feature_kernel: k_f, on all the last `features` columns at once.
        features: how many lower levels there are, Rex's K.
        discrepancy: a kernel on the inputs to add, as in `NARGPKernel`. Rex has none.
        kwargs: as for any GPyTorch kernel, such as `batch_shape`.

    References:
        A. Rex. *Hyperkriging: non-Markovian multi-fidelity regression*. Qualifying exam report, Georgia
        Institute of Technology.

    Example:
        >>> kernel = HyperkrigingKernel(ScaleKernel(RBFKernel()), RBFKernel(ard_num_dims=2), features=2)
    """

    def __init__(
        self,
        input_kernel: Kernel,
        feature_kernel: Kernel,
        features: int,
        discrepancy: Kernel | None = None,
        **kwargs: Any,
    ) -> None:
        super().__init__(input_kernel, feature_kernel, discrepancy, features, **kwargs)


class DeepGPKernel(NARGPKernel):
    """Cutajar's k_x(x, x') · (σ² f f' + k_f(f, f')) + k_δ(x, x'), where σ² is `linear_variance`.

    The last column f is the level below. It is (2.21) in Rex's report on Hyperkriging.

    Args:
        input_kernel: k_x, on the inputs.
        feature_kernel: k_f, on the last column.
        discrepancy: k_δ, on the inputs, or `None` for no such term.
        kwargs: as for any GPyTorch kernel, such as `batch_shape`.

    References:
        K. Cutajar, M. Pullin, A. Damianou, N. D. Lawrence, J. González. *Deep Gaussian processes for
        multi-fidelity modeling*. arXiv, 2019.

    Example:
        >>> kernel = DeepGPKernel(ScaleKernel(RBFKernel()), RBFKernel(), ScaleKernel(RBFKernel()))
    """

    def __init__(
        self, input_kernel: Kernel, feature_kernel: Kernel, discrepancy: Kernel | None, **kwargs: Any
    ) -> None:
        super().__init__(input_kernel, feature_kernel, discrepancy, **kwargs)
        self.log_linear_variance = torch.nn.Parameter(torch.zeros(self.batch_shape))

    @property
    def linear_variance(self) -> Tensor:
        return self.log_linear_variance.exp()

    def on_features(self, f1: Tensor, f2: Tensor, diag: bool) -> Tensor:
        products = (f1 * f2).sum(-1) if diag else f1 * f2.mT
        variance = self.linear_variance.view(*self.log_linear_variance.shape, *[1] * (1 if diag else 2))
        return torch.addcmul(super().on_features(f1, f2, diag), variance, products)
