"""A model's prediction as a plain module, which is checked against the model before it is handed out."""

from collections.abc import Mapping
from typing import Any

import torch
from gpytorch.kernels import Kernel
from torch import Tensor
from torch.fx import GraphModule

from mfzoo.errors import OptionError
from mfzoo.surrogate.export.graph import recorded
from mfzoo.surrogate.export.recorder import NotTraceableError
from mfzoo.surrogate.regressor_spec import is_regressor
from mfzoo.surrogate.stages import StagedModel

_CHECKED_ROWS = 24
_TOLERANCE = 1e-3  # of the outputs' standard deviation: far above any rounding, and below any wrong step


@torch.no_grad()
def exported(model: Any, level: int, noise: bool) -> GraphModule:
    """Return a surrogate's mean and standard deviation at a level as a module."""
    if model.is_chain:
        raise OptionError("Cannot export a chain. Export each of its codes, as in model.codes[0].export().")
    if model.batch_shape:
        raise OptionError("Cannot export a batch of problems as one module. Fit the one that you need alone.")
    _check_no_code(model.options)

    def moments(x: Tensor) -> tuple[Tensor, ...]:
        prediction = model.predictive(x, level, noise)
        return tuple(
            part if model.output_axis(level) else part[:, None] for part in (prediction.mean, prediction.std)
        )

    x = model.spanning_points(_CHECKED_ROWS)
    expected = moments(x)  # first, so that no cache is filled while it is recorded
    try:
        module = recorded(moments, x)
    except NotTraceableError as error:
        raise OptionError(f"Cannot export this model: {error}.") from None
    tolerance = _TOLERANCE * (model.data.levels[level].std() + expected[1])
    for found, right in zip(module(x), expected, strict=True):
        if not ((found - right).abs() <= tolerance + 1e-9 * right.abs()).all():
            raise OptionError("Cannot export this model: its recorded steps do not give its predictions.")
    return module


def _check_no_code(options: Mapping[str, Any]) -> None:
    """Refuse a model that has the user's own code, or a regressor, among its options."""
    for name, given in options.items():
        for value in given if isinstance(given, list | tuple) else [given]:
            if isinstance(value, StagedModel):
                _check_no_code(value.options)
            elif isinstance(value, Kernel) or callable(value) or is_regressor(value):
                raise OptionError(
                    f"Cannot export this model: its option {name} is a {type(value).__name__}, which is "
                    f"code, and an exported model holds numbers only. Refit it with a named {name}."
                )
