"""The models. Each class's keyword options are the same in `mfzoo.fit` and in YAML."""

from mfzoo.models.ar1 import AR1
from mfzoo.models.ar1.conjugate import ConjugatePrior
from mfzoo.models.auto import Auto
from mfzoo.models.cokriging import Cokriging
from mfzoo.models.deep_gp import DeepGP
from mfzoo.models.hyperkriging import Hyperkriging
from mfzoo.models.kriging import Kriging
from mfzoo.models.multitask import Multitask
from mfzoo.models.nargp import NARGP
from mfzoo.models.nested import NestedCodes
from mfzoo.models.nested.blind_box import blind_box_trend
from mfzoo.models.residual_shared import ResidualShared
from mfzoo.models.time_series import TimeSeries
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.summary import Summary

__all__ = [
    "AR1",
    "NARGP",
    "Auto",
    "Cokriging",
    "ConjugatePrior",
    "DeepGP",
    "Hyperkriging",
    "Kriging",
    "Multitask",
    "NestedCodes",
    "ResidualShared",
    "Summary",
    "Surrogate",
    "TimeSeries",
    "blind_box_trend",
]
