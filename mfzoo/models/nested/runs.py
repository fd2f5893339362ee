"""The runs of a chain's codes, checked, and the columns by which they connect."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

from mfzoo.data.dataset import Dataset, Names
from mfzoo.data.frames import is_frame
from mfzoo.data.inputs import InputScaling
from mfzoo.data.layout import Layout
from mfzoo.data.levels import Runs, as_levels
from mfzoo.data.scaling import output_scaling
from mfzoo.errors import DataError, MfzooWarning, OptionError
from mfzoo.models.nested.code import Columns
from mfzoo.surrogate.training_set import TrainingSet

_FORM = "Give [(X1, y1), (Z2, y2), ...], where Z2's columns are the first code's outputs and then its own."


def as_codes(codes: Any) -> tuple[list[Runs], Names]:
    """Return checked copies of each code's runs, on the last code's device, and the chain's names."""
    if isinstance(codes, str) or not isinstance(codes, Sequence | Dataset):
        raise DataError(f"Cannot fit a chain to a {type(codes).__name__}. {_FORM}")
    if len(codes) < 2:
        raise DataError(f"A chain needs two codes or more, and one alone goes to mfzoo.fit. {_FORM}")
    runs: list[Runs] = []
    names: list[Names] = []
    for index, code in enumerate(codes):
        made, named = _as_code(code, index)
        if runs:
            made, named = _passed_first(made, named, names[-1].outputs)
            _check_link(runs[-1], made, index)
        runs.append(made)
        names.append(named)
    device = runs[-1].x.device
    moved = [Runs(*(part.to(device) for part in made if part is not None)) for made in runs]
    return moved, _chain_names(names, columns_of(runs))


def columns_of(runs: Sequence[Runs]) -> list[Columns]:
    passed = [0, *(made.outputs for made in runs[:-1])]
    return [Columns(count, made.x.shape[-1] - count) for count, made in zip(passed, runs, strict=True)]


def own_ranges(runs: list[Runs]) -> Tensor:
    """Return the `(*batch, 2, d)` least and greatest values of the inputs that are each code's own."""
    own = [made.x[..., passed:] for made, (passed, _) in zip(runs, columns_of(runs), strict=True)]
    return torch.cat([torch.stack(x.aminmax(dim=-2), -2) for x in own], -1)


def shows_noise(runs: Runs) -> bool:
    """Whether runs come with variances, or repeat an input with another result."""
    if runs.noise is not None:
        return True
    try:
        TrainingSet.scale([runs], 0, Names()).standard(0, "zero")
    except DataError:
        return True
    return False


def training_set(runs: list[Runs]) -> TrainingSet:
    """Return the runs with a code for each level, and the scaling of the chain's inputs."""
    inputs = InputScaling.spanning(Layout.of(runs[-1]).flatten_inputs(own_ranges(runs)), None, None)
    outputs = [output_scaling(Layout.of(made).flatten_outputs(made.y), None) for made in runs]
    return TrainingSet(runs, inputs, outputs)


def names_of_codes(names: Names, columns: Sequence[Columns]) -> list[Names]:
    """Return the names of each code's inputs and outputs, from the chain's."""
    own, passed = iter(names.inputs), iter(names.passed)
    if not (names.inputs and names.passed):
        return [Names()] * (len(columns) - 1) + [Names(outputs=names.outputs)]
    links = [tuple(next(passed) for _ in range(count)) for count, _ in columns] + [names.outputs]
    inputs = [tuple(next(own) for _ in range(count)) for _, count in columns]
    return [Names(links[index] + inputs[index], links[index + 1]) for index in range(len(columns))]


def numbered_names(columns: Sequence[Columns]) -> list[Names]:
    """Return the same for a chain without names: x0, ... for its inputs, z0, ... for those passed on."""
    passed, own = map(sum, zip(*columns, strict=True))
    names = Names(tuple(f"x{i}" for i in range(own)), passed=tuple(f"z{i}" for i in range(passed)))
    return names_of_codes(names, columns)


def _as_code(code: Any, index: int) -> tuple[Runs, Names]:
    if isinstance(code, Dataset) and len(code) != 1:
        raise DataError(f"The table of code {index} has {len(code)} levels of fidelity. Give it just one.")
    if not isinstance(code, Dataset) and (not isinstance(code, tuple | list) or len(code) not in (2, 3)):
        hint = " A table goes through mfzoo.read_table." if is_frame(code) else ""
        raise DataError(f"Code {index} is not an (X, y) pair. {_FORM}{hint}")
    with about_code(index):
        (runs,), names = as_levels(code if isinstance(code, Dataset) else [code])
    if names.categories:
        name = next(iter(names.categories))
        raise DataError(
            f"The input {name!r} of code {index} is categorical, and a chain takes only numbers. Fit a chain "
            "for each category, or give that code a column of 0 and 1 for each."
        )
    return runs, names


@contextmanager
def about_code(index: int) -> Iterator[None]:
    """Turn a complaint about the one level of a code's own model into one about that code."""
    try:
        yield
    except (DataError, OptionError) as error:
        message = str(error).replace("level 0", f"code {index}").replace("Level 0", f"Code {index}")
        raise type(error)(message) from None


def _passed_first(runs: Runs, names: Names, passed: tuple[str, ...]) -> tuple[Runs, Names]:
    """Move the columns that bear the names of the previous code's outputs to the front."""
    if not passed or not set(passed) <= set(names.inputs):
        return runs, names
    inputs = (*passed, *(name for name in names.inputs if name not in passed))
    return runs._replace(x=runs.x[..., list(map(names.inputs.index, inputs))]), Names(inputs, names.outputs)


def _check_link(before: Runs, after: Runs, index: int) -> None:
    if after.x.shape[:-2] != before.x.shape[:-2]:
        shapes = [tuple(runs.x.shape[:-2]) for runs in (before, after)]
        raise DataError(f"Codes {index - 1} and {index} need the same batch shape, but they have {shapes}.")
    if after.x.shape[-1] < before.outputs:
        raise DataError(
            f"Code {index - 1} passes on {before.outputs} outputs, but code {index} has only "
            f"{after.x.shape[-1]} input column(s). {_FORM}"
        )
    given, taken = before.y.reshape(*before.x.shape[:-1], -1).cpu(), after.x[..., : before.outputs].cpu()
    if ((given.amin(-2) > taken.amax(-2)) | (given.amax(-2) < taken.amin(-2))).any():
        message = f"Code {index} was never run in the range of code {index - 1}'s outputs. {_FORM}"
        warnings.warn(message, MfzooWarning, stacklevel=6)


def _chain_names(names: list[Names], columns: list[Columns]) -> Names:
    """Name the chain's columns if each code's are named. Outputs are named by the code that takes them."""
    known = [
        (named.inputs[:passed] or before.outputs, named.inputs[passed:])
        for before, named, (passed, _) in zip([Names(), *names], names, columns, strict=False)
    ]
    if [Columns(*map(len, pair)) for pair in known] != columns:
        return Names(outputs=names[-1].outputs)
    passed, own = (tuple(name for part in parts for name in part) for parts in zip(*known, strict=True))
    return Names(own, names[-1].outputs, passed=passed)
