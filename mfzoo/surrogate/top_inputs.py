"""A model's `train_inputs`, for acquisition functions whose points may or may not have a level."""

from typing import Any, Self

import torch
from torch import Tensor

from mfzoo.data.layout import at_level


class TopInputs(Tensor):
    """`(..., n, d)` inputs of the top level, which take on its index when joined to rows that have a level.

    BoTorch's max-value entropy searches append `train_inputs` to their candidates, and the multi-fidelity
    ones offer no other way to give them. The candidates have `d` columns or `d + 1`, as the user chose. Any
    other operation gives a plain tensor.
    """

    level: int

    @classmethod
    def at(cls, x: Tensor, level: int) -> Self:
        inputs = x.clone().as_subclass(cls)
        inputs.level = level
        return inputs

    @classmethod
    def __torch_function__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        with torch._C.DisableTorchFunctionSubclass():
            if func is torch.cat and (*args[1:], *(kwargs or {}).values()) in ((), (0,), (-2,)):
                widest = max(part.shape[-1] for part in args[0])
                parts = [
                    at_level(part, part.level) if isinstance(part, cls) and part.shape[-1] < widest else part
                    for part in args[0]
                ]
                args = (parts, *args[1:])
            result = func(*args, **(kwargs or {}))
            return cls.at(result, args[0].level) if func is Tensor.expand else result
