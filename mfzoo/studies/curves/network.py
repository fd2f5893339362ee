"""Kerleguer's baseline: Meng and Karniadakis's composite neural network, with an output for each step."""

from collections.abc import Callable
from dataclasses import asdict, dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.dataset import Dataset
from mfzoo.data.designs import Array

NETWORK = "network"

Layers = list[tuple[Tensor, Tensor]]

_DECAY = 1e-4  # on the weights that only the few accurate runs see


@dataclass(frozen=True)
class Network:
    """One network gives the cheap curve. From it and the inputs, a linear map and a second one correct it.

    Args:
        width: of each network's two hidden layers.
        steps: of L-BFGS, on the errors of both levels together.
    """

    width: int = 20
    steps: int = 500

    @property
    def options(self) -> dict[str, Any]:
        return asdict(self)

    def fit(self, runs: Dataset, rng: np.random.Generator) -> Callable[[Array], Array]:
        """Return the function from inputs to the top level's curves. It has no variance."""
        (X_low, y_low), (X_top, y_top) = runs[0], runs[-1]
        x_mean, x_std, y_mean, y_std = X_low.mean(0), X_low.std(0), y_low.mean(0), y_low.std(0).mean()
        x_low, x_top = (torch.from_numpy((X - x_mean) / x_std) for X in (X_low, X_top))
        low, top = (torch.from_numpy((y - y_mean) / y_std) for y in (y_low, y_top))
        inputs, times = x_low.shape[1], low.shape[1]
        hidden = [self.width] * 2
        cheap = _layers([inputs, *hidden, times], rng)
        nonlinear = _layers([inputs + times, *hidden, times], rng)
        linear = _layers([inputs + times, times], rng, size=0.0)

        def accurate(x: Tensor) -> Tensor:
            curves = _apply(cheap, x)
            both = torch.cat([x, curves], -1)
            return curves + _apply(linear, both) + _apply(nonlinear, both)

        def loss() -> Tensor:
            errors = (_apply(cheap, x_low) - low).square().mean() + (accurate(x_top) - top).square().mean()
            return errors + _DECAY * sum(weight.square().sum() for weight, _ in linear + nonlinear)

        _minimise(loss, [part for layer in cheap + linear + nonlinear for part in layer], self.steps)
        return lambda X: y_mean + y_std * accurate(torch.from_numpy((X - x_mean) / x_std)).detach().numpy()


def _layers(sizes: list[int], rng: np.random.Generator, size: float = 1.0) -> Layers:
    def tensor(values: Array) -> Tensor:
        return torch.from_numpy(values).requires_grad_()

    return [
        (tensor(rng.normal(0, size * (2 / (a + b)) ** 0.5, (a, b))), tensor(np.zeros(b)))
        for a, b in pairwise(sizes)
    ]


def _apply(layers: Layers, x: Tensor) -> Tensor:
    for weight, bias in layers[:-1]:
        x = torch.addmm(bias, x, weight).tanh()
    return torch.addmm(layers[-1][1], x, layers[-1][0])


@torch.enable_grad()
def _minimise(loss: Callable[[], Tensor], parameters: list[Tensor], steps: int) -> None:
    optimiser = torch.optim.LBFGS(parameters, max_iter=steps, history_size=10, line_search_fn="strong_wolfe")

    def closure() -> Tensor:
        optimiser.zero_grad()
        (value := loss()).backward()
        return value

    optimiser.step(closure)
