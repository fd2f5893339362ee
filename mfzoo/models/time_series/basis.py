"""The distributions of the basis (section 3.2). Each gives `(B, S, K, T)`: `S` draws of `K` axes."""

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.reductions import running_total
from mfzoo.errors import OptionError
from mfzoo.models.time_series.runs import Curves

_MOST_AXES, _FEWEST_AXES = 24, 8
_MOST_ENTRIES = 2**24  # of the covariance matrices of one level, over all axes
_NEGLIGIBLE = 1e-5  # share of the variance that is left to the remainder without a trial
_ROUNDING = 1e-7  # of a singular value beside the largest


class Bases(torch.nn.Module):
    """The curves of all levels, and draws of a basis for them. An axis that a member does not use is zero."""

    axes: Tensor

    def __init__(self, curves: list[Curves]) -> None:
        super().__init__()
        self.curves = curves

    @property
    def draws(self) -> int:
        return self.axes.shape[-3]

    @property
    def size(self) -> int:
        return self.axes.shape[-2]

    @property
    def usable(self) -> Tensor:
        """`(B,)` how many axes each member has."""
        return (self.axes != 0).any(-1).any(-2).sum(-1)

    def leading(self, count: Tensor) -> Tensor:
        """Return `(B, S K, T)` axes, of which all but each draw's first `(B,)` are zero."""
        kept = torch.arange(self.size, device=count.device) < count.unsqueeze(-1)
        return (self.axes * kept[:, None, :, None]).flatten(1, 2)

    def state(self) -> dict[str, Tensor]:
        return {"axes": self.axes}

    def restore(self, state: dict[str, Tensor]) -> None:
        self.axes = state["axes"]


class Spectrum:
    """The singular value decomposition of the low-fidelity curves: those below the top, if there are any.

    Args:
        curves: of all levels. Each level that counts has the same weight, however many its runs.
        wanted: how many axes; by default as many as are worth a trial.
        most: how many to try instead.
    """

    def __init__(self, curves: list[Curves], wanted: int | None, most: int | None) -> None:
        rows = torch.cat([level.standard().div_(level.size**0.5) for level in curves[:-1] or curves], -2)
        if wanted is not None and wanted > min(rows.shape[-2:]):
            raise OptionError(
                f"{rows.shape[-2]} low-fidelity curves of {rows.shape[-1]} steps give at most "
                f"{min(rows.shape[-2:])} coefficients, not {wanted}. Ask for fewer, or leave it to 'auto'."
            )
        left, values, self._axes = torch.linalg.svd(rows, full_matrices=False)
        self._scores = left * values.unsqueeze(-2)
        if limit := wanted or most:
            self._count = _rank(values).clamp_max(limit)
        else:
            left_over = running_total(values.square().flip(-1), -1).flip(-1)
            affordable = _MOST_ENTRIES // max(level.size for level in curves) ** 2
            limit = min(_MOST_AXES, max(_FEWEST_AXES, affordable))
            self._count = (left_over > _NEGLIGIBLE * left_over[:, :1]).sum(-1).clamp_max(limit)
        self._size = int(self._count.max())

    def dirac(self) -> Tensor:
        return self._first(self._axes.unsqueeze(1), self._count.unsqueeze(-1))

    def cross_validated(self, draws: int, held_out: int, rng: np.random.Generator) -> Tensor:
        """Return the axes of subsets that each lack `held_out` curves, (3.7) and (5.1)."""
        runs = self._scores.shape[-2]
        if held_out >= runs:
            raise OptionError(f"held_out must be less than the {runs} low-fidelity runs, not {held_out}.")
        kept = torch.from_numpy(rng.random((draws, runs)).argsort(-1)[:, held_out:]).to(self._axes.device)
        # Every subset lies in the span of the whole, so its decomposition does not depend on T.
        _, values, turns = torch.linalg.svd(self._scores[:, kept], full_matrices=False)
        axes = turns[..., : self._size, :] @ self._axes.unsqueeze(1)
        return self._first(axes, torch.minimum(_rank(values), self._count.unsqueeze(-1)))

    def uniform(self, draws: int, rng: np.random.Generator) -> Tensor:
        """Return the first axes of matrices from the Haar measure: Gram-Schmidt on Gaussian vectors."""
        normal = torch.from_numpy(rng.standard_normal((self._size, draws, self._axes.shape[-1])))
        axes, triangle = torch.linalg.qr(normal.to(self._axes.device).permute(1, 2, 0))
        signed = axes.mT * triangle.diagonal(dim1=-2, dim2=-1).sign().unsqueeze(-1)
        return self._first(signed, self._count.unsqueeze(-1))

    def _first(self, axes: Tensor, count: Tensor) -> Tensor:
        axes = axes[..., : self._size, :]
        kept = torch.arange(axes.shape[-2], device=count.device) < count.unsqueeze(-1)
        return axes * kept.unsqueeze(-1)


def _rank(values: Tensor) -> Tensor:
    return (values > _ROUNDING * values[..., :1]).sum(-1)
