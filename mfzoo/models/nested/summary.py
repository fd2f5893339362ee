"""What a chain learned: each code's own summary, and its share of the chain's variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from mfzoo.models.nested.predictors import ChainMixture
from mfzoo.surrogate.summary import EXPECTED_RMSE, Summary

SHARE = "share of the chain's variance"


@dataclass(frozen=True, repr=False)
class ChainSummary(Summary):
    """A `Summary` whose levels are the codes. Their values have the shapes of their own outputs and inputs.

    Only the share of the chain's variance has the shape of the last code's outputs. The last code's expected
    RMSE is that of the whole chain.
    """

    codes: Sequence[Summary]

    def tables(self) -> dict[str, dict[str, str]]:
        tables = {
            f"{name}, code {index}": code._rows(code.levels[0], output)
            for index, code in enumerate(self.codes)
            for output, name in enumerate(code.names.outputs)
        }
        shares = {f"code {index}": values[SHARE] for index, values in self.levels.items()}
        whole = {EXPECTED_RMSE: self.levels[len(self.codes) - 1][EXPECTED_RMSE]}
        for output, name in enumerate(self.names.outputs):
            tables[f"{name}, {SHARE}"] = self._rows(shares, output)
            tables[f"{name}, the whole chain"] = self._rows(whole, output)
        return tables


def shares(mixture: ChainMixture, sizes: Sequence[int]) -> list[np.ndarray]:
    """Return each code's `(*batch, m)` share of the mean variance, given how many outputs each has.

    What is not linear in the sources belongs to the codes before the last, in the ratio of what is.
    """
    linear = torch.stack([part.sum(-1).mean(-2) for part in mixture.loadings.square().split(list(sizes), -1)])
    carried = linear[:-1] + mixture.remainder.mean(-2) * _normalised(linear[:-1])
    return list(_normalised(torch.cat([carried, linear[-1:]])).cpu().numpy())


def _normalised(parts: Tensor) -> Tensor:
    parts = parts + torch.finfo(parts.dtype).tiny
    return parts / parts.sum(0)
