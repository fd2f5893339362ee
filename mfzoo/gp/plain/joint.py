"""A plain GP over (input, level)."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any, Self

import torch
from botorch.models.transforms.input import InputTransform
from botorch.models.transforms.outcome import OutcomeTransform
from torch import Tensor

from mfzoo.data.scaling import Affine, input_scaling
from mfzoo.errors import DataError
from mfzoo.gp.joint import JointPrior
from mfzoo.gp.plain.base import PlainGP, check_runs
from mfzoo.gp.plain.priors import trainable
from mfzoo.gp.plain.units import StandardisedKernel, StandardisedMean
from mfzoo.kernels.joint import level_indicators, level_rows


class JointGP(PlainGP):
    """All levels in one likelihood. `prior` builds the kernel, given the numbers of inputs and of levels."""

    def __init__(
        self,
        train_X: Tensor,
        train_Y: Tensor,
        train_Yvar: Tensor | None,
        prior: Callable[[int, int], JointPrior],
        outcome_transform: OutcomeTransform | None,
        input_transform: InputTransform | None,
    ) -> None:
        check_runs(train_X, train_Y, train_Yvar)
        levels = _count_levels(train_X)
        input_transform = _sparing_the_level(input_transform, train_X)
        super().__init__(train_X, train_Y, train_Yvar, levels, outcome_transform, input_transform)
        x, outputs = self.transformed_runs()
        shift, scale = input_scaling(x[..., :-1])
        inputs = Affine(
            torch.nn.functional.pad(shift, (0, 1)), torch.nn.functional.pad(scale, (0, 1), value=1.0)
        )
        joint = prior(x.shape[-1] - 1, levels)
        kernel = trainable(joint.kernel, partial(joint.prior_of, inputs=x.shape[-1] - 1), x.shape[:-2])
        self.set_prior(StandardisedMean(outputs), StandardisedKernel(kernel, inputs, outputs.scale))

    def subset_output(self, idcs: list[int]) -> Self:
        """Return a copy of the model with these outputs alone."""
        if self.num_outputs == 1:
            return deepcopy(self)
        outputs = len(self.batch_shape)  # the axis that they are along
        self._subset_batch_dict = {
            name: outputs - value.ndim
            for name, value in [*self.named_parameters(), *self.named_buffers()]
            if not name.startswith(("input_transform", "outcome_transform")) and value.ndim > outputs
        }
        subset = super().subset_output(idcs)
        for part in subset.covar_module.modules():
            if hasattr(part, "_batch_shape"):
                part._batch_shape = subset._aug_batch_shape
        return subset.train(True).train(self.training)

    @classmethod
    def construct_inputs(cls, training_data: Any, **features: Any) -> dict[str, Any]:
        """Return the runs of a dataset, for Ax. Its fidelity or task parameter must be the last."""
        last = training_data.X.shape[-1] - 1
        named = [*(features.get("fidelity_features") or ()), features.get("task_feature", -1)]
        if any(column not in (-1, last, None) for column in named):
            raise DataError(f"{cls.__name__} needs the level as the last parameter of the search space.")
        return super().construct_inputs(training_data)


class _OnInputsAlone(InputTransform):
    """A transform of all columns, with the level put back afterwards."""

    def __init__(self, inner: InputTransform) -> None:
        super().__init__()
        self.inner = inner
        self.transform_on_train = inner.transform_on_train
        self.transform_on_eval = inner.transform_on_eval
        self.transform_on_fantasize = inner.transform_on_fantasize

    def transform(self, X: Tensor) -> Tensor:
        return _with_level_of(X, self.inner.transform(X))

    def untransform(self, X: Tensor) -> Tensor:
        return _with_level_of(X, self.inner.untransform(X))

    def preprocess_transform(self, X: Tensor) -> Tensor:
        return _with_level_of(X, self.inner.preprocess_transform(X))


def _with_level_of(given: Tensor, changed: Tensor) -> Tensor:
    return torch.cat([changed[..., :-1], given[..., -1:].expand(*changed.shape[:-1], 1)], -1)


@torch.no_grad()
def _sparing_the_level(transform: InputTransform | None, x: Tensor) -> InputTransform | None:
    if transform is None:
        return None
    changed = transform.to(x)(x)
    if changed.shape[:-1] != x.shape[:-1] or torch.equal(changed[..., -1], x[..., -1]):
        return transform
    return _OnInputsAlone(transform)


def _count_levels(x: Tensor) -> int:
    levels = int(x[..., -1].max().round().clamp(0, x.shape[-2])) + 1
    if x.shape[-1] < 2 or levels < 2:
        raise DataError(
            "train_X needs the inputs and then the level's index, with runs at levels 0 and 1 at least."
        )
    level_rows(x, levels)  # refuses a point that is at no level
    present = level_indicators(x, levels).any(-2).reshape(-1, levels).all(0)
    if not present.all():
        where = " in some of the batch" if x.ndim > 2 else ""
        raise DataError(
            f"Level {int((~present).nonzero()[0])} has no runs{where}. "
            "Number the levels from 0, with no gaps."
        )
    return levels
