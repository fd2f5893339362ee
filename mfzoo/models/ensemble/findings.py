"""What `auto` found, in plain words."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from mfzoo.data.dataset import Names
from mfzoo.models.ensemble.members import members
from mfzoo.models.levels.linked import LinkedLevel
from mfzoo.models.training_set import TrainingSet

if TYPE_CHECKING:
    from mfzoo.models.auto import Auto

_FEWEST_RUNS = 6  # below which leave-one-out tells little
_WORTH_NAMING = 0.1  # a member's weight
_HELPS = 0.85  # the share of the error that a helpful level leaves at most
_NOISELESS = 3e-3  # beside the level's standard deviation
_PART = 0.7  # of the cheap runs' range, beyond what chance explains
_MOST_LISTED = 5


def on_order(data: TrainingSet) -> list[str]:
    """Accurate runs are dear, so the most runs at the top suggest that the order is upside down."""
    *lower, top = (runs.size for runs in data.levels)
    if not lower or top <= max(lower):
        return []
    return [
        f"The levels may be in the wrong order: the top one has the most runs ({top}, against "
        f"{' and '.join(map(str, lower))}). Give the lowest fidelity first."
    ]


def of(model: "Auto", names: Names) -> list[str]:
    """Return the findings on each output. Of a batch, or of many outputs, only the members' mean weights."""
    found, top = on_order(model.data), model.parts[-1]
    if model.batch_shape or model.num_outputs > _MOST_LISTED:
        linked = isinstance(top, LinkedLevel)
        return found + ([f"On average: {_weights(top, top.shares.mean(-1))}"] if linked else [])
    for output, name in enumerate(names.outputs):
        lead = f"{name}: " * (model.num_outputs > 1)
        found += [lead + finding for finding in _on_output(model, names, output)]
    return found + list(_on_reach(model, names))


def _on_output(model: "Auto", names: Names, output: int) -> Iterator[str]:
    top, runs = model.parts[-1], model.data.levels[-1].size
    if runs < _FEWEST_RUNS:
        yield (
            f"The top level has too few runs ({runs}) to tell the members apart, or noise from signal, so "
            "what follows is a guess. Make more before you rely on it."
        )
    if isinstance(top, LinkedLevel):
        yield _weights(top, top.shares[:, output])
        if runs > 2:
            yield from _on_help(top.errors[:, output] * model.data.outputs[-1].scale[output], names)
    for level, label in enumerate(names.levels):
        yield _on_noise(model, level, output, label)
        yield from _on_outliers(model, level, output, label)


def _weights(level: LinkedLevel, shares: Tensor) -> str:
    listed = sorted(zip(shares.tolist(), members(level.depth), strict=True), key=lambda pair: -pair[0])
    named = [f"{member.name} {share:.0%}" for share, member in listed if share >= _WORTH_NAMING]
    return f"The members that carry weight are: {', '.join(named) or 'all, about equally'}."


def _on_help(errors: Tensor, names: Names) -> Iterator[str]:
    alone, *helped = errors.tolist()
    for label, error in zip(names.levels, helped, strict=False):
        change = f"the leave-one-out error is {error:.3g} with it and {alone:.3g} from the top level alone"
        if error < _HELPS * alone:
            yield f"Level {label} helps: {change}, {min(0.99, 1 - error / alone):.0%} less."
        else:
            yield f"Level {label} does not help much, if at all: {change}."


def _on_noise(model: "Auto", level: int, output: int, label: str) -> str:
    noise, unit = model.parts[level].noise, float(model.data.outputs[level].scale[output])
    low, middle, high = np.quantile(noise.at_new_run()[:, output].sqrt().cpu().numpy(), [0.1, 0.5, 0.9])
    if not noise.learned:
        return f"Level {label} has the noise that you gave: a standard deviation of {middle * unit:.3g}."
    if high < _NOISELESS:
        return f"Level {label} shows no noise: its standard deviation is below {high * unit:.2g}."
    if 10 * low < high:
        return f"Level {label} may be free of noise, or have a standard deviation of up to {high * unit:.2g}."
    return f"Level {label} is noisy: its standard deviation is about {middle * unit:.2g}."


def _on_outliers(model: "Auto", level: int, output: int, label: str) -> Iterator[str]:
    part = model.parts[level]
    if isinstance(part, LinkedLevel) and part.discount[output].any():
        rows = (part.discount[output, model.runs(level).rank[output]].nonzero()[:, 0] + 1).tolist()
        listed = ", ".join(map(str, rows[: 2 * _MOST_LISTED])) + ", ..." * (len(rows) > 2 * _MOST_LISTED)
        yield (
            f"Level {label} has outliers, which its other runs contradict and the fit discounts: "
            f"run {listed}, counting from 1 within the level. Check them; robust=False keeps them."
        )


def _on_reach(model: "Auto", names: Names) -> Iterator[str]:
    """Name the inputs of whose range the top level's runs span far less than a random design would."""
    x, runs = model.parts[-1].x[0], model.data.levels[-1].size
    spans = x.amax(0) - x.amin(0)
    varies = torch.stack([part.x[0].std(0, correction=0) for part in model.parts]).amax(0) > 0
    narrow = (varies & (spans < _PART * (runs - 1) / (runs + 1))).tolist()
    if inputs := [name for name, is_narrow in zip(names.inputs, narrow, strict=True) if is_narrow]:
        yield (
            f"The top level's runs cover only part of the range of {', '.join(inputs)}. Beyond it, "
            "predictions assume that the levels are linked as they are there."
        )
