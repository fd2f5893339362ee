"""The models. Each class's keyword options are the same in `mfzoo.fit` and in YAML."""

from mfzoo.models.ar1 import AR1
from mfzoo.models.base import Surrogate
from mfzoo.models.kriging import Kriging
from mfzoo.models.levels.conjugate import ConjugatePrior
from mfzoo.models.summary import Summary

__all__ = ["AR1", "ConjugatePrior", "Kriging", "Summary", "Surrogate"]
