"""Regression bases, for a trend or for ρ."""

from collections.abc import Callable
from typing import Any, Literal

import torch
from torch import Tensor

from mfzoo.data.levels import as_tensor
from mfzoo.data.scaling import Affine
from mfzoo.errors import DataError, OptionError

BasisName = Literal["constant", "linear", "quadratic"]
BasisFunction = Callable[[Tensor], Any]


class Basis:
    """A constant, then the other terms centred and made orthonormal over a set of runs.

    That changes no span, and makes the algebra as well conditioned in pascals as in bars. A combination of
    terms that the runs cannot tell from a constant is set to zero.

    Args:
        terms: a polynomial's name, `"none"` for not even the constant, or a function from `(rows, d)` inputs
            in the user's units to `(rows, p)` terms.
        runs: `(N, n, d)` standardised inputs.
        inputs: their scaling.
    """

    def __init__(self, terms: str | BasisFunction, runs: Tensor, inputs: Affine) -> None:
        self._terms, self._inputs = terms, inputs
        self.constants = 0 if terms == "none" else 1
        raw = self._raw(runs)
        self.size = self.constants + raw.shape[-1]
        self._middle = raw.mean(-2, keepdim=True)
        self._whitening, unused = _whitening(raw - self._middle, raw.abs().amax(-2, keepdim=True))
        # `(N, p, p)` projector on the combinations set to zero: the ridge that keeps them out of the way.
        self.unused = torch.nn.functional.pad(unused, (self.constants, 0, self.constants, 0))

    @property
    def rank(self) -> int:
        """The largest number of independent terms that any problem has."""
        return self.size - int(self.unused.diagonal(dim1=-2, dim2=-1).sum(-1).round().min())

    def constant(self, runs: Tensor) -> "Basis":
        return Basis("constant", runs, self._inputs)

    def __call__(self, x: Tensor) -> Tensor:
        """Return the `(..., N, q, p)` basis at `(..., N, q, d)` standardised inputs."""
        constant = x.new_ones(*x.shape[:-1], self.constants)
        if self.size == self.constants:
            return constant
        return torch.cat([constant, (self._raw(x) - self._middle) @ self._whitening], -1)

    def slopes(self, x: Tensor, directions: Tensor) -> Tensor:
        """Return the derivatives of that basis along a direction at each point."""
        if self.size == self.constants:
            return x.new_zeros(*x.shape[:-1], self.size)
        return torch.autograd.functional.jvp(self, x, directions)[1]

    def _raw(self, x: Tensor) -> Tensor:
        if callable(self._terms):
            return _call(self._terms, self._inputs.restore(x))
        if self._terms == "quadratic":
            first, second = torch.triu_indices(x.shape[-1], x.shape[-1], device=x.device)
            return torch.cat([x, x[..., first] * x[..., second]], -1)
        return x if self._terms == "linear" else x[..., :0]


def _call(function: BasisFunction, x: Tensor) -> Tensor:
    rows = x.flatten(0, -2)
    try:
        result = function(rows)
        if rows.requires_grad and not isinstance(result, Tensor):
            raise TypeError(f"a gradient cannot pass through its {type(result).__name__}.")
        terms = as_tensor(result, "The result of the basis function").to(x.device)
    except DataError:
        raise
    except (RuntimeError, TypeError, IndexError) as error:
        raise OptionError(
            f"The basis function failed on a {tuple(rows.shape)} tensor of inputs: {error} "
            "Write it with torch operations, from (rows, d) to (rows, p)."
        ) from error
    if terms.ndim not in (1, 2) or len(terms) != len(rows):
        raise OptionError(f"A basis function must return ({len(rows)}, p) terms, not {tuple(terms.shape)}.")
    return terms.reshape(*x.shape[:-1], terms.shape[1:].numel())


def _whitening(centred: Tensor, magnitude: Tensor) -> tuple[Tensor, Tensor]:
    """Return the map to orthonormal columns, and the projector on what it drops.

    The symmetric square root is unique, so stored coefficients mean the same on every machine.
    """
    std = centred.square().mean(-2, keepdim=True).sqrt()
    inverse = torch.where(std > 1e-12 * magnitude, std.reciprocal(), 0.0)
    columns = centred * inverse
    values, axes = torch.linalg.eigh(columns.mT @ columns / columns.shape[-2])
    kept = (values > 1e-10).unsqueeze(-2)
    root = (axes * torch.where(kept, values.unsqueeze(-2).rsqrt(), 0.0)) @ axes.mT
    return inverse.mT * root, (axes * ~kept) @ axes.mT
