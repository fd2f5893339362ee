"""One code of a chain: kriging on its own runs, whose first columns come from the code before it."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.models.kriging import Kriging

_STEP = 1e-4  # of a central difference, as a share of an input's range


class Columns(NamedTuple):
    """How many of a code's input columns the previous code passes on, and how many after them are its own."""

    passed: int
    own: int


@dataclass(kw_only=True, eq=False)
class Code(Kriging):
    """A kriging model that is also a part of a chain. Its points are `(..., q, D)`, in the user's units."""

    def state(self) -> dict[str, Tensor]:
        return self.state_dict()

    def restore(self, state: dict[str, Tensor]) -> None:
        self.load_state_dict(state)

    @property
    def width(self) -> int:
        return self.parts[0].width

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


def joined(passed: Tensor | None, own: Tensor) -> Tensor:
    """Return a code's inputs: the `(..., q, k)` outputs of the code before it, if any, and then its own."""
    return own if passed is None else torch.cat([passed, own.expand(*passed.shape[:-1], -1)], -1)
