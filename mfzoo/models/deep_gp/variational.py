"""A deep GP's levels fitted together, on the doubly stochastic bound (Salimbeni and Deisenroth, 2017)."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.scaling import StandardRuns
from mfzoo.gp.exact import ExactLevel
from mfzoo.gp.feature import FeatureLevel
from mfzoo.gp.noise import Noise
from mfzoo.inference.estimators import Estimator, Metrics
from mfzoo.inference.objectives import LOG_TWO_PI
from mfzoo.inference.space import set_parameters
from mfzoo.models.deep_gp.layer import JITTER, Layer

_PATHS = 8  # through the layers, for each run and step
_RATE = 0.05


class VariationalStack(torch.nn.Module):
    """Deep GP layers that start from levels fitted one by one.

    A fitted layer's q(f) is exactly a GP conditioned on its sites. So `levels` holds those GPs, and they
    predict as any feature model's do.
    """

    differentiable = True

    def __init__(self, starts: list[ExactLevel], steps: int) -> None:
        super().__init__()
        self._steps, width = steps, starts[0].x.shape[-1]
        self._inputs = [start.x[..., :width] for start in starts]
        layers = [Layer(start, self._runs_above(starts, index)) for index, start in enumerate(starts)]
        self.layers: Any = torch.nn.ModuleList(layers)
        self.levels: Any = torch.nn.ModuleList()

    @property
    def weights(self) -> Tensor:
        return self.levels[-1].weights

    @property
    def width(self) -> int:
        return self.levels[-1].width

    def bound(self, normal: Tensor) -> Tensor:
        """Return each problem's evidence lower bound, from `(levels, paths, runs)` standard normal draws."""
        x, paths = torch.cat(self._inputs[::-1], -2), normal.shape[1]
        z, total = x.unsqueeze(1), x.new_zeros(len(x))
        for layer, draws in zip(self.layers, normal, strict=True):
            mean, variance = (values.view(z.shape[:-1]) for values in layer.marginals(z.flatten(1, 2)))
            y, noise = layer.start.y.unsqueeze(1), layer.noise().unsqueeze(1)
            above = z.shape[-2] - y.shape[-1]
            squared_errors = ((y - mean[..., above:]).square() + variance[..., above:]) / noise
            total = total - (squared_errors + noise.log() + LOG_TWO_PI).sum(-1).mean(-1) / 2
            total = total - layer.variational_strategy.kl_divergence()
            values = mean[..., :above] + variance[..., :above].sqrt() * draws[:, :above]
            z = torch.cat([x[:, None, :above].expand(-1, paths, -1, -1), values.unsqueeze(-1)], -1)
        return total

    def notes(self, name: str) -> list[str]:
        return []

    def fit(self, estimator: Estimator, rng: np.random.Generator) -> Metrics:
        draws, steps = self._draws(rng), self._steps
        check = torch.cat([next(draws) for _ in range(4)], 1)
        before = self.bound(check)
        optimiser = torch.optim.Adam(
            [value for value in self.layers.parameters() if value.requires_grad], _RATE
        )
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
        for _ in range(steps):
            with torch.enable_grad():
                self.bound(next(draws)).sum().neg().backward()
            optimiser.step()
            optimiser.zero_grad()
            schedule.step()
        after = self.bound(check)
        self._freeze()
        return {"loss": -after, "bound_gain": after - before}

    def state(self) -> dict[str, Tensor]:
        return {name: value.detach() for name, value in self.layers.named_parameters()}

    def restore(self, state: dict[str, Tensor]) -> None:
        set_parameters(self.layers, state, self._inputs[0].shape[:1])
        self._freeze()

    def leave_one_out(self, noise: bool) -> tuple[Tensor, Tensor]:
        """Return what the top layer predicts at each of its runs without that run's site."""
        means, variances = self.levels[-1].leave_one_out(noise=False)
        return means, variances + self.layers[-1].noise() if noise else variances

    def _runs_above(self, starts: list[ExactLevel], index: int) -> Tensor:
        x = torch.cat([self._inputs[0][:, :0], *self._inputs[:index:-1]], -2)
        return torch.cat([x, starts[index - 1].posterior(x).mean.unsqueeze(-1)], -1) if index else x

    def _draws(self, rng: np.random.Generator) -> Iterator[Tensor]:
        """Yield antithetic draws, the same for every problem."""
        shape = (len(self.layers), _PATHS // 2, sum(x.shape[-2] for x in self._inputs))
        while True:
            half = self._inputs[0].new_tensor(rng.standard_normal(shape))
            yield torch.cat([half, -half], 1)

    def _freeze(self) -> None:
        self.layers.requires_grad_(False).eval()  # which also drops GPyTorch's caches
        for layer in self.layers:
            self.levels.append(_conditioned_on_sites(layer, list(self.levels)))


def _conditioned_on_sites(layer: Layer, lower: list[ExactLevel]) -> ExactLevel:
    start, (means, variances) = layer.start, layer.sites()
    noise = Noise(
        [StandardRuns(layer.z, means, variances + JITTER * layer.unit, means)], layer.noise().mean(-1)
    )
    parts = (layer.z, means, copy.deepcopy(layer.kernel), start.trend, noise)
    level = FeatureLevel(*parts, lower, start.errors_below is not None) if lower else ExactLevel(*parts)
    level.absent = start.absent
    values = {f"covar_module.{name}": value[None] for name, value in layer.kernel.named_parameters()}
    set_parameters(level, values | {"noise.log_noise": means[None, :, :0]}, means[None, :, 0].shape)
    level.fix_coefficients(layer.coefficients)
    level.condition()
    return level
