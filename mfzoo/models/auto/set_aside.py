"""What a level's fit leaves out from the start: gross outliers, and inputs that its runs hold constant."""

from typing import NamedTuple

import torch
from torch import Tensor

from mfzoo.data.gradients import standard_gradients
from mfzoo.data.levels import Runs
from mfzoo.data.reductions import median
from mfzoo.data.scaling import GRID
from mfzoo.models.auto.corroboration import Corroboration
from mfzoo.models.auto.gross import gross, sentinels, unsupported
from mfzoo.surrogate.training_set import TrainingSet

_FEWEST_TO_HOLD = 4  # runs, for an input that is constant in them to be one that their code lacks


class SetAside(NamedTuple):
    """A level's `(N, n)` gross outliers, in the user's order, and the `(N, 1, d)` inputs that it lacks."""

    gross: Tensor
    held: Tensor

    @classmethod
    def of(cls, data: TrainingSet, level: int, robust: bool, logged: bool) -> "SetAside":
        """Screen a level. Only a `robust` one has outliers; its outputs may be `logged` ones."""
        y = data.layout.flatten_outputs(data.levels[level].y)
        marked = torch.zeros_like(y, dtype=torch.bool)
        if robust:
            marked = unsupported(y, sentinels(y, logged), Corroboration(data, level))
        low, high = data.standard_inputs(data.levels[level].x).aminmax(dim=-2, keepdim=True)
        constant = high - low < GRID
        # The top level's prediction is the result, so there a constant input keeps its uncertainty.
        is_cheap = level + 1 < len(data.levels) and data.levels[level].size >= _FEWEST_TO_HOLD
        held = constant & ~constant.all(-1, keepdim=True) & is_cheap
        if data.levels[level].gradients is not None:  # a derivative shows that the code has the input
            gradients = standard_gradients(data.levels[level], data.inputs, data.outputs[level])
            held &= (gradients.nan_to_num() == 0).all(-2, keepdim=True)
        return cls(marked, held)

    @classmethod
    def as_in_version_1(cls, data: TrainingSet, level: int, robust: bool) -> "SetAside":
        """Model files of format version 1 leave it to the reader, by the rule that they were fitted with."""
        marked = gross(data.layout.flatten_outputs(data.levels[level].y), jump=100) & robust
        return cls(marked, torch.zeros_like(data.inputs.scale, dtype=torch.bool))

    def imputed(self, data: TrainingSet, level: int) -> Runs:
        """Return the level's runs with the median in place of each gross outlier."""
        runs = data.levels[level]
        y = data.layout.flatten_outputs(runs.y)
        y = torch.where(self.gross, median(y.masked_fill(self.gross, torch.nan), -1, keepdim=True), y)
        return runs._replace(y=data.layout.restore(y).reshape(runs.y.shape))
