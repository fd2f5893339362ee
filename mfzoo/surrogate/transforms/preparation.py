"""From the model and the runs that the user gave to the model that is fitted."""

import warnings
from typing import Any

from mfzoo.data import missing
from mfzoo.errors import MfzooWarning
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.scalar import ScalarSurrogate
from mfzoo.surrogate.transforms.base import Wrapper
from mfzoo.surrogate.transforms.by_output import ByOutput
from mfzoo.surrogate.transforms.logarithm import Logarithm

WRAPPERS: dict[str, type[Surrogate]] = {kind.name: kind for kind in (ByOutput, Logarithm)}


def prepared(model: Surrogate, levels: Any, seed: int) -> Surrogate:
    """Return a new model with its runs attached, wrapped if they have gaps or it has a transform."""
    model = model.fresh() if isinstance(model, Wrapper) else model
    gaps = isinstance(model, ScalarSurrogate) and missing.has_gaps(levels)  # the others refuse gaps
    if gaps:
        levels, notes = missing.without_empty_runs(levels)
        warnings.warn(" ".join(notes), MfzooWarning, stacklevel=3)
    if model.options.get("transform") == "log":
        model = Logarithm(model=model)
    elif gaps and missing.has_gaps(levels):
        model = ByOutput(model=model)
    return model.prepare(levels, seed)
