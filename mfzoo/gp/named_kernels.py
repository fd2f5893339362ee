"""The kernel that the option `kernel` stands for."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Literal, TypeVar

import torch
from gpytorch.kernels import Kernel, ScaleKernel

from mfzoo.errors import OptionError, unknown
from mfzoo.gp.user_kernel import adopt
from mfzoo.kernels import GaussianKernel, MaternKernel
from mfzoo.kernels.dense import scaled

KernelT = TypeVar("KernelT", bound=Kernel)
KernelName = Literal[
    "gaussian", "matern12", "matern32", "matern52", "matern12-product", "matern32-product", "matern52-product"
]
_KERNELS: dict[str, Callable[..., Kernel]] = {"gaussian": GaussianKernel} | {
    f"matern{halves}2{suffix}": partial(MaternKernel, halves / 2, product=bool(suffix))
    for halves in (1, 3, 5)
    for suffix in ("", "-product")
}


def base_kernel(choice: str | Kernel, inputs: int) -> Kernel:
    """Return a named kernel with a length scale per input, or a copy of the user's."""
    if not isinstance(choice, Kernel):
        if not isinstance(choice, str) or choice not in _KERNELS:
            raise OptionError(unknown("kernel", choice, _KERNELS))
        return _KERNELS[choice](ard_num_dims=inputs)
    return adopt(copy.deepcopy(choice).to("cpu", torch.float64), inputs)


def scaled_kernel(choice: str | Kernel, inputs: int) -> ScaleKernel:
    """Return the same with an output scale."""
    return scaled(base_kernel(choice, inputs))


def feature_kernel(choice: str | Kernel, count: int) -> Kernel:
    """Return a product over `count` features of the named kernel, or of Gaussians beside a user's own."""
    name = choice if isinstance(choice, str) else "gaussian"
    return base_kernel(name if name == "gaussian" else f"{name.removesuffix('-product')}-product", count)


def built_for(device: torch.device, build: Callable[[], KernelT]) -> KernelT:
    """Return a new float64 kernel on `device`, whatever torch's defaults are."""
    with torch.device("cpu"):
        return build().double().to(device)
