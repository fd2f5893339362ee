"""The models. Each class's keyword options are the same in `mfzoo.fit` and in YAML.

Those whose names end in `GP`, but for `NARGP` and `DeepGP`, are plain GPyTorch models for you to train.
"""

from mfzoo.models.ar1 import AR1, AutoregressiveGP
from mfzoo.models.ar1.conjugate import ConjugatePrior
from mfzoo.models.auto import Auto
from mfzoo.models.cokriging import Cokriging, CokrigingGP
from mfzoo.models.deep_gp import DeepGP
from mfzoo.models.hyperkriging import Hyperkriging, HyperkrigingGP
from mfzoo.models.kriging import Kriging
from mfzoo.models.multitask import Multitask
from mfzoo.models.nargp import NARGP, NonlinearAutoregressiveGP
from mfzoo.models.nested import NestedCodes
from mfzoo.models.nested.blind_box import blind_box_trend
from mfzoo.models.residual_shared import ResidualShared, ResidualSharedGP
from mfzoo.models.time_series import TimeSeries
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.summary import Summary

__all__ = [
    "AR1",
    "NARGP",
    "Auto",
    "AutoregressiveGP",
    "Cokriging",
    "CokrigingGP",
    "ConjugatePrior",
    "DeepGP",
    "Hyperkriging",
    "HyperkrigingGP",
    "Kriging",
    "Multitask",
    "NestedCodes",
    "NonlinearAutoregressiveGP",
    "ResidualShared",
    "ResidualSharedGP",
    "Summary",
    "Surrogate",
    "TimeSeries",
    "blind_box_trend",
]
