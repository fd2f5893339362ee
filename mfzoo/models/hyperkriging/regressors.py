"""Lower levels that are not GPs: a scikit-learn regressor, a torch module, or the cheap function itself.

Each is a fixed function of the inputs. The level above is fitted on its values, errors and all, so it passes
on no uncertainty. Asked about its own level, it gives its mean squared error on held-out runs as the
variance. These are Rex's gₗ where they are not GPs. A "problem" is one output of one member of a batch.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.layout import Layout
from mfzoo.data.levels import as_tensor
from mfzoo.data.model_file import section
from mfzoo.data.scaling import Affine, StandardRuns
from mfzoo.errors import OptionError
from mfzoo.gp.feature import with_features
from mfzoo.gp.level import Hyperparameters, Level, posteriors_at
from mfzoo.gp.posterior import Posterior
from mfzoo.inference.estimators import Estimator, Metrics

_HELD_OUT = 1000  # a tenth of the runs, and at most this many, measure a trained model's error
_ADAM_STEPS, _ADAM_BATCH, _ADAM_RATE = 1000, 256, 1e-2


class RegressorLevel(torch.nn.Module, Level):
    """What the three kinds share.

    Attributes:
        lower: the fitted levels below.
        error: `(N,)` mean squared error on the held-out runs, once `fit` has measured it.
    """

    def __init__(self, runs: StandardRuns, lower: Sequence[Level]) -> None:
        super().__init__()
        self.runs, self.lower, self.weights = runs, list(lower), torch.ones_like(runs.y[None, :, 0])
        self.x = runs.x

    @property
    def own_width(self) -> int:
        return len(self.runs.y)

    @abstractmethod
    def values(self, x: Tensor, lower: list[Posterior]) -> Tensor:
        """Return `(*extra, N, q)` standardised outputs at `x`, given the posteriors below there."""

    @abstractmethod
    def learn(self, rows: Tensor, seed: int) -> None:
        """Train on these runs, if there is anything to train."""

    def fit(self, estimator: Estimator, rng: np.random.Generator) -> Metrics:
        """Train without a few runs to measure the error on them, and then on all."""
        x, y = self.runs.x, self.runs.y
        order = torch.from_numpy(rng.permutation(y.shape[-1])).to(y.device)
        self.seed, held = int(rng.integers(2**31)), order[: max(1, min(len(order) // 10, _HELD_OUT))]
        self.learn(order[len(held) :] if len(order) > 1 else order, self.seed)
        self.error = (self.posterior(x[:, held]).mean - y[:, held]).square().mean(-1).clamp_min(1e-30)
        self.learn(order.sort().values, self.seed)
        return {"held_out_error": self.error}

    def state(self) -> dict[str, Tensor]:
        return {"error": self.error, "seed": torch.tensor(self.seed, device=self.error.device)}

    def restore(self, state: dict[str, Tensor]) -> None:
        self.error, self.seed = state["error"], int(state["seed"])

    def leave_one_out(self, noise: bool) -> tuple[Tensor, Tensor]:
        raise OptionError("Leave-one-out needs a GP. A regressor has its held-out RMSE in the summary.")

    def describe(self, inputs: Affine, outputs: Sequence[Affine]) -> Hyperparameters:
        return {"held-out RMSE": self.error.sqrt() * outputs[-1].scale.T}

    def posterior_given(self, x: Tensor, lower: list[Posterior]) -> Posterior:
        return _RegressorPosterior(self, x, self.values(x, lower))


class FunctionLevel(RegressorLevel):
    """A function from `(rows, d)` inputs to `(rows,)` or `(rows, m)` outputs, in the user's units.

    It is given tensors if it answers them with a tensor, and NumPy arrays if not.
    """

    def __init__(
        self,
        function: Callable,
        runs: StandardRuns,
        lower: Sequence[Level],
        scaling: tuple[Affine, Affine],
        layout: Layout,
    ) -> None:
        super().__init__(runs, lower)
        if isinstance(function, torch.nn.Module):
            function = copy.deepcopy(function).to(runs.x.device, torch.float64).eval()
        self._function, (self._inputs, self._outputs), self._layout = function, scaling, layout
        answer = _try_on_tensor(function, self._inputs.restore(runs.x[:, :2])[0])
        self._takes_tensors = isinstance(answer, Tensor)
        self.differentiable = isinstance(answer, Tensor) and answer.requires_grad

    def values(self, x: Tensor, lower: list[Posterior]) -> Tensor:
        layout = self._layout
        points = layout.split(self._inputs.restore(x), -3)[..., 0, :, :]  # every output has the same inputs
        rows = points.flatten(0, -2)
        with _reported_as("function, given float64 inputs as a tensor or else as a NumPy array,"):
            result = self._function(rows if self._takes_tensors else rows.detach().cpu().numpy().copy())
        result = as_tensor(result, "The result of the lower level's function").to(x.device)
        is_lone_column = layout.outputs == 1 and result.shape == (len(rows),)
        if result.shape != (len(rows), layout.outputs) and not is_lone_column:
            wanted = f"({len(rows)}, {layout.outputs})"
            raise OptionError(
                f"A lower level's function must return {wanted} values, not {tuple(result.shape)}."
            )
        return self._outputs.standardise(
            result.reshape(*points.shape[:-1], layout.outputs).mT.reshape(x.shape[:-1])
        )

    def learn(self, rows: Tensor, seed: int) -> None:
        """A function is used as it is."""


class SklearnLevel(RegressorLevel):
    """A copy of a scikit-learn regressor for each problem, on the features (3.17): x and the levels below."""

    differentiable = False

    def __init__(self, regressor: Any, runs: StandardRuns, lower: Sequence[Level]) -> None:
        super().__init__(runs, lower)
        self._template = regressor

    def values(self, x: Tensor, lower: list[Posterior]) -> Tensor:
        z = with_features(x, lower).detach().movedim(-3, 0)
        if z.numel() == 0:
            return x[..., 0].detach()
        rows = z.flatten(1, -2).cpu().numpy()
        with _reported_as("regressor, which is also tried on nine tenths of the runs,"):
            values = np.stack([fitted.predict(own) for fitted, own in zip(self._fitted, rows, strict=True)])
        return x.new_tensor(values).reshape(z.shape[:-1]).movedim(0, -2)

    def learn(self, rows: Tensor, seed: int) -> None:
        from sklearn.base import clone

        chunks = self.runs.x[:, rows].split(1024, -2)
        z = torch.cat([with_features(x, posteriors_at(self.lower, x)) for x in chunks], -2)
        options = self._template.get_params()
        seeds = {
            name: seed for name, value in options.items() if name.endswith("random_state") and value is None
        }
        problems = zip(z.cpu().numpy(), self.runs.y[:, rows].cpu().numpy(), strict=True)
        with _reported_as("regressor"):
            self._fitted = [clone(self._template).set_params(**seeds).fit(x, y) for x, y in problems]

    def restore(self, state: dict[str, Tensor]) -> None:
        """Fit again from the same seed, as a fitted regressor has no safe form that outlives its version."""
        super().restore(state)
        self.learn(torch.arange(self.runs.y.shape[-1], device=self.error.device), self.seed)


class NetworkLevel(RegressorLevel):
    """A copy of a torch module for each problem, from `(rows, d)` standardised inputs to one output."""

    def __init__(self, module: torch.nn.Module, runs: StandardRuns, lower: Sequence[Level]) -> None:
        super().__init__(runs, lower)
        copies = torch.nn.ModuleList(copy.deepcopy(module) for _ in runs.y)
        self.networks = copies.to(runs.x.device, torch.float64).eval()  # dropout would draw on a global seed
        self._trained = [parameter for parameter in self.networks.parameters() if parameter.requires_grad]
        self.networks.requires_grad_(False)

    def values(self, x: Tensor, lower: list[Posterior]) -> Tensor:
        problems = zip(self.networks, x.unbind(-3), strict=True)
        try:
            return torch.stack(
                [network(own.flatten(0, -2)).reshape(own.shape[:-1]) for network, own in problems], -2
            )
        except RuntimeError as error:
            raise OptionError(
                f"A lower level's module must map (rows, {x.shape[-1]}) to (rows, 1): {error}"
            ) from error

    @torch.enable_grad()
    def learn(self, rows: Tensor, seed: int) -> None:
        optimiser = torch.optim.Adam([parameter.requires_grad_() for parameter in self._trained], _ADAM_RATE)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, _ADAM_STEPS)
        picks = np.random.default_rng([seed, len(rows)]).integers(len(rows), size=(_ADAM_STEPS, _ADAM_BATCH))
        for batch in rows[torch.from_numpy(picks).to(rows.device)]:
            errors = self.values(self.runs.x[:, batch], []) - self.runs.y[:, batch]
            errors.square().mean(-1).sum().backward()
            optimiser.step()
            optimiser.zero_grad()
            schedule.step()
        self.networks.requires_grad_(False)

    def train(self, mode: bool = True) -> "NetworkLevel":
        """Ignore torch's switch of mode, so that the networks stay in evaluation mode. `learn` trains."""
        return self

    def state(self) -> dict[str, Tensor]:
        return super().state() | self.networks.state_dict(prefix="networks.")

    def restore(self, state: dict[str, Tensor]) -> None:
        super().restore(state)
        self.networks.load_state_dict(section(state, "networks"))


class _RegressorPosterior(Posterior):
    """A regressor's values, with white noise of its held-out error: zero while that is being measured."""

    uncertain_feature = False

    def __init__(self, level: RegressorLevel, x: Tensor, mean: Tensor) -> None:
        self._x, means = x, mean.unsqueeze(-3)
        variances = level.error.unsqueeze(-1).expand_as(means) if hasattr(level, "error") else means * 0
        super().__init__(level.depth, level.weights, means, variances, torch.zeros_like(level.weights))

    def covariances(self, other: Posterior) -> Tensor:
        assert isinstance(other, _RegressorPosterior)
        same = (self._x.unsqueeze(-2) == other._x.unsqueeze(-3)).all(-1)
        return self.variances.unsqueeze(-1) * same.unsqueeze(-4)


@contextmanager
def _reported_as(what: str) -> Iterator[None]:
    try:
        yield
    except (RuntimeError, TypeError, ValueError) as error:
        raise OptionError(f"A lower level's {what} failed: {error}") from error


@torch.enable_grad()
def _try_on_tensor(function: Callable, rows: Tensor) -> Any:
    """Return what `function` gives for a tensor that requires a gradient, or `None` if it fails."""
    try:
        return function(rows.clone().requires_grad_())
    except (RuntimeError, TypeError, AttributeError, ValueError):
        return None
