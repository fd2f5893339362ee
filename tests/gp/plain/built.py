"""Each plain GP, built on the same runs."""

from functools import cache

import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.transforms import Normalize
from gpytorch.mlls import ExactMarginalLogLikelihood

from mfzoo import models
from mfzoo.data.layout import at_level
from tests.runs import X, stretched, wavy

JOINT = {"cokriging": models.CokrigingGP, "residual-shared": models.ResidualSharedGP}
STACKED = {
    "ar1": models.AutoregressiveGP,
    "nargp": models.NonlinearAutoregressiveGP,
    "hyperkriging": models.HyperkrigingGP,
}
CLASSES = JOINT | STACKED
BRIEFLY = {"options": {"maxiter": 50}}
LEVELS = [(torch.tensor(x), torch.tensor(y)[:, None]) for x, y in wavy((24, 12))]
POINTS = torch.tensor(stretched(X))


def joined(levels):
    x = torch.cat([at_level(x, level) for level, (x, _) in enumerate(levels)], -2)
    return x, torch.cat([y for _, y in levels], -2)


def trained(gp):
    fit_gpytorch_mll(ExactMarginalLogLikelihood(gp.likelihood, gp), optimizer_kwargs=BRIEFLY)
    return gp


def new_lower(x, y):
    return trained(SingleTaskGP(x, y, input_transform=Normalize(x.shape[-1], batch_shape=x.shape[:-2])))


@cache
def lower():
    return new_lower(*LEVELS[0])


def runs_of(name, levels=LEVELS):
    return joined(levels) if name in JOINT else levels[-1]


def build(name, levels=LEVELS, noise=None, **options):
    if name in STACKED and "lower" not in options:
        options["lower"] = lower() if levels is LEVELS else new_lower(*levels[0])
    return CLASSES[name](*runs_of(name, levels), noise, **options)


@cache
def fitted(name):
    """Return a GP that all tests share, and none may change."""
    return trained(build(name))


def at_top(name, x=POINTS, level=1):
    return at_level(x, level) if name in JOINT else x


def assert_same(first, second, tolerance=1e-7):
    """Compare two posteriors' means and covariances."""
    pairs = (first.mean, second.mean), (first.covariance_matrix, second.covariance_matrix)
    for actual, expected in pairs:
        torch.testing.assert_close(
            actual, expected, rtol=0, atol=tolerance * float(expected.detach().abs().max())
        )
