"""From the user's runs to a model that is ready for its stages."""

import math
import warnings
from dataclasses import replace
from typing import Any

import torch

from mfzoo.data import matching, missing
from mfzoo.data.checks import index_of
from mfzoo.data.dataset import Dataset, Names
from mfzoo.data.gradients import (
    MOST_OBSERVATIONS,
    known_entries,
    observations_of,
    standard_gradients,
    thinned,
    with_gradients,
    with_known,
)
from mfzoo.data.layout import Layout
from mfzoo.data.levels import Runs, as_dataset, check_form
from mfzoo.data.scaling import output_scaling
from mfzoo.errors import MfzooWarning, OptionError
from mfzoo.gp.gradient_check import contradictions
from mfzoo.models import registry
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.scalar import ScalarSurrogate
from mfzoo.surrogate.training_set import scaling_of_inputs
from mfzoo.surrogate.transforms.base import Wrapper
from mfzoo.surrogate.transforms.by_output import ByOutput
from mfzoo.surrogate.transforms.calibrated import calibrating
from mfzoo.surrogate.transforms.logarithm import Logarithm
from mfzoo.wording import listed

_DEGREES = 180 / math.pi


def prepared(model: Surrogate, levels: Any, gradients: Any, seed: int) -> Surrogate:
    """Return a new model with its runs attached, and wrapped for gaps, tuning inputs or a transform."""
    model = model.fresh() if isinstance(model, Wrapper) else model
    if isinstance(levels, Dataset) and levels.gradients is not None:
        if gradients is not None:
            raise OptionError("The table has gradients already. Leave gradients out here or in read_table.")
        levels, gradients = replace(levels, gradients=None), levels.gradients
    if gradients is not None and not model.takes_gradients:
        takers = [name for name, kind in registry.MODELS.items() if kind.takes_gradients]
        raise OptionError(
            f"{model.name} takes no gradients. Leave them out, or choose among: {', '.join(takers)}."
        )
    if not isinstance(model, ScalarSurrogate):  # the others refuse gaps and empty columns
        return model.prepare(levels, seed)
    model, levels = _matched(model, levels, gradients)
    if gaps := missing.has_gaps(levels):
        levels, notes = missing.without_empty_runs(levels)
        _warn(" ".join(notes), 4)
    if model.options.get("transform") == "log":
        model = Logarithm(model=model)
    elif gaps and missing.has_gaps(levels):
        model = ByOutput(model=model)
    elif isinstance(levels, Dataset):
        model = calibrating(model, levels.names)
    return model.prepare(levels, seed)


def _matched(model: Surrogate, levels: Any, gradients: Any) -> tuple[Any, Any]:
    """Return the runs with their gradients and with any inputs that levels lack, and a model to suit."""
    check_form(levels)
    whole = matching.with_same_columns(levels)
    if (empty := matching.empty_columns(whole)) is None and gradients is None:
        return model, levels
    with torch.inference_mode(False):
        runs, names = matching.matched_levels(whole, empty)
        lowest, logged = model.lowest_level(len(runs)), model.options["log_inputs"]
        if gradients is not None:
            runs = with_gradients(runs, gradients, names, [level[0] for level in levels])
            runs[lowest:] = [_screened(runs, level, names, logged) for level in range(lowest, len(runs))]
        called = names.inputs_or_numbers(runs[-1].x.shape[-1])
        runs, names = matching.with_tuning_apart(runs, names)
    if names.tuning and logged:  # the inputs' indices have moved
        given = [logged] if isinstance(logged, str) else logged
        model = registry.build(
            model, log_inputs=[called[index_of("input in log_inputs", each, called)] for each in given]
        )
    return model, as_dataset(runs, names, like=levels)


def _screened(levels: list[Runs], level: int, names: Names, log_inputs: Any) -> Runs:
    """Return a level's runs without gradients that contradict its values or exceed the limit."""
    runs, label = levels[level], names.levels_or_numbers(len(levels))[level]
    if runs.gradients is None:
        return runs
    layout, scaling = Layout.of(runs), scaling_of_inputs(levels, 0, names, log_inputs)
    x, y = scaling.standardise(layout.flatten_inputs(runs.x)), layout.flatten_outputs(runs.y)
    outputs = output_scaling(torch.where(y.isnan(), y.nanmean(-1, keepdim=True), y), None)
    problems = zip(x, outputs.standardise(y), standard_gradients(runs, scaling, outputs), strict=True)
    source = range(x.shape[-1]) if scaling.columns is None else scaling.columns[:, 0].tolist()
    wrong, called = (
        torch.zeros(len(x), runs.x.shape[-1], dtype=torch.bool),
        names.inputs_or_numbers(runs.x.shape[-1]),
    )
    for problem, own in enumerate(problems):
        if found := {source[column]: factor for column, factor in contradictions(*own).items()}:
            member, output = divmod(problem, layout.outputs)
            what = names.outputs_or_numbers(layout.outputs)[output] + f" of member {member}" * bool(
                layout.batch
            )
            _warn(_on_contradiction(what, label, {called[at]: factor for at, factor in found.items()}))
            wrong[problem, list(found)] = True
    wrong = wrong.view(*layout.batch, 1, layout.outputs, -1).to(x.device)
    return _within_limit(with_known(runs, runs.gradients.masked_fill(wrong, torch.nan)), label)


def _on_contradiction(output: str, level: str, factors: dict[str, float]) -> str:
    causes = dict[str, list[str]]()
    for name, factor in factors.items():
        causes.setdefault(_cause(factor), []).append(name)
    each = "; ".join(f"along {listed(inputs)} they {cause}" for cause, inputs in causes.items())
    return (
        f"The gradients of {output} contradict its values at level {level}: {each}. Those are left out. "
        "Give derivatives of the output by each input, in the units of both."
    )


def _cause(factor: float) -> str:
    size = abs(factor)
    if _is_about(size, 1):
        return "have the wrong sign"
    cause = f"are {size:.3g} times too small" if size > 1 else f"are {1 / size:.3g} times too large"
    angles = ", as with degrees for radians" * (_is_about(size, _DEGREES) or _is_about(size, 1 / _DEGREES))
    return "have the wrong sign and " * (factor < 0) + cause + angles


def _is_about(value: float, target: float) -> bool:
    return 0.6 < value / target < 1.6 if target == 1 else 0.75 < value / target < 1.3


def _within_limit(runs: Runs, label: str) -> Runs:
    if runs.gradients is None or (count := observations_of(runs)) <= MOST_OBSERVATIONS:
        return runs
    kept = thinned(runs)
    used = 0 if kept.gradients is None else int(known_entries(kept).count_nonzero())
    _warn(
        f"Level {label} has {count:,} values and partial derivatives, and a fit with gradients takes at most "
        f"{MOST_OBSERVATIONS:,}. All its values are used, and the gradients of {used:,} runs.",
        8,
    )
    return kept


def _warn(message: str, depth: int = 7) -> None:
    warnings.warn(message, MfzooWarning, stacklevel=depth)
