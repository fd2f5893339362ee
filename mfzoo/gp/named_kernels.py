"""The kernel that the option `kernel` stands for."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Literal

import torch
from gpytorch.kernels import Kernel

from mfzoo.gp.user_kernel import adopt
from mfzoo.kernels import GaussianKernel, MaternKernel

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
    if isinstance(choice, str):
        return _KERNELS[choice](ard_num_dims=inputs)
    return adopt(copy.deepcopy(choice).to("cpu", torch.float64), inputs)


def built_for(device: torch.device, build: Callable[[], Kernel]) -> Kernel:
    """Return a new float64 kernel on `device`, whatever torch's defaults are."""
    with torch.device("cpu"):
        return build().double().to(device)
