"""What the models share that stand around others: by groups of outputs, in logarithms, or to calibrate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.inputs import InputScaling
from mfzoo.data.levels import Runs
from mfzoo.gp.posterior import Posterior
from mfzoo.inference.estimators import Metrics
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.scalar import ScalarSurrogate
from mfzoo.surrogate.training_set import scaling_of_inputs


class Inner(torch.nn.Module):
    """A whole model of some of the outputs, as a part of another."""

    def __init__(self, model: ScalarSurrogate, outputs: list[int]) -> None:
        super().__init__()
        self.model, self.outputs = model, outputs

    @property
    def width(self) -> int:
        return max(part.width for part in self.model.parts)

    def state(self) -> dict[str, Tensor]:
        return self.model.state_dict()

    def restore(self, state: dict[str, Tensor]) -> None:
        self.model.load_state_dict(state)

    def posterior(self, x: Tensor, level: int, highest: int) -> Posterior:
        """Return the posterior at `(..., q, d)` inputs in the user's units."""
        return self.model.posterior_given_runs(self.model.data.standard_inputs(x), level, highest)


@dataclass(kw_only=True, eq=False)
class Wrapper(ScalarSurrogate):
    """A model whose parts are `Inner` models. It goes by the name of the one that the user asked for.

    Args:
        model: that one, which is never fitted itself.
    """

    model: Surrogate

    def __post_init__(self) -> None:
        super().__post_init__()
        self.__dict__.update(name=self.model.name, noise=self.model.options.get("noise", "learned"))

    @property
    def differentiable(self) -> bool:
        return all(part.model.differentiable for part in self.parts)

    @property
    def is_recursive(self) -> bool:
        return self.parts[0].model.is_recursive

    def level_posterior(self, x: Tensor, level: int) -> Posterior:
        return self.posterior_given_runs(x, level, level)

    def calibrated(self) -> dict[str, float]:
        return self.parts[0].model.calibrated()

    def fresh(self, **changes: Any) -> Any:
        """Return a new model like the user's."""
        return type(self.model)(**self.model.options | changes)

    def baseline(self) -> dict[str, Any]:
        found = self.model.baseline()
        if self.names.tuning and found.get("log_inputs"):  # which the top level lacks
            found["log_inputs"] = [name for name in found["log_inputs"] if name not in self.names.tuning]
        return found

    def input_scaling(self, runs: list[Runs]) -> InputScaling:
        """Return the scaling that the user's model gives these inputs."""
        return scaling_of_inputs(
            runs, self.lowest_level(len(runs)), self.names, self.model.options["log_inputs"]
        )

    def lowest_level(self, count: int) -> int:
        return self.model.lowest_level(count)

    def fit_part(self, part: Inner, stage: int, rng: np.random.Generator) -> Metrics:
        part.model.warm_start = self.warm_start.of(tuple(part.outputs))
        return {
            f"{inner}/{name}": self.data.inputs.scale.new_tensor([value])
            for inner, metrics in part.model.run_stages().items()
            for name, value in metrics.items()
        }
