"""An unfitted scikit-learn estimator as JSON: its class's name and its options.

Only the estimators that scikit-learn itself lists are written or read, so a file cannot name other code.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from mfzoo.errors import ModelFileError


def is_regressor(value: Any) -> bool:
    methods = ("fit", "predict", "get_params")
    return not isinstance(value, type) and all(callable(getattr(value, name, None)) for name in methods)


def is_listed(value: Any) -> bool:
    return type(value).__module__.startswith("sklearn.") and _listed().get(type(value).__name__) is type(
        value
    )


def to_json(estimator: Any, plain: Callable[[Any], Any]) -> dict[str, Any]:
    options = {name: plain(value) for name, value in estimator.get_params(deep=False).items()}
    return {"scikit-learn": type(estimator).__name__, "options": options}


def from_json(value: Any) -> Any:
    """Rebuild the estimators anywhere in `value`."""
    if isinstance(value, list):
        items = [from_json(item) for item in value]
        named_step = len(items) > 1 and isinstance(items[0], str) and is_listed(items[1])
        return tuple(items) if named_step else items
    if not (isinstance(value, dict) and "scikit-learn" in value):
        return value
    return _listed()[value["scikit-learn"]](
        **{name: from_json(item) for name, item in value["options"].items()}
    )


@cache
def _listed() -> dict[str, type]:
    try:
        from sklearn.utils import all_estimators
    except ImportError:
        raise ModelFileError(
            "This model has a scikit-learn level. Install the extra mfzoo[sklearn]."
        ) from None
    return dict(all_estimators())
