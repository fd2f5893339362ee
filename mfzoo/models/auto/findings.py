"""What `auto` found, in plain words."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.stats import beta
from torch import Tensor

from mfzoo.data.dataset import Names
from mfzoo.models.auto.level import FEWEST_TO_LEAVE_OUT, LinkedLevel
from mfzoo.models.auto.members import members
from mfzoo.models.auto.outliers import inlier_std
from mfzoo.surrogate.training_set import TrainingSet
from mfzoo.wording import counted, some

# Top runs: for a leave-one-out error that tells much, and for one that luck seldom explains.
_FEWEST_TO_TELL, _ENOUGH = 6, 12
_WORTH_NAMING = 0.1  # a member's weight
_HELPS, _SURELY_HELPS = 0.85, 0.3  # the share of the error that a helpful level leaves at most
_NOISELESS = 3e-3  # beside the level's standard deviation
_PART, _CHANCE = 0.7, 0.05  # of an input's range, and how seldom a random design may span so little of any
_MOST_OUTPUTS = 5


class Fitted(NamedTuple):
    """A model's levels, the `(N, n)` place of the user's rows among each one's runs, its data and names."""

    levels: list[Any]
    ranks: list[Tensor]
    data: TrainingSet
    names: Names


def on_order(data: TrainingSet) -> list[str]:
    """Accurate runs are costly, so the most runs at the top suggest that the order is upside down."""
    *lower, top = (runs.size for runs in data.levels)
    if not lower or top <= max(lower):
        return []
    return [
        f"The levels may be in the wrong order: the top one has the most runs ({top}, against "
        f"{' and '.join(map(str, lower))}). Give the lowest fidelity first."
    ]


def of(fitted: Fitted) -> list[str]:
    """Return the findings on each output, or of a batch or many outputs those on them all."""
    found = [*on_order(fitted.data), *_on_sizes(fitted)]
    if fitted.data.layout.batch or fitted.data.layout.outputs > _MOST_OUTPUTS:
        return found + list(_on_many(fitted))
    for output, name in enumerate(fitted.names.outputs):
        lead = f"{name}: " * (fitted.data.layout.outputs > 1)
        found += [lead + finding for finding in _on_output(fitted, output)]
    return found + list(_on_reach(fitted))


def _distinct_runs(fitted: Fitted) -> int:
    return len(fitted.levels[-1].x[0].unique(dim=0))


def _on_sizes(fitted: Fitted) -> Iterator[str]:
    if (runs := _distinct_runs(fitted)) < _FEWEST_TO_TELL:
        yield (
            f"The top level has too few runs ({runs}) to tell the members apart, or noise from signal, so "
            "what follows is a guess. Make more before you rely on it."
        )
    for level in (part.depth for part in fitted.levels if part.approximate):
        yield (
            f"Level {fitted.names.levels[level]} is approximated by one structure, so no members were "
            "weighed for it, and only gross outliers are discounted."
        )


def _on_many(fitted: Fitted) -> Iterator[str]:
    if not (top := fitted.levels[-1]).approximate:
        yield f"On average, the members that carry weight are {_weights(top, top.shares.mean(-1))}."
    for part, label in zip(fitted.levels, fitted.names.levels, strict=True):
        if count := int(part.outliers.count_nonzero()):
            yield f"Level {label} has {counted(count, 'outlier')} in all, which the fit discounts."


def _on_output(fitted: Fitted, output: int) -> Iterator[str]:
    top, runs = fitted.levels[-1], _distinct_runs(fitted)
    if not top.approximate:
        yield f"The members that carry weight are {_weights(top, top.shares[:, output])}."
        if runs >= FEWEST_TO_LEAVE_OUT:
            yield from _on_help(
                top.errors[:, output] * fitted.data.outputs[-1].scale[output], fitted.names, runs
            )
    for level, label in enumerate(fitted.names.levels):
        yield _on_noise(fitted, level, output, label)
        yield from _on_outliers(fitted, level, output, label)


def _weights(level: LinkedLevel, shares: Tensor) -> str:
    listed = sorted(zip(shares.tolist(), members(level.depth), strict=True), key=lambda pair: -pair[0])
    named = [f"{member.name} ({share:.0%})" for share, member in listed if share >= _WORTH_NAMING]
    return ", ".join(named) or "all of them, about equally"


def _on_help(errors: Tensor, names: Names, runs: int) -> Iterator[str]:
    alone, *helped, together = errors.tolist()
    jointly = len(helped) > 1 and together < _HELPS * min(helped)
    for label, error in zip(names.levels, helped, strict=False):
        change = f"the leave-one-out error is {error:.3g} with it and {alone:.3g} from the top level alone"
        if not error < _HELPS * alone:
            yield f"Level {label} does not help much{' by itself' if jointly else ', if at all'}: {change}."
        elif runs >= _ENOUGH or error < _SURELY_HELPS * alone:
            yield f"Level {label} helps: {change}, {min(0.99, 1 - error / alone):.0%} less."
        else:
            yield f"Level {label} may help: {change}. With {runs} runs, that could be luck."
    if jointly:
        yield f"The cheap levels help most together: with all of them the error is {together:.3g}."


def _on_noise(fitted: Fitted, level: int, output: int, label: str) -> str:
    part, unit = fitted.levels[level], float(fitted.data.outputs[level].scale[output])
    low, middle, high = np.quantile(part.noise.at_new_run()[:, output].sqrt().cpu().numpy(), [0.1, 0.5, 0.9])
    discounted = not part.approximate and part.discount[output].any()
    if not part.noise.learned:
        return f"Level {label} has the noise that you gave: a standard deviation of {middle * unit:.3g}."
    if high < _NOISELESS * (float(inlier_std(part.y, part.inliers)[output]) if discounted else 1):
        return f"Level {label} shows no noise: its standard deviation is below {high * unit:.2g}."
    if 10 * low < high:
        return f"Level {label} may be free of noise, or have a standard deviation of up to {high * unit:.2g}."
    return f"Level {label} is noisy: its standard deviation is about {middle * unit:.2g}."


def _on_outliers(fitted: Fitted, level: int, output: int, label: str) -> Iterator[str]:
    part = fitted.levels[level]
    if part.outliers[output].any():
        rows = part.outliers[output, fitted.ranks[level][output]].nonzero()[:, 0].tolist()
        y = fitted.data.layout.flatten_outputs(fitted.data.levels[level].y)[output]
        listed = some([f"{y[row]:.6g} (run {row + 1})" for row in rows])
        yield (
            f"Level {label} has outliers, which its other runs contradict and the fit discounts: "
            f"{listed}. Check them; the option robust=False keeps them."
        )


def _on_reach(fitted: Fitted) -> Iterator[str]:
    """Name the inputs of whose range the top level's runs span far less than a random design would."""
    x = fitted.levels[-1].x[0]
    varies = torch.stack([part.x[0].std(0, correction=0) for part in fitted.levels]).amax(0).cpu().numpy() > 0
    spans = (x.amax(0) - x.amin(0)).cpu().numpy()
    by_chance = beta.cdf(spans, len(x) - 1, 2)  # the distribution of a uniform sample's range
    if (narrow := varies & (spans < _PART) & (by_chance * len(spans) < _CHANCE)).any():
        inputs = some(np.array(fitted.names.inputs)[narrow])
        yield (
            f"The top level's runs cover only part of the range of {inputs}. "
            "Beyond it, predictions assume that the levels are linked as they are there."
        )
