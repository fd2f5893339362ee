"""Models that take lower levels as features of the next."""

from abc import abstractmethod
from dataclasses import dataclass

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import StandardRuns
from mfzoo.gp.feature import FeatureLevel, beliefs_at, with_features
from mfzoo.gp.hyperparameters import feature_figures, noise_figures, trend_figures
from mfzoo.gp.noise import Noise
from mfzoo.gp.sparse.level import Form
from mfzoo.kernels.features import FeatureKernel
from mfzoo.models.families.recursive import RecursiveModel
from mfzoo.surrogate.options import base_kernel, on_cpu


@dataclass(kw_only=True, eq=False)
class FeatureModel(RecursiveModel):
    """Each level is a GP on the inputs and on values of the levels below, fitted at their posterior means.

    Args:
        propagate: carry the lower levels' uncertainty into the prediction. The papers plug in their means.
        discrepancy: add a kernel on the inputs alone.
    """

    propagate: bool = True
    discrepancy: bool = True

    @abstractmethod
    def structure(self, level: int) -> FeatureKernel:
        """Build a level's kernel over (input, features)."""

    def feature_kernel(self, count: int) -> Kernel:
        """Return a product over `count` features of the named kernel, or of Gaussians beside a user's own."""
        name = self.kernel if isinstance(self.kernel, str) else "gaussian"
        return base_kernel(name if name == "gaussian" else f"{name.removesuffix('-product')}-product", count)

    def discrepancy_kernel(self) -> Kernel | None:
        return self.new_kernel() if self.discrepancy else None

    def upper_level(self, level: int) -> FeatureLevel:
        runs, lower = self.runs(level), list(self.parts)[:level]
        kernel = on_cpu(lambda: self.structure(level)).to(self.device)
        chunks = (with_features(x, beliefs_at(lower, x)[-kernel.features :]) for x in self._chunks(runs.x))
        z = torch.cat(list(chunks), -2)
        return FeatureLevel(
            z, runs.y, kernel, self.new_trend(runs, level), Noise([runs]), lower, self.propagate
        )

    def large_form(self, runs: StandardRuns, level: int) -> Form:
        if level == 0:
            return self.plain_form(runs, 0)
        kernel = on_cpu(lambda: self.structure(level)).to(self.device)
        return Form(kernel, self.new_trend(runs, level), None, kernel.features, self.propagate)

    def upper_figures(self, level: int) -> dict[str, Tensor]:
        part, inputs, outputs = self.level(level), self.data.inputs, self.data.outputs[level]
        trend = trend_figures(part.trend, part.trend_coefficients(), inputs, outputs)
        kernel = feature_figures(part.covar_module, inputs, self.data.outputs[: level + 1])
        return trend | kernel | noise_figures(part, outputs.scale)
