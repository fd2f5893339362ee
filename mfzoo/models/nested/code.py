"""One code of a chain: kriging on its own runs, whose first columns come from the code before it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.errors import ModelFileError
from mfzoo.gp.exact import ExactLevel
from mfzoo.gp.hyperparameters import kernel_figures, noise_figures, trend_figures
from mfzoo.gp.posterior import Belief
from mfzoo.kernels.dense import scaled
from mfzoo.models.kriging import Kriging
from mfzoo.models.nested.choice import Choice, ChosenBelief
from mfzoo.models.nested.level import CodeLevel, TwoScaleKernel
from mfzoo.surrogate.options import KernelName, base_kernel, on_cpu

CodeKernel: TypeAlias = Literal["auto", "two-scale"] | KernelName | Kernel

_RIVALS = ("gaussian", "matern52", "two-scale")  # what `auto` chooses among
_STEP = 1e-3  # of a central difference, as a share of an input's range; a shorter one picks up rounding


class Columns(NamedTuple):
    """How many of a code's input columns the previous code passes on, and how many after them are its own."""

    passed: int
    own: int


@dataclass(kw_only=True, eq=False)
class Code(Kriging):
    """A kriging model that is also a part of a chain. Its points are `(..., q, D)`, in the user's units.

    It has a GP for each kernel that is tried, and each output uses the one that best predicts left-out runs.
    """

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
        kernel = on_cpu(lambda: TwoScaleKernel(width) if double else scaled(base_kernel(name, width)))
        return CodeLevel(runs, kernel.to(self.device), self.new_trend(runs, 0), self.nugget)

    @torch.no_grad()
    def learn(self, rng: np.random.Generator) -> dict[str, Tensor]:
        """Fit every kernel, choose among them, and return `(N,)` figures on the fit of those chosen."""
        figures = []
        for stage in range(len(self.kernels)):
            self.parts.append(self.new_part(stage))
            figures.append(self.fit_part(self.parts[-1], stage, rng))
        self._choice = Choice.by_leave_one_out(self.parts)
        return {name: self._choice.among(lambda k: figures[k][name], -1) for name in figures[0]}  # noqa: B023

    def state(self) -> dict[str, Tensor]:
        return self.state_dict()

    def restore(self, state: dict[str, Tensor]) -> None:
        self.load_state_dict(state)

    def state_dict(self, *, destination: Any = None, prefix: str = "", keep_vars: bool = False) -> Any:
        state = super().state_dict(destination=destination, prefix=prefix)
        state[f"{prefix}choice"] = self._choice.index
        return state

    def load_state_dict(self, state_dict: Mapping[str, Tensor], *args: Any, **kwargs: Any) -> None:
        super().load_state_dict(state_dict)
        self._choice = Choice(state_dict["choice"].clone())

    def save(self, *args: Any, **kwargs: Any) -> None:
        raise ModelFileError("A code is saved as a part of its chain. Save the chain, and use its `codes`.")

    def belief(self, x: Tensor, level: int) -> Belief:
        beliefs = {index: self.parts[index].at(x) for index in self._choice.used}
        return ChosenBelief(beliefs, self._choice) if len(beliefs) > 1 else beliefs[self._choice.used[0]]

    def left_out(self, noise: bool) -> tuple[Tensor, Tensor, Tensor]:
        both = self._choice.among(lambda k: torch.stack(self.parts[k].leave_one_out(noise)), -2)
        means, variances = both.take_along_dim(self.runs(0).rank[None, None], -1)
        return self.parts[0].weights, means, variances

    def figures(self, level: int) -> dict[str, Tensor]:
        """Return the chosen GPs' figures. One that a kernel lacks is zero for the outputs that chose it."""
        each = {index: self._figures_of(self.parts[index]) for index in self._choice.used}
        blank = {name: torch.zeros_like(value) for one in each.values() for name, value in one.items()}
        return {name: self._choice.among(lambda k: (blank | each[k])[name], 1) for name in blank}  # noqa: B023

    def notes(self) -> list[str]:
        chosen = " and ".join(self.stage_names()[index] for index in self._choice.used)
        kernel = f"The kernel is {chosen}" + ", chosen by leave-one-out" * (len(self.kernels) > 1)
        samples = (
            f"the mean and variance are those over {len(self.parts[0].weights)} samples of its parameters"
        )
        point = f"its parameters are point estimates ({self.estimator})"
        return [f"{kernel}; {samples if self.estimator == 'average' else point}."]

    def gaussian(self, z: Tensor, noise: bool = False) -> tuple[Tensor, Tensor]:
        """Return the `(..., q, m)` mean and variance."""
        belief, scaling = self.belief(self.data.standard_inputs(z), 0), self.data.outputs[0]
        variance = belief.variance + belief.average(belief.noise.unsqueeze(-1)) if noise else belief.variance
        return self.as_columns(scaling.restore(belief.mean)), self.as_columns(variance * scaling.scale**2)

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

    def _figures_of(self, part: ExactLevel) -> dict[str, Tensor]:
        if not isinstance(part.covar_module, TwoScaleKernel):
            return self.plain_figures(part, 0)
        inputs, outputs = self.data.inputs, self.data.outputs[0]
        return (
            trend_figures(part.trend, part.trend_coefficients(), inputs, outputs)
            | kernel_figures(part.covar_module.broad, inputs, outputs.scale)
            | kernel_figures(part.covar_module.detail, inputs, outputs.scale, "detail")
            | noise_figures(part, outputs.scale)
        )


def joined(passed: Tensor, own: Tensor) -> Tensor:
    """Return a code's inputs: the `(..., q, k)` outputs of the code before it, and then its own."""
    return torch.cat([passed, own.expand(*passed.shape[:-1], -1)], -1)
