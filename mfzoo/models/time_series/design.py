"""A model of curves as `suggest` sees it."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor

from mfzoo.data.levels import Runs
from mfzoo.data.scaling import Affine
from mfzoo.models.time_series.expansion import Expansion
from mfzoo.models.time_series.grids import trapezoid_weights
from mfzoo.models.time_series.remainders import Remainders
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.conditioning import MomentModel
from mfzoo.surrogate.moments import Moments
from mfzoo.surrogate.training_set import TrainingSet


class Integrated(MomentModel):
    """An output for each coefficient and one for the remainder, whose variances sum to the mean over time.

    They are independent, and a run shows each of them. So conditioning them one by one is conditioning on
    the whole curve, at a cost that does not grow with its length. Any noise that is known goes with the runs.

    Args:
        model: fitted on one basis, and not a batch.
        remainders: its last stage.
        moments: gives its moments under other expansions.
    """

    def __init__(
        self,
        model: Surrogate,
        remainders: Remainders,
        moments: Callable[[Mapping[int, Expansion], Tensor], Moments],
    ) -> None:
        super().__init__()
        self.__dict__.update(_remainders=remainders, _moments=moments)  # not as submodules
        self.names, self.given_tensors = model.names, model.given_tensors
        self.is_chain, self.known_inputs = False, model.known_inputs
        self.num_inputs, self.modelled_levels = model.num_inputs, model.modelled_levels
        self.device, self.differentiable = model.device, model.differentiable
        self._expansions = {level: self._expansion(level) for level in model.modelled_levels}
        levels = range(model.num_levels)
        self.data = TrainingSet([*map(self._runs, levels)], model.data.inputs, [*map(self._scaling, levels)])

    @property
    def batch_shape(self) -> torch.Size:
        return torch.Size()

    @property
    def num_outputs(self) -> int:
        return self._remainders.bases.size + 1

    def moments(self, X: Tensor) -> Moments:
        return self._moments(self._expansions, X)

    def _over_time(self, values: Tensor, level: int) -> Tensor:
        """Return the `(1, rows, 1)` means of `(1, rows, T)` values."""
        grid = self._remainders.bases.curves[level].grid
        return values @ values.new_tensor(trapezoid_weights(grid)).unsqueeze(-1)

    def _sizes(self, level: int) -> Tensor:
        """Return the `(1, 1, K + 1)` mean squares over time of what each output multiplies."""
        whole = self._remainders.expansions[level]
        return self._over_time(torch.cat([whole.shapes.square(), whole.time_variance], -2), level).mT

    def _expansion(self, level: int) -> Expansion:
        remainders, sizes = self._remainders, self._sizes(level)
        whole, kriging = remainders.expansions[level], remainders.kriging[level]
        shapes, root = sizes[:, 0].sqrt().diag_embed().split([self.num_outputs - 1, 1], -2)
        noise = torch.cat([remainders.coefficients.noise(level), kriging.noise_share()[:, None, None]], -1)
        nothing = torch.zeros_like(sizes)
        curves = nothing.expand(-1, whole.curves.shape[-2], -1)
        floor = nothing + self._over_time(whole.floor, level)
        return Expansion(
            nothing, curves, torch.zeros_like(whole.scores), shapes, root, noise * sizes, floor, 1
        )

    def _runs(self, level: int) -> Runs:
        """Return runs that tell repeats and noise apart as the curves do. No variance depends on outputs."""
        curves = self._remainders.bases.curves[level]
        y = self._over_time(curves.centred, level)[0].expand(-1, self.num_outputs)
        if curves.noise is None or level not in self._expansions:
            return Runs(curves.x[0], y)
        noise = self._over_time(curves.noise, level)[0]
        return Runs(curves.x[0], y, (noise / noise.mean()).nan_to_num(0.0) * self._expansions[level].noise[0])

    def _scaling(self, level: int) -> Affine:
        unit = self._remainders.bases.curves[level].unit[0].expand(self.num_outputs, 1)
        return Affine(torch.zeros_like(unit), unit)
