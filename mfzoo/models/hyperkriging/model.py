"""`hyperkriging`: every lower level as a feature (Rex)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.errors import OptionError
from mfzoo.kernels import HyperkrigingKernel
from mfzoo.models.families.features import FeatureModel
from mfzoo.models.hyperkriging.regressors import ExternalLevel, FunctionLevel, NetworkLevel, RegressorLevel
from mfzoo.surrogate.regressor_spec import is_regressor


@dataclass(kw_only=True, eq=False)
class Hyperkriging(FeatureModel):
    """Each level is a GP on the inputs and the values of all the levels below, with a product kernel.

    Args:
        lower: what stands for the lowest level, or a list for the lowest few. Each is "gp", a scikit-learn
            regressor, a torch module to train on standardised runs, or the cheap function itself, from
            (rows, d) inputs in the user's units. A module with no trainable parameter counts as a function.
        discrepancy: add a kernel on the inputs alone, as nargp does. The paper has none.
    """

    name = "hyperkriging"

    lower: Any = "gp"
    discrepancy: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for choice in self._choices:
            if isinstance(choice, type):
                raise OptionError(f"A lower level cannot be a class. Give an instance: {choice.__name__}().")
            if not (is_regressor(choice) or callable(choice) or (isinstance(choice, str) and choice == "gp")):
                raise OptionError(
                    f"A lower level cannot be {choice!r}. Give 'gp', a scikit-learn regressor, a torch "
                    "module or a function."
                )

    @property
    def _choices(self) -> list[Any]:
        return list(self.lower) if isinstance(self.lower, list | tuple) else [self.lower]

    @property
    def differentiable(self) -> bool:
        return all(part.differentiable for part in self.parts if isinstance(part, ExternalLevel))

    def structure(self, level: int) -> HyperkrigingKernel:
        return HyperkrigingKernel(
            self.new_kernel(), self.feature_kernel(level), level, self.discrepancy_kernel()
        )

    def exact_sizes(self) -> list[int]:
        exact = [level for level in self.modelled_levels if isinstance(self._choice(level), str)]
        return [self.data.levels[level].size for level in exact if not self.is_large(level)]

    def new_part(self, stage: int) -> Any:
        if any(not isinstance(choice, str) for choice in self._choices[self.num_levels - 1 :]):
            raise OptionError(
                f"lower reaches the top level, which must be a GP: only {self.num_levels - 1} of the "
                f"{self.num_levels} levels are lower ones. A function needs a few runs of its level too."
            )
        choice = self._choice(stage)
        return super().new_part(stage) if isinstance(choice, str) else self._external(choice, stage)

    def fit_part(self, part: Any, stage: int, rng: np.random.Generator) -> dict[str, Tensor]:
        return part.fit(rng) if isinstance(part, ExternalLevel) else super().fit_part(part, stage, rng)

    def figures(self, level: int) -> dict[str, Tensor]:
        part = self.parts[level]
        if isinstance(part, ExternalLevel):
            return {"held-out RMSE": part.error.sqrt() * self.data.outputs[level].scale.T}
        return super().figures(level)

    def _choice(self, level: int) -> Any:
        return self._choices[level] if level < len(self._choices) else "gp"

    def _external(self, choice: Any, level: int) -> ExternalLevel:
        data, runs, lower = self.data, self.runs(level), list(self.parts)
        if is_regressor(choice):
            return RegressorLevel(choice, runs, lower)
        if isinstance(choice, torch.nn.Module) and any(
            weight.requires_grad for weight in choice.parameters()
        ):
            return NetworkLevel(choice, runs, lower)
        return FunctionLevel(choice, runs, lower, (data.inputs, data.outputs[level]), data.layout)
