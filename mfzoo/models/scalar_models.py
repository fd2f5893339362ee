"""The models of numbers, by name. `time-series` is built on one of them."""

from mfzoo.models.ar1 import AR1
from mfzoo.models.auto import Auto
from mfzoo.models.cokriging import Cokriging
from mfzoo.models.deep_gp import DeepGP
from mfzoo.models.hyperkriging import Hyperkriging
from mfzoo.models.kriging import Kriging
from mfzoo.models.multitask import Multitask
from mfzoo.models.nargp import NARGP
from mfzoo.models.residual_shared import ResidualShared
from mfzoo.surrogate.base import Surrogate

SCALAR_MODELS: dict[str, type[Surrogate]] = {
    kind.name: kind
    for kind in (Kriging, AR1, Cokriging, Multitask, ResidualShared, NARGP, Hyperkriging, DeepGP, Auto)
}
