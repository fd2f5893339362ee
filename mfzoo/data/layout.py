"""Between the user's shapes and the one flat dimension of problems that the models work on."""

from dataclasses import dataclass

import torch
from torch import Tensor

from mfzoo.data.levels import Runs
from mfzoo.errors import DataError


def at_level(x: Tensor, level: int) -> Tensor:
    """Return `(..., d)` inputs with a last column that holds the level."""
    return torch.nn.functional.pad(x, (0, 1), value=level)


@dataclass(frozen=True)
class Layout:
    """Each output of each batch member is one of `N` independent problems.

    Args:
        batch: the user's leading dimensions.
        outputs: how many outputs each member has.
        output_axis: whether the user's `y` has an axis for them.
    """

    batch: torch.Size
    outputs: int
    output_axis: bool

    @classmethod
    def of(cls, runs: Runs) -> "Layout":
        return cls(runs.x.shape[:-2], runs.outputs, runs.y.ndim == runs.x.ndim)

    @property
    def problems(self) -> int:
        return self.batch.numel() * self.outputs

    def flatten_inputs(self, x: Tensor) -> Tensor:
        """Broadcast `(..., q, d)` against the batch and return `(*extra, N, q, d)`."""
        extra, points = x.shape[:-2][: max(0, x.ndim - 2 - len(self.batch))], x.shape[-2:]
        try:
            broadcast = x.unsqueeze(-3).expand(*extra, *self.batch, self.outputs, *points)
        except RuntimeError:
            raise DataError(
                f"X has shape {tuple(x.shape)}, whose leading dimensions do not match the model's "
                f"batch shape {tuple(self.batch)}. Give X that batch shape, or none."
            ) from None
        return broadcast.reshape(*extra, self.problems, *points)

    def flatten_outputs(self, y: Tensor) -> Tensor:
        """Return `(*batch, n)` or `(*batch, n, m)` as `(N, n)`."""
        return y.reshape(self.batch.numel(), -1, self.outputs).mT.reshape(self.problems, -1)

    def split(self, values: Tensor, dim: int) -> Tensor:
        """Turn the dimension of problems into `(*batch, m)`."""
        return values.unflatten(dim, (*self.batch, self.outputs))

    def restore(self, values: Tensor) -> Tensor:
        """Return `(*extra, N, q)` in the shape that `y` had."""
        columns = self.split(values, -2).mT
        return columns if self.output_axis else columns.squeeze(-1)
