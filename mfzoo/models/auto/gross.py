"""Gross outliers, such as a solver's 1e30 or a logger's −999, which dwarf all other values.

They must be known before the outputs are scaled, or the others would be lost in the rounding.
"""

import torch
from torch import Tensor

from mfzoo.data.reductions import median
from mfzoo.models.auto.corroboration import Corroboration

MOST_SHARE = 0.1  # of a level's runs that may be outliers
_FEWEST = 6  # runs
# Times further from the median than the next value: a gross outlier, and one that no true peak explains.
_GROSS, _ABSURD = 20.0, 1e4
_PLACEHOLDER = 4.0  # the same, for a value that is all nines
_OVERFLOW = 1e30  # from here on, a value may be a solver's sign of failure
_NEAREST, _RISES = 4, 3.0  # a neighbour that lies so many median deviations out rises with the run


def gross(y: Tensor, jump: float = _GROSS) -> Tensor:
    """Tell which of `(N, n)` values lie `jump` times further from the median than all but a tenth of them."""
    gaps = (y - y.quantile(0.5, -1, keepdim=True)).abs()
    most = max(1, int(MOST_SHARE * y.shape[-1])) if y.shape[-1] >= _FEWEST else 0
    largest = gaps.topk(most + 1).values
    # Where most runs give one value, those that differ are the signal.
    jumps = (gaps.quantile(0.5, -1, keepdim=True) > 0) & (largest[:, :-1] > jump * largest[:, 1:])
    least = torch.nn.functional.pad(largest[:, :-1].where(jumps, torch.inf), (0, 1), value=torch.inf)
    return gaps >= least.amin(-1, keepdim=True)


def sentinels(y: Tensor, logged: bool = False) -> Tensor:
    """Tell which of `(N, n)` values, or `logged` ones, are surely no measurement."""
    return gross(y, _ABSURD) | _placeholders(y.exp() if logged else y)


def _placeholders(y: Tensor) -> Tensor:
    """Tell which values are far from the rest, and like −999.9 or 1e30."""
    size = y.abs()
    short = 10 ** size.log10().ceil() - size
    nines = torch.stack([(short - each).abs() < 1e-4 for each in (1, 0.75, 0.1, 0.01)]).any(0)
    coded = (nines & ((y <= -99) | (y >= 999))) | (size >= _OVERFLOW)  # 99 may be a percentage
    others = y.masked_fill(coded, torch.nan)
    gaps = (y - median(others, -1, keepdim=True)).abs()
    widest = gaps.masked_fill(coded, 0.0).amax(-1, keepdim=True)
    far = gaps > torch.where(size < _OVERFLOW, _PLACEHOLDER, _ABSURD) * widest
    return coded & far & ((~coded).sum(-1, keepdim=True) >= 3)


def unsupported(y: Tensor, certain: Tensor, corroboration: Corroboration) -> Tensor:
    """Return the `certain` ones, and the gross outliers that no neighbour or other level bears out."""
    middle = median(y.masked_fill(certain, torch.nan), -1, keepdim=True)
    marked, deviations = gross(y.where(~certain, middle)), y.where(~certain, middle) - middle
    for problem, row in marked.nonzero().tolist():
        x, own = corroboration.runs(corroboration.level, problem)[0], deviations[problem]
        distances = torch.linalg.vector_norm(x - x[row], dim=-1)
        distances[y[problem] == y[problem, row]] = torch.inf
        nearest = own[distances.topk(_NEAREST, largest=False).indices] * own[row].sign()
        rest = own[own.abs() * _GROSS <= own[row].abs()].abs()
        rises = (nearest > _RISES * rest.median()) & (nearest >= rest.max() / 2) & (nearest < own[row].abs())
        if rises.any() or corroboration.shows(problem, x[row], y[problem, row], own[row]):
            marked[problem, row] = False
    return certain | marked
