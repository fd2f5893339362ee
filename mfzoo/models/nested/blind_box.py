"""The trend of the blind box: one GP from a chain's inputs to its output (Marque-Pucheu, 4.1)."""

from collections.abc import Sequence
from typing import Any

import torch
from scipy.optimize import least_squares
from torch import Tensor

from mfzoo.data.dataset import Names
from mfzoo.data.levels import Runs
from mfzoo.errors import DataError
from mfzoo.gp.basis import Basis, BasisFunction
from mfzoo.models.nested.code import joined
from mfzoo.models.nested.model import NestedCodes, Trend
from mfzoo.surrogate.training_set import TrainingSet

_STEP = 1e-5  # of a coefficient, for standardised outputs


def blind_box_trend(codes: Any, trend: Trend | list[Trend]) -> BasisFunction:
    """Return a `trend` for kriging on a chain's inputs: its codes' trends, nested and then linearised.

    The nested trend is fitted to the last code's outputs by least squares. The terms are that fit, and its
    derivatives by the coefficients of the earlier codes, whose outputs serve only to start the search.

    With it, `kriging` is the blind box (4.1) of Marque-Pucheu et al.: their baseline of one GP for the whole
    chain.

    Args:
        codes: as for `fit_nested`, from runs of the whole chain: row i of each code is of the same run.
        trend: of every code, or a list with one for each.

    Returns:
        A function from `(rows, d)` inputs of the chain to `(rows, p)` terms.

    Raises:
        DataError: if the runs are not those of the whole chain.

    Example:
        >>> cone = mfzoo.problems.chain("cone")
        >>> codes = cone.runs(X := cone.design(12))
        >>> box = mfzoo.fit([(X, codes[1][1])], "kriging", trend=blind_box_trend(codes, "constant"))
    """
    chain = NestedCodes(trend=trend).prepare(codes)
    runs = chain.data.levels
    if chain.batch_shape or chain.num_outputs > 1 or len({made.size for made in runs}) > 1:
        raise DataError("The blind box needs one output, no batch, and the same runs of every code.")
    nested = _NestedTrend(chain, trend if isinstance(trend, list | tuple) else [trend] * len(runs))
    X = torch.cat([made.x[:, passed:] for made, (passed, _) in zip(runs, chain.columns, strict=True)], -1)

    def residuals(values: Any) -> Any:
        return ((nested(X, X.new_tensor(values)) - runs[-1].y.ravel()) / runs[-1].y.std()).cpu().numpy()

    best = X.new_tensor(least_squares(residuals, nested.start.cpu().numpy()).x)
    steps = torch.full_like(best, _STEP).diag_embed()[: -nested.sizes[-1]]

    def terms(x: Tensor) -> Tensor:
        slopes = [(nested(x, best + step) - nested(x, best - step)) / (2 * _STEP) for step in steps]
        return torch.stack([nested(x, best), *slopes], -1)

    return terms


class _CodeTrend:
    """One code's trend, with the `(p, m)` coefficients that fit its own runs."""

    def __init__(self, runs: Runs, trend: Trend) -> None:
        self._data = data = TrainingSet.scale([runs], 0, Names())
        self._basis = Basis(
            "constant" if trend == "none" else trend, data.standard_inputs(runs.x), data.inputs
        )
        outputs = data.outputs[0].standardise(data.layout.flatten_outputs(runs.y))
        self.start = torch.linalg.pinv(self._terms(runs.x)) @ outputs.T

    def __call__(self, z: Tensor, coefficients: Tensor) -> Tensor:
        return self._data.outputs[0].restore((self._terms(z) @ coefficients.reshape(self.start.shape)).T).T

    def _terms(self, z: Tensor) -> Tensor:
        return self._basis(self._data.standard_inputs(z))[0]


class _NestedTrend:
    """Each code's trend at the value of the one before, as a function of all their coefficients."""

    def __init__(self, chain: NestedCodes, trends: Sequence[Trend]) -> None:
        self._codes = [_CodeTrend(*pair) for pair in zip(chain.data.levels, trends, strict=True)]
        self._own = [own for _, own in chain.columns]
        self.sizes = [code.start.numel() for code in self._codes]
        self.start = torch.cat([code.start.ravel() for code in self._codes])

    def __call__(self, x: Tensor, coefficients: Tensor) -> Tensor:
        value = x[:, :0]
        for code, own, part in zip(
            self._codes, x.split(self._own, -1), coefficients.split(self.sizes), strict=True
        ):
            value = code(joined(value, own), part)
        return value[:, 0]
