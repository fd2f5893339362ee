"""One code of a chain: kriging on its own runs, whose first columns come from the code before it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import Affine, StandardRuns
from mfzoo.errors import ModelFileError
from mfzoo.gp.basis import Basis
from mfzoo.gp.exact import ExactLevel
from mfzoo.gp.hyperparameters import describe_kernel
from mfzoo.gp.level import Hyperparameters
from mfzoo.gp.named_kernels import KernelName, built_for, scaled_kernel
from mfzoo.gp.noise import Noise
from mfzoo.inference import priors
from mfzoo.inference.estimators import Metrics
from mfzoo.inference.linalg import add_diagonal, diagonal
from mfzoo.inference.loss import Selection
from mfzoo.inference.priors import Prior
from mfzoo.kernels import GaussianKernel
from mfzoo.kernels.dense import dense, scaled
from mfzoo.models.kriging import Kriging
from mfzoo.models.nested.choice import Choice

CodeKernel: TypeAlias = Literal["auto", "two-scale"] | KernelName | Kernel

_RIVALS = ("gaussian", "matern52", "two-scale")  # what `auto` chooses among
_STEP = 1e-3  # of a central difference, as a share of an input's range; a shorter one picks up rounding
_DETAIL = priors.logarithm(1e-6, 3e-3, 1, 1e-14, 1e10)


class Columns(NamedTuple):
    """How many of a code's input columns the previous code passes on, and how many after them are its own."""

    passed: int
    own: int


class TwoScaleKernel(Kernel):
    """For a broad shape with fine detail, which no one length scale fits.

    It is the sum of two Gaussian kernels, each with its own variance and length scales.
    """

    def __init__(self, inputs: int) -> None:
        super().__init__()
        self.broad, self.detail = (scaled(GaussianKernel(ard_num_dims=inputs)) for _ in range(2))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **params: Any) -> Tensor:
        return dense(self.broad, x1, x2, diag) + dense(self.detail, x1, x2, diag)


class CodeLevel(ExactLevel):
    """An `ExactLevel` whose runs have a further variance: `share` of the kernel's (Marque-Pucheu, 4.6)."""

    def __init__(self, runs: StandardRuns, kernel: Kernel, trend: Basis, share: float) -> None:
        super().__init__(runs.x, runs.y, kernel, trend, Noise([runs]))
        self.share = share

    def with_noise(self, matrix: Tensor, selection: Selection) -> Tensor:
        noisy = super().with_noise(matrix, selection)
        return add_diagonal(noisy, self.share * diagonal(matrix)) if self.share else noisy

    def prior_of(self, name: str) -> Prior | Sequence[Prior] | None:
        """Expect any detail to be small, and about as long as the gaps between the runs."""
        if ".detail." not in name:
            return super().prior_of(name)
        runs, inputs = self.x.shape[-2:]
        gap = runs ** (-1 / inputs)
        return _DETAIL if name.endswith("outputscale") else priors.logarithm(gap / 6, gap, gap * 6, 1e-4, 1e4)

    def describe_prior(
        self, trend: Hyperparameters, inputs: Affine, outputs: Sequence[Affine]
    ) -> Hyperparameters:
        if not isinstance(kernel := self.covar_module, TwoScaleKernel):
            return super().describe_prior(trend, inputs, outputs)
        detail = describe_kernel(kernel.detail, inputs, outputs[-1].scale, "detail")
        return trend | describe_kernel(kernel.broad, inputs, outputs[-1].scale) | detail


@dataclass(kw_only=True, eq=False)
class Code(Kriging):
    """A kriging model that is also a part of a chain. Its points are `(..., q, D)`, in the user's units.

    It has a GP for each kernel that is tried, and each output uses the one that best predicts left-out runs.
    """

    takes_gradients = False

    kernel: CodeKernel = "auto"
    nugget: float = 0.0

    @property
    def can_approximate(self) -> bool:
        return False

    @property
    def kernels(self) -> tuple[Any, ...]:
        return _RIVALS if self.kernel == "auto" else (self.kernel,)

    @property
    def width(self) -> int:
        return self.parts[0].width

    @property
    def is_noisy(self) -> bool:
        return bool(self.parts[0].noise.at_new_run().any())

    def stage_names(self) -> list[str]:
        return [kernel if isinstance(kernel, str) else type(kernel).__name__ for kernel in self.kernels]

    def new_part(self, stage: int) -> ExactLevel:
        runs, name, width = self.runs(0), self.kernels[stage], self.num_inputs
        double = name == "two-scale"
        kernel = built_for(
            self.device, lambda: TwoScaleKernel(width) if double else scaled_kernel(name, width)
        )
        return CodeLevel(runs, kernel, self.new_trend(runs, 0), self.nugget)

    @torch.no_grad()
    def learn(self, rng: np.random.Generator) -> Metrics:
        """Fit every kernel, choose among them, and return `(N,)` metrics on the fit of those chosen."""
        metrics = []
        for stage in range(len(self.kernels)):
            self.parts.append(self.new_part(stage))
            metrics.append(self.fit_part(self.parts[-1], stage, rng))
        self._choice = Choice(list(self.parts))
        return {name: self._choice.among(lambda k: metrics[k][name], -1) for name in metrics[0]}  # noqa: B023

    def state(self) -> dict[str, Tensor]:
        return self.state_dict()

    def restore(self, state: dict[str, Tensor]) -> None:
        self.load_state_dict(state)

    def own_state(self) -> dict[str, Tensor]:
        return {"choice": self._choice.index}

    def load_state_dict(self, state_dict: Mapping[str, Tensor], *args: Any, **kwargs: Any) -> None:
        super().load_state_dict(state_dict)
        self._choice = Choice(list(self.parts), state_dict["choice"].clone())

    def save(self, *args: Any, **kwargs: Any) -> None:
        raise ModelFileError("A code is saved as a part of its chain. Save the chain, and use its `codes`.")

    def level(self, index: int) -> Choice:
        return self._choice

    @property
    def top(self) -> Choice:
        return self._choice

    def notes(self) -> list[str]:
        chosen = " and ".join(self.stage_names()[index] for index in self._choice.used)
        if len(self.kernels) > 1:
            chosen += ", chosen by leave-one-out"
        if self.estimator == "average":
            samples = len(self.parts[0].weights)
            method = f"the mean and variance are those over {samples} samples of its parameters"
        else:
            method = f"its parameters are point estimates ({self.estimator})"
        return [f"The kernel is {chosen}; {method}."]

    def gaussian(self, z: Tensor, noise: bool = False) -> tuple[Tensor, Tensor]:
        """Return the `(..., q, m)` mean and variance."""
        posterior, scaling = self.level_posterior(self.data.standard_inputs(z), 0), self.data.outputs[0]
        variance = posterior.variance + posterior.mean_noise if noise else posterior.variance
        return self.as_columns(scaling.restore(posterior.mean)), self.as_columns(variance * scaling.scale**2)

    def slopes(self, z: Tensor, count: int) -> Tensor:
        """Return the `(..., q, m, count)` slopes of the mean along the first columns.

        Unlike autograd's, differences can be differentiated again, whatever the kernel and the trend.
        """
        steps = _STEP * self.as_columns(self.data.inputs.scale[:, 0])[..., :1].mT  # (*batch, 1, D)
        moves = steps.diag_embed()[..., :count, :] + torch.zeros_like(z).unsqueeze(-2)
        ahead, behind = (self.gaussian(z + sign * moves.movedim(-2, 0))[0] for sign in (1, -1))
        return (ahead - behind).movedim(0, -1) / (2 * steps[..., None, :count])

    def as_columns(self, values: Tensor) -> Tensor:
        """Return `(*extra, N, q)` values as `(*extra, *batch, q, m)`."""
        return self.data.layout.split(values, -2).mT


def joined(passed: Tensor, own: Tensor) -> Tensor:
    """Return a code's inputs: the `(..., q, k)` outputs of the code before it, and then its own."""
    return torch.cat([passed, own.expand(*passed.shape[:-1], -1)], -1)
