"""The options that models share, and the check of any option against its type."""

import copy
import math
import numbers
import types
import typing
from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any, Literal

import torch
from gpytorch.kernels import Kernel

from mfzoo.data.checks import is_whole
from mfzoo.errors import OptionError, unknown
from mfzoo.gp.user_kernel import adopt
from mfzoo.kernels import GaussianKernel, MaternKernel

KernelName = Literal[
    "gaussian", "matern12", "matern32", "matern52", "matern12-product", "matern32-product", "matern52-product"
]
LevelNoise = Literal["learned", "zero"] | float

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


def on_cpu(build: Callable[[], Kernel]) -> Kernel:
    """Build a float64 kernel on the CPU, whatever torch's defaults are."""
    with torch.device("cpu"):
        return build().double()


def check_options(model: Any) -> None:
    """Raise `OptionError` unless each field of a dataclass has a value of its declared type."""
    for field in fields(model):
        value, hint = getattr(model, field.name), field.type
        if _conforms(value, hint):
            continue
        names = [name for name in _literals(hint) if isinstance(name, str)]
        if isinstance(value, str) and names:
            raise OptionError(unknown(field.name, value, names))
        shown = repr(value) if len(repr(value)) < 60 else f"this {type(value).__name__}"
        raise OptionError(f"The option {field.name} cannot be {shown}. It takes {_describe(hint)}.")


def _alternatives(hint: Any) -> tuple[Any, ...]:
    return typing.get_args(hint) if typing.get_origin(hint) in (typing.Union, types.UnionType) else (hint,)


def _conforms(value: Any, hint: Any) -> bool:
    return any(_is_a(value, alternative) for alternative in _alternatives(hint))


def _is_a(value: Any, hint: Any) -> bool:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Literal:
        return (isinstance(value, str) or is_whole(value, 0)) and value in arguments
    if origin is list:
        return isinstance(value, list | tuple) and all(_conforms(item, arguments[0]) for item in value)
    if hint is int:
        return is_whole(value, 1)
    if hint is float:
        return (
            isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf
        )
    return hint is Any or isinstance(value, origin or hint)


def _literals(hint: Any) -> list[str | int]:
    literals = [part for part in _alternatives(hint) if typing.get_origin(part) is Literal]
    return [name for literal in literals for name in typing.get_args(literal)]


def _describe(hint: Any) -> str:
    words: dict[Any, str] = {
        int: "a positive whole number",
        float: "a number that is not negative",
        type(None): "None",
        list: "a list with an entry for each level",
        Callable: "a function",
        bool: "true or false",
    }
    others = [typing.get_origin(part) or part for part in _alternatives(hint)]
    kinds = [words.get(part, f"a {part.__name__}") for part in others if part is not Literal]
    return ", or ".join([*map(repr, _literals(hint)), *kinds])
