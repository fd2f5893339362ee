"""What a kernel sees of a categorical input: a column for each label, which is 1 where a run has it.

With a length scale for each column, no label lies between two others, and each learns how far it stands from
the rest.
"""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from mfzoo.data.levels import Runs
from mfzoo.data.scaling import Affine, input_scaling, lexical_order
from mfzoo.errors import DataError

NUMERIC = -1


class IndicatorScaling(Affine):
    """The map from `d` inputs, with a label as its position, to `D` standardised columns.

    Attributes:
        columns: `(D, 2)`: the input that each column comes from, and its label's position or `NUMERIC`.
    """

    columns: Tensor

    @classmethod
    def of(cls, shift: Tensor, scale: Tensor, columns: Tensor) -> "IndicatorScaling":
        scaling = cls(shift, scale)
        scaling.columns = columns
        return scaling

    @classmethod
    def spanning(cls, x: Tensor, columns: Tensor) -> "IndicatorScaling":
        """Return the map of `(N, n, d)` inputs onto a cube of side 1."""
        return cls.of(*input_scaling(_spread(x, columns)), columns)

    def standardise(self, values: Tensor) -> Tensor:
        return super().standardise(_spread(values, self.columns))

    def restore(self, values: Tensor) -> Tensor:
        """Undo `standardise`. A point between labels gets the nearest."""
        (source, position), wide = self.columns.T, super().restore(values)

        def gathered(index: int) -> Tensor:
            own, labels = wide[..., source == index], position[source == index]
            return own[..., 0] if labels[0] == NUMERIC else labels[own.argmax(-1)].to(own.dtype)

        return torch.stack([gathered(index) for index in source.unique().tolist()], -1)


def indicator_columns(levels: Sequence[Runs], counts: Mapping[int, int]) -> Tensor:
    """Return the `columns` for inputs that have these counts of labels.

    The labels come in an order that the runs' values decide, so that neither their spelling nor their order
    changes a digit of the fit.
    """
    width = levels[-1].x.shape[-1]
    numeric = [index for index in range(width) if index not in counts]
    x = torch.cat([_sorted_inputs(runs, numeric) for runs in reversed(levels)]).long()
    order = {index: dict.fromkeys([*x[:, index].tolist(), *range(count)]) for index, count in counts.items()}
    pairs = [
        (index, position)
        for index in range(width)
        for position in order.get(index, [NUMERIC])
        if index in numeric or 0 <= position < counts[index]
    ]
    return x.new_tensor(pairs)


def _sorted_inputs(runs: Runs, numeric: list[int]) -> Tensor:
    x = runs.x.flatten(0, -2)
    return x[lexical_order([*x[:, numeric].T, *runs.y.reshape(len(x), -1).T])]


def _spread(x: Tensor, columns: Tensor) -> Tensor:
    source, position = columns.T
    values, is_label = x[..., source], position != NUMERIC
    matches = (values == position) & is_label
    for index in source[is_label].unique().tolist():
        if not (known := matches[..., source == index].any(-1)).all():
            raise DataError(
                f"Input {index} is categorical, and {x[..., index][~known][0]:g} is none of its labels. In a "
                f"tensor, give a label's position in model.names.categories: a whole number from 0 to "
                f"{int((source == index).sum()) - 1}."
            )
    return torch.where(is_label, matches.to(x.dtype), values)
