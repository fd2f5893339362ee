"""From the coefficients and the kriging weights to curves, (4.12) and (4.14)."""

from typing import NamedTuple

from torch import Tensor

from mfzoo.data.designs import Array
from mfzoo.models.time_series.grids import resample


class Expansion(NamedTuple):
    """One level's curves as a linear function, in the user's units.

    Kriging is linear, so kriging the remainder is kriging the whole curves and taking their kriged
    coefficients out again. With weights w and coefficients a, a draw of the basis gives the mean
    `shift + w curves + (a − w scores) shapes`. No remainder is stored for each draw.

    Args:
        shift: `(B, 1, T)`.
        curves: `(B, n, T)` runs minus `shift`.
        scores: `(B, n, J)` their coefficients, draw after draw.
        shapes: `(B, J, T)` what each coefficient multiplies.
        root: `(B, r, T)` rows whose products sum to R_t.
        noise: `(B, 1, T)` variance of a new run, taken as independent from step to step.
        floor: `(B, 1, T)` least variance.
        draws: how many draws of the basis there are.
    """

    shift: Tensor
    curves: Tensor
    scores: Tensor
    shapes: Tensor
    root: Tensor
    noise: Tensor
    floor: Tensor
    draws: int

    @property
    def time_variance(self) -> Tensor:
        """`(B, 1, T)` diagonal of R_t."""
        return self.root.square().sum(-2, keepdim=True)

    def combine(self, coefficients: Tensor) -> Tensor:
        """Return the `(..., B, q, T)` curves with `(..., B, q, J)` coefficients, averaged over the draws."""
        return coefficients @ self.shapes / self.draws

    def departures(self, coefficients: Tensor) -> Tensor:
        """Return each draw's `(..., B, S, q, T)` departure from that mean, over √S."""
        by_draw = (self.draws, self.shapes.shape[-2] // self.draws)
        each = coefficients.unflatten(-1, by_draw).transpose(-3, -2) @ self.shapes.unflatten(-2, by_draw)
        return (each - each.mean(-3, keepdim=True)) / self.draws**0.5

    def variances(self, variances: Tensor, shares: Tensor, own: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return the `(..., B, q, T)` variances that come from the coefficients, the remainder and the basis.

        Args:
            variances: `(..., B, q, J)` of the coefficients.
            shares: `(..., B, q)` of R_t that kriging leaves.
            own: `(..., B, q, J)` coefficients minus their kriged values.
        """
        return (
            variances @ self.shapes.square() / self.draws,
            shares.unsqueeze(-1) * self.time_variance,
            self.departures(own).square().sum(-3),
        )

    def resampled(self, source: Array, target: Array) -> "Expansion":
        """Return the same at other times."""
        whole = (self.shift, self.curves, self.shapes, self.root)
        shift, curves, shapes, root = (resample(part, source, target) for part in whole)
        noise, floor = (resample(part, source, target, 1) for part in (self.noise, self.floor))
        return Expansion(shift, curves, self.scores, shapes, root, noise, floor, self.draws)
