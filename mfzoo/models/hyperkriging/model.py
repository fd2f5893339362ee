"""The options of `hyperkriging`, and each level that they choose. The equations are in `__init__.py`."""

from dataclasses import dataclass
from typing import Any

import torch
from gpytorch.kernels import Kernel

from mfzoo.errors import OptionError
from mfzoo.gp.level import Level
from mfzoo.gp.named_kernels import feature_kernel, scaled_kernel
from mfzoo.kernels import HyperkrigingKernel
from mfzoo.models.families.docstrings import with_all_options
from mfzoo.models.families.features import FeatureModel
from mfzoo.models.hyperkriging.regressors import FunctionLevel, NetworkLevel, RegressorLevel, SklearnLevel
from mfzoo.surrogate.regressor_spec import is_regressor


@with_all_options
@dataclass(kw_only=True, eq=False)
class Hyperkriging(FeatureModel):
    """Each level is a GP on the inputs and the values of all the levels below, with a product kernel.

        fₗ(x) = gₗ(x, f₀(x), ..., fₗ₋₁(x)),    gₗ ~ GP with the kernel k_x(x, x') ∏ⱼ k_f(fⱼ, fⱼ')

    The settings in Rex are `estimator="ml", trend="none", propagate=False`.

    Args:
        lower: what stands for the lowest level, or a list for the lowest few. Each is "gp", a scikit-learn
            regressor, a torch module to train on standardised runs, or the cheap function itself, from
            (rows, d) inputs in the user's units. A module with no trainable parameter counts as a function.
        discrepancy: add a kernel on the inputs alone, as nargp does. Rex has none.

    References:
        A. Rex. *Hyperkriging: non-Markovian multi-fidelity regression*. Qualifying exam report, Georgia
        Institute of Technology.

    Example:
        >>> from sklearn.neighbors import KNeighborsRegressor
        >>> model = mfzoo.fit(levels, Hyperkriging(lower=KNeighborsRegressor(3)))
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

    def level_kernel(self, level: int) -> HyperkrigingKernel:
        """Levels count from 0, so `level` is also how many features there are."""
        return product_kernel(self.kernel, self.discrepancy, level, self.data.width)

    def is_exact_gp(self, stage: int) -> bool:
        return isinstance(self._choice(stage), str) and super().is_exact_gp(stage)

    def check_data(self) -> None:
        if any(not isinstance(choice, str) for choice in self._choices[self.num_levels - 1 :]):
            raise OptionError(
                f"lower reaches the top level, which must be a GP: only {self.num_levels - 1} of the "
                f"{self.num_levels} levels are lower ones. A function needs a few runs of its level too."
            )
        super().check_data()

    def new_level(self, stage: int) -> Level:
        """Build the model of one level: a GP from `FeatureModel`, unless `lower` names something else."""
        choice = self._choice(stage)
        return super().new_level(stage) if isinstance(choice, str) else self._regressor(choice, stage)

    def _choice(self, level: int) -> Any:
        """Return the entry of `lower` for a level, or "gp" beyond its end."""
        return self._choices[level] if level < len(self._choices) else "gp"

    def _regressor(self, choice: Any, level: int) -> RegressorLevel:
        data, runs, lower = self.data, self.runs(level), list(self.parts)
        if is_regressor(choice):
            return SklearnLevel(choice, runs, lower)
        weights = choice.parameters() if isinstance(choice, torch.nn.Module) else ()
        if any(weight.requires_grad for weight in weights):
            return NetworkLevel(choice, runs, lower)
        return FunctionLevel(choice, runs, lower, (data.inputs, data.outputs[level]), data.layout)


def product_kernel(choice: str | Kernel, discrepancy: bool, features: int, inputs: int) -> HyperkrigingKernel:
    """Return (3.2)."""
    added = scaled_kernel(choice, inputs) if discrepancy else None
    return HyperkrigingKernel(
        scaled_kernel(choice, inputs), feature_kernel(choice, features), features, added
    )
