"""Gradients that a fit leaves out, with a warning: those that contradict the values or exceed the limit."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import torch

from mfzoo.data.dataset import Names
from mfzoo.data.gradients import (
    MOST_OBSERVATIONS,
    in_logarithms,
    known_entries,
    observations_of,
    standard_gradients,
    thinned,
    with_known,
)
from mfzoo.data.layout import Layout
from mfzoo.data.levels import Runs
from mfzoo.errors import MfzooWarning
from mfzoo.gp.gradient_check import DEGREES, contradictions
from mfzoo.surrogate.training_set import scaling_of_inputs, scaling_of_outputs
from mfzoo.wording import counted, listed


def screened(levels: list[Runs], level: int, names: Names, options: Mapping[str, Any]) -> Runs:
    """Return a level's runs without gradients that contradict its values or exceed the limit.

    They are checked as a model with these `options` sees them, after any logarithms.
    """
    runs, label = levels[level], names.levels_or_numbers(len(levels))[level]
    if runs.gradients is None:
        return runs
    if (runs := _without_zeros(runs, label)).gradients is None:
        return runs
    layout, scaling = Layout.of(runs), scaling_of_inputs(levels, 0, names, options["log_inputs"])
    is_logged = options.get("transform") == "log" and not (runs.y <= 0).any()  # which is refused later
    seen = in_logarithms(runs) if is_logged else runs
    x, y = scaling.standardise(layout.flatten_inputs(runs.x)), layout.flatten_outputs(seen.y)
    outputs = scaling_of_outputs(seen)
    problems = zip(x, outputs.standardise(y), standard_gradients(seen, scaling, outputs), strict=True)
    source = range(x.shape[-1]) if scaling.columns is None else scaling.columns[:, 0].tolist()
    called = names.inputs_or_numbers(runs.x.shape[-1])
    wrong = torch.zeros(len(x), runs.x.shape[-1], dtype=torch.bool)
    for problem, own in enumerate(problems):
        if found := {source[column]: factor for column, factor in contradictions(*own).items()}:
            member, output = divmod(problem, layout.outputs)
            what = names.outputs_or_numbers(layout.outputs)[output]
            if layout.batch:
                what += f" of member {member}"
            _warn(_on_contradiction(what, label, {called[at]: factor for at, factor in found.items()}))
            wrong[problem, list(found)] = True
    wrong = wrong.view(*layout.batch, 1, layout.outputs, -1).to(x.device)
    return _within_limit(with_known(runs, runs.gradients.masked_fill(wrong, torch.nan)), label)


def _without_zeros(runs: Runs, label: str) -> Runs:
    """A solver that fails to find a gradient often writes zeros. Where the output is flat, they are right."""
    assert runs.gradients is not None
    y = runs.y.reshape(runs.gradients.shape[:-1])
    is_flat = (
        (y.unsqueeze(-2) == y.unsqueeze(-3)).sum(-2) > 1 if runs.size <= MOST_OBSERVATIONS else y.isfinite()
    )
    entries = (~runs.gradients.isnan()).sum(-1)
    zero = (runs.gradients.nan_to_num() == 0).all(-1) & (entries > 0) & ~is_flat
    zero &= (entries > 1) | (zero.sum(-2, keepdim=True) > runs.size / 2)  # one slope may well be zero
    if count := int(zero.any(-1).sum()):
        _warn(
            f"Level {label} has {counted(count, 'gradient')} of all zeros, taken for failed and left out.", 7
        )
    return with_known(runs, runs.gradients.masked_fill(zero.unsqueeze(-1), torch.nan))


def _on_contradiction(output: str, level: str, factors: dict[str, float]) -> str:
    if any(map(math.isnan, factors.values())):
        return (
            f"The gradients of {output} contradict its values at level {level}, and are left out. Check "
            "their order, signs and units, and look for a run whose adjoint did not converge."
        )
    causes = dict[str, list[str]]()
    for name, factor in factors.items():
        causes.setdefault(_cause(factor), []).append(name)
    each = "; ".join(f"along {listed(inputs)} they {cause}" for cause, inputs in causes.items())
    return (
        f"The gradients of {output} contradict its values at level {level}: {each}. Those are left out. "
        "Give derivatives of the output by each input, in the units of both."
    )


def _cause(factor: float) -> str:
    if math.isinf(size := abs(factor)):
        return "are all zero, though the values change"
    if factor < 0 and _is_about(size, 1):
        return "have the wrong sign"
    cause = f"are {size:.3g} times too small" if size > 1 else f"are {1 / size:.3g} times too large"
    if _is_about(size, DEGREES) or _is_about(size, 1 / DEGREES):
        cause += ", as with degrees for radians"
    return f"have the wrong sign and {cause}" if factor < 0 else cause


def _is_about(value: float, target: float) -> bool:
    return 0.75 < value / target < 1.3


def _within_limit(runs: Runs, label: str) -> Runs:
    if runs.gradients is None or (count := observations_of(runs)) <= MOST_OBSERVATIONS:
        return runs
    kept = thinned(runs)
    used = 0 if kept.gradients is None else int(known_entries(kept).count_nonzero())
    _warn(
        f"Level {label} has {count:,} values and partial derivatives, and a fit with gradients takes at most "
        f"{MOST_OBSERVATIONS:,}. All its values are used, and the gradients of {used:,} runs.",
        7,
    )
    return kept


def _warn(message: str, depth: int = 6) -> None:
    warnings.warn(message, MfzooWarning, stacklevel=depth)
