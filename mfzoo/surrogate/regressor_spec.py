"""An unfitted scikit-learn estimator as JSON: its class's name and its options.

The name is only looked up in scikit-learn's own list of estimators, so a file cannot name other code. Nor
can it make those estimators touch the disk or start processes.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from mfzoo.extras import require

# Text vectorisers open the files that their input names, and searches set options that were never checked.
_BARRED = ("sklearn.feature_extraction.", "sklearn.model_selection.")
# Neither changes a result. `memory` is a folder from which a pipeline would load pickles.
_OF_THE_MACHINE = ("memory", "n_jobs")


def is_regressor(value: Any) -> bool:
    methods = ("fit", "predict", "get_params")
    return not isinstance(value, type) and all(callable(getattr(value, name, None)) for name in methods)


def is_listed(value: Any) -> bool:
    kind = type(value)
    return kind.__module__.startswith("sklearn.") and _listed().get(kind.__name__) is kind


def to_json(estimator: Any, plain: Callable[[Any], Any]) -> dict[str, Any]:
    return {
        "scikit-learn": type(estimator).__name__,
        "options": _each(estimator.get_params(deep=False), plain),
    }


def from_json(value: Any) -> Any:
    """Rebuild the estimators anywhere in `value`."""
    if isinstance(value, list):
        items = [from_json(item) for item in value]
        named_step = len(items) > 1 and isinstance(items[0], str) and is_listed(items[1])
        return tuple(items) if named_step else items
    if not (isinstance(value, dict) and "scikit-learn" in value):
        return value
    return _listed()[value["scikit-learn"]](**_each(value["options"], from_json))


def _each(options: dict[str, Any], convert: Callable[[Any], Any]) -> dict[str, Any]:
    return {name: convert(value) for name, value in options.items() if name not in _OF_THE_MACHINE}


@cache
def _listed() -> dict[str, type]:
    estimators = require("sklearn.utils", "sklearn").all_estimators()
    return {name: kind for name, kind in estimators if not kind.__module__.startswith(_BARRED)}
