"""The zoo's names."""

import os
from typing import Any

from mfzoo.data.dataset import Dataset
from mfzoo.errors import OptionError, unknown
from mfzoo.models.auto import Auto
from mfzoo.models.nested import NestedCodes
from mfzoo.models.scalar_models import SCALAR_MODELS
from mfzoo.models.time_series import TimeSeries
from mfzoo.surrogate import storage
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.options import check_own
from mfzoo.surrogate.transforms.by_output import ByOutput
from mfzoo.surrogate.transforms.calibrated import Calibrated
from mfzoo.surrogate.transforms.logarithm import Logarithm

MODELS: dict[str, type[Surrogate]] = SCALAR_MODELS | {TimeSeries.name: TimeSeries}
DEFAULT = Auto.name
_UNLISTED: dict[str, type[Surrogate]] = {
    kind.name: kind for kind in (NestedCodes, ByOutput, Logarithm, Calibrated)
}


def build(model: str | Surrogate, **options: Any) -> Surrogate:
    """Return a new, unfitted model: the one of that name, or one like the instance, with `options`."""
    if isinstance(model, Surrogate):
        kind, options = type(model), model.options | options
    elif isinstance(model, str) and model in MODELS:
        kind = MODELS[model]
    elif isinstance(model, type) and issubclass(model, Surrogate):
        kind = model
    elif isinstance(model, str) and model == NestedCodes.name:
        raise OptionError(
            "nested takes a chain's codes, not levels. Use mfzoo.fit_nested, or `codes:` in a --config file."
        )
    else:
        raise OptionError(unknown("model", model, MODELS))
    if kind is Auto and options.get("times") is not None:
        return _for_curves(options)
    check_own(kind, options, MODELS)
    return kind(**options)


def build_for(levels: Any, model: str | Surrogate, **options: Any) -> Surrogate:
    """Return the same for these runs: `auto` turns to time-series if they are a table of curves."""
    if isinstance(levels, Dataset) and levels.times is not None:
        if isinstance(model, Auto):
            return _for_curves(model.options | options)
        if model in (Auto.name, Auto):
            return _for_curves(options)
    return build(model, **options)


def _for_curves(options: dict[str, Any]) -> TimeSeries:
    """Those options of `auto` that were left alone mean nothing to time-series."""
    alone = {name for name, value in Auto().options.items() if repr(options.get(name)) == repr(value)}
    return TimeSeries(**{name: value for name, value in options.items() if name not in alone})


def load(path: str | os.PathLike[str], **supplied: Any) -> Surrogate:
    """Open a model file, on the CPU. Nothing that the file names is imported or run.

    Args:
        path: of a file that `model.save` wrote, in this or any earlier release.
        supplied: the options that the model was saved `without`.

    Returns:
        The fitted model, which predicts as it did.

    Raises:
        ModelFileError: if the file is missing, damaged or from a newer mfzoo, or the supplied code does not
            reproduce its predictions.

    Example:
        >>> model.save("wing.mfzoo")
        >>> same = mfzoo.load("wing.mfzoo")
    """
    return storage.load(path, MODELS | _UNLISTED, supplied)
