"""What a kernel sees of the inputs: a cube of side 1, after any logarithms, with a column for each label.

A label's indicator column is 1 where a run has it. With a length scale for each column, no label lies between
two others, and each learns how far it stands from the rest.
"""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from mfzoo.data.checks import index_of
from mfzoo.data.dataset import Names
from mfzoo.data.levels import Runs
from mfzoo.data.scaling import Affine, input_scaling, lexical_order
from mfzoo.data.tracing import is_tracing
from mfzoo.errors import DataError, OptionError

NUMERIC = -1


class InputScaling(Affine):
    """The map from `d` inputs, with a label as its position, to `D` standardised columns.

    Attributes:
        columns: `(D, 2)`: the input that each column comes from, and its label's position or `NUMERIC`.
            `None` if no input is categorical.
        logged: `(d,)` which inputs are taken by their logarithm. `None` if none is.
    """

    columns: Tensor | None
    logged: Tensor | None

    @classmethod
    def of(
        cls, shift: Tensor, scale: Tensor, columns: Tensor | None = None, logged: Tensor | None = None
    ) -> "InputScaling":
        scaling = cls(shift, scale)
        scaling.columns, scaling.logged = columns, logged
        return scaling

    @classmethod
    def spanning(cls, x: Tensor, columns: Tensor | None, logged: Tensor | None) -> "InputScaling":
        """Return the map of `(N, n, d)` inputs onto a cube of side 1."""
        return cls.of(*input_scaling(_one_hot(_logarithms(x, logged), columns)), columns, logged)

    def standardise(self, values: Tensor) -> Tensor:
        return super().standardise(_one_hot(self.with_logarithms(values), self.columns))

    def with_logarithms(self, x: Tensor) -> Tensor:
        return _logarithms(x, self.logged)

    def without_logarithms(self, x: Tensor) -> Tensor:
        return x if self.logged is None else torch.where(self.logged, (x * self.logged).exp(), x)

    def restore(self, values: Tensor) -> Tensor:
        """Undo `standardise`. A point between labels gets the nearest."""
        return self.without_logarithms(_from_one_hot(super().restore(values), self.columns))


def logged_inputs(
    wanted: str | Sequence[str | int] | None, levels: Sequence[Runs], names: Names
) -> Tensor | None:
    """Return `InputScaling.logged` for the option `log_inputs`."""
    if not wanted:
        return None
    x = torch.cat([runs.x.flatten(0, -2) for runs in levels])
    called = names.inputs_or_numbers(x.shape[-1])
    logged = torch.zeros_like(x[0], dtype=torch.bool)
    for given in [wanted] if isinstance(wanted, str) else wanted:
        if given in names.tuning:  # which the model within takes as an input
            continue
        index = index_of("input in log_inputs", given, called)
        if called[index] in names.categories:
            raise OptionError(f"log_inputs names {called[index]}, which is categorical. Leave it out.")
        if (least := x[:, index].min()) <= 0:
            raise DataError(
                f"log_inputs needs positive values, but a run has {called[index]} = {least:g}. Leave that "
                "input out of log_inputs, or shift it."
            )
        logged[index] = True
    return logged if logged.any() else None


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


def _logarithms(x: Tensor, logged: Tensor | None) -> Tensor:
    if logged is None:
        return x
    if is_tracing():  # an exported model cannot raise an error, so it answers with NaN
        x = torch.where(logged & (x <= 0), torch.nan, x)
    elif (refused := logged & (x <= 0)).any():
        index = int(refused.nonzero()[0, -1])
        raise DataError(f"Input {index} is among log_inputs, so it must be positive, not {x[refused][0]:g}.")
    return torch.where(logged, x.where(logged, 1.0).log(), x)


def _from_one_hot(wide: Tensor, columns: Tensor | None) -> Tensor:
    if columns is None:
        return wide
    source, position = columns.T

    def of_input(index: int) -> Tensor:
        own, labels = wide[..., source == index], position[source == index]
        return own[..., 0] if labels[0] == NUMERIC else labels[own.argmax(-1)].to(own.dtype)

    return torch.stack([of_input(index) for index in source.unique().tolist()], -1)


def _one_hot(x: Tensor, columns: Tensor | None) -> Tensor:
    if columns is None:
        return x
    source, position = columns.T
    values, is_label = x[..., source], position != NUMERIC
    matches = (values == position) & is_label
    whole = torch.where(is_label, matches.to(x.dtype), values)
    for index in source[is_label].unique().tolist():
        known = matches[..., (source == index).nonzero()[:, 0]].any(-1)
        if is_tracing():
            whole = whole.where(known.unsqueeze(-1), torch.nan)
        elif not known.all():
            raise DataError(
                f"Input {index} is categorical, and {x[..., index][~known][0]:g} is none of its labels. In a "
                f"tensor, give a label's position in model.names.categories: a whole number from 0 to "
                f"{int((source == index).sum()) - 1}."
            )
    return whole
