"""Multi-fidelity Gaussian-process surrogates."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mfzoo.errors import (
    CampaignError,
    DataError,
    FitError,
    MfzooError,
    MfzooWarning,
    MissingExtraError,
    ModelFileError,
    OptionError,
    WorkerError,
)

if TYPE_CHECKING:
    from mfzoo.acquisition.recommendation import recommend
    from mfzoo.acquisition.suggestions import suggest
    from mfzoo.data.dataset import Dataset
    from mfzoo.data.designs import design
    from mfzoo.models.registry import load
    from mfzoo.studies.api import run_study
    from mfzoo.surrogate.prediction import Prediction
    from mfzoo.tables.read import read_table
    from mfzoo.training.fit import fit, fit_nested
    from mfzoo.training.groups import fit_groups

__all__ = [
    "CampaignError",
    "DataError",
    "Dataset",
    "FitError",
    "MfzooError",
    "MfzooWarning",
    "MissingExtraError",
    "ModelFileError",
    "OptionError",
    "Prediction",
    "WorkerError",
    "design",
    "fit",
    "fit_groups",
    "fit_nested",
    "load",
    "read_table",
    "recommend",
    "run_study",
    "suggest",
]

# Imported on first use, so that `mfzoo --help` does not wait for torch.
_HOMES = {
    "Dataset": "data.dataset",
    "Prediction": "surrogate.prediction",
    "design": "data.designs",
    "fit": "training.fit",
    "fit_groups": "training.groups",
    "fit_nested": "training.fit",
    "load": "models.registry",
    "read_table": "tables.read",
    "recommend": "acquisition.recommendation",
    "run_study": "studies.api",
    "suggest": "acquisition.suggestions",
}
_PACKAGES = (
    "acquisition",
    "campaigns",
    "evaluation",
    "kernels",
    "models",
    "openmdao",
    "problems",
    "sklearn",
    "training",
)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"mfzoo.{_HOMES[name]}"), name)
    if name in _PACKAGES:
        return import_module(f"mfzoo.{name}")
    raise AttributeError(f"module 'mfzoo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_PACKAGES])
