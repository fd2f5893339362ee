"""From the user's runs to a model that is ready for its stages."""

import warnings
from dataclasses import replace
from typing import Any

import torch

from mfzoo.data import matching, missing
from mfzoo.data.checks import index_of
from mfzoo.data.dataset import Dataset
from mfzoo.data.gradients import with_gradients
from mfzoo.data.levels import as_dataset, check_form
from mfzoo.errors import MfzooWarning, OptionError
from mfzoo.models import registry
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.scalar import ScalarSurrogate
from mfzoo.surrogate.transforms.base import Wrapper
from mfzoo.surrogate.transforms.by_output import ByOutput
from mfzoo.surrogate.transforms.calibrated import calibrating
from mfzoo.surrogate.transforms.logarithm import Logarithm
from mfzoo.training.screening import screened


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
        warnings.warn(" ".join(notes), MfzooWarning, stacklevel=3)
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
            # No comprehension: up to Python 3.11 it has a frame of its own, which the warnings would count.
            for level in range(lowest, len(runs)):
                runs[level] = screened(runs, level, names, model.options)
        called = names.inputs_or_numbers(runs[-1].x.shape[-1])
        runs, names = matching.with_tuning_apart(runs, names)
    if names.tuning and logged:  # the inputs' indices have moved
        given = [logged] if isinstance(logged, str) else logged
        model = registry.build(
            model, log_inputs=[called[index_of("input in log_inputs", each, called)] for each in given]
        )
    return model, as_dataset(runs, names, like=levels)
