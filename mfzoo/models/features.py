"""Models that take lower levels as features of the next."""

from abc import abstractmethod
from dataclasses import dataclass

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.kernels.features import FeatureKernel
from mfzoo.models.levels.describe import kernel_figures, noise_figures, trend_figures
from mfzoo.models.levels.feature import FeatureLevel, beliefs_at, with_features
from mfzoo.models.levels.noise import Noise
from mfzoo.models.options import base_kernel, on_cpu
from mfzoo.models.recursive import RecursiveModel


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

    def upper_figures(self, level: int) -> dict[str, Tensor]:
        part, inputs, outputs = self.level(level), self.data.inputs, self.data.outputs[level]
        kernel, units = part.covar_module, [below.scale for below in self.data.outputs[:level]]
        figures = trend_figures(part.trend, part.trend_coefficients(), inputs, outputs)
        figures |= kernel_figures(kernel.input_kernel, inputs, outputs.scale)
        lengthscales = kernel.feature_kernel.lengthscale.squeeze(-2) * torch.cat(
            units[-kernel.features :], -1
        )
        figures[
            "length scale by level" if kernel.features == level else "length scale in the level below"
        ] = lengthscales
        if kernel.discrepancy is not None:
            figures |= kernel_figures(kernel.discrepancy, inputs, outputs.scale, "discrepancy")
        return figures | noise_figures(part, outputs.scale)
