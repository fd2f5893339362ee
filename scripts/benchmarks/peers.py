"""Other libraries' models, with their defaults except where `PEERS` says otherwise.

Each is fitted to levels on the unit cube, and returns a function from `(X, noise)` to the top level's mean
and variance. The libraries are optional, so each is imported when it is first used.
"""

# mypy: disable-error-code="import-untyped, import-not-found"

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import torch

from benchmarks.cases import Levels
from mfzoo.data.designs import Array

Moments = Callable[[Array, bool], tuple[Array, Array]]

COMPONENTS = 10


def smt_mfk(levels: Levels, **options: bool) -> Moments:
    from smt.applications.mfk import MFK

    *lower, top = levels
    model = MFK(theta0=np.ones(top[0].shape[1]), print_global=False, **options)
    for index, (X, y) in enumerate(lower):
        model.set_training_values(X, y, name=index)
    model.set_training_values(*top)
    model.train()
    # MFK predicts the latent function, and holds the noise as a share of the process variance.
    noise_variance = model.optimal_noise_all[-1] * model.optimal_par[-1]["sigma2"]
    return lambda X, noise: (model.predict_values(X), model.predict_variances(X) + noise * noise_variance)


def emukit_ar1(levels: Levels, restarts: int) -> Moments:
    from emukit.model_wrappers import GPyMultiOutputWrapper
    from emukit.multi_fidelity.kernels import LinearMultiFidelityKernel
    from emukit.multi_fidelity.models import GPyLinearMultiFidelityModel
    from GPy.kern import RBF

    kernel = LinearMultiFidelityKernel([RBF(X.shape[1], ARD=True) for X, _ in levels])
    model = GPyLinearMultiFidelityModel(*_stack(levels), kernel, n_fidelities=len(levels))
    GPyMultiOutputWrapper(model, len(levels), restarts, verbose_optimization=False).optimize()

    def moments(X: Array, noise: bool) -> tuple[Array, Array]:
        query = _tag(X, len(levels) - 1)
        metadata = {"output_index": query[:, -1:].astype(int)}
        return model.predict(query, Y_metadata=metadata, include_likelihood=noise)

    return moments


def emukit_nargp(levels: Levels, restarts: int, samples: int, samples_for_three_levels: int) -> Moments:
    from emukit.multi_fidelity.models import non_linear_multi_fidelity_model as nargp
    from GPy.kern import RBF

    model = nargp.NonLinearMultiFidelityModel(
        *_stack(levels),
        n_fidelities=len(levels),
        kernels=nargp.make_non_linear_kernels(RBF, len(levels), levels[0][0].shape[1], ARD=True),
        n_samples=samples if len(levels) < 3 else samples_for_three_levels,
        optimization_restarts=restarts,
    )
    model.optimize()
    return lambda X, noise: model.predict(_tag(X, len(levels) - 1))  # its variance always counts the noise


def botorch_mf(levels: Levels) -> Moments:
    from botorch.models import SingleTaskMultiFidelityGP

    X, y = map(torch.tensor, _stack(levels))
    X[:, -1] /= len(levels) - 1  # its fidelity runs from 0 to 1
    moments = _fit_botorch(SingleTaskMultiFidelityGP(X, y, data_fidelities=[X.shape[1] - 1]))
    return lambda X, noise: moments(_tag(X, 1), noise)


def botorch_mt(levels: Levels) -> Moments:
    from botorch.models import MultiTaskGP

    moments = _fit_botorch(MultiTaskGP(*map(torch.tensor, _stack(levels)), task_feature=-1))
    return lambda X, noise: moments(_tag(X, len(levels) - 1), noise)


def botorch_top(levels: Levels) -> Moments:
    from botorch.models import SingleTaskGP

    X, y = levels[-1]
    return _fit_botorch(SingleTaskGP(torch.tensor(X), torch.tensor(y[:, None])))


def blind_box(codes: Levels) -> Moments:
    return botorch_top([(codes[0][0], codes[-1][1])])


def two_gps(codes: Levels) -> Moments:
    (X, passed), (Z, y) = codes
    low, width = Z.min(0), np.ptp(Z, axis=0)
    first, second = botorch_top([(X, passed)]), botorch_top([((Z - low) / width, y)])
    return lambda X, noise: second((first(X, False)[0] - low) / width, noise)


def linked_gp(codes: Levels, kernel: str, start: float) -> Moments:
    """Its length scales have no default. They start at this share of each input's range."""
    import dgpsi

    def layer(X: Array, y: Array) -> list[Any]:
        model = dgpsi.gp(X, y[:, None], dgpsi.kernel(start * np.ptp(X, axis=0), name=kernel, scale_est=True))
        model.train()
        return [dgpsi.container(model.export(), local_input_idx=np.arange(X.shape[1]))]

    linked = dgpsi.lgp([layer(*code) for code in codes])

    def moments(X: Array, noise: bool) -> tuple[Array, Array]:
        (mean,), (variance,) = linked.predict(X)
        return mean, variance

    return moments


def _fit_botorch(model: Any) -> Moments:
    from botorch.fit import fit_gpytorch_mll
    from gpytorch.mlls import ExactMarginalLogLikelihood

    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

    def moments(X: Array, noise: bool) -> tuple[Array, Array]:
        with torch.no_grad():
            posterior = model.posterior(torch.tensor(X), observation_noise=noise)
            return posterior.mean.numpy(), posterior.variance.numpy()

    return moments


def _tag(X: Array, level: int) -> Array:
    return np.column_stack([X, np.full(len(X), level)])


def _stack(levels: Levels) -> tuple[Array, Array]:
    """Return all the runs as `(n, d + 1)` inputs with the level last, and `(n, 1)` outputs."""
    inputs = np.vstack([_tag(X, level) for level, (X, _) in enumerate(levels)])
    return inputs, np.concatenate([y for _, y in levels])[:, None]


@dataclass(frozen=True)
class Peer:
    """A library's model, the packages that it needs, and its settings."""

    build: Callable[..., Moments]
    packages: tuple[str, ...]
    options: dict[str, Any] = field(default_factory=dict)
    standardise: bool = True
    chain: bool = False  # whether it takes the codes of a chain, and not levels

    @property
    def missing(self) -> list[str]:
        return [package for package in self.packages if _version(package) is None]

    @property
    def settings(self) -> str:
        """All that a result depends on, other than the data."""
        versions = {package: _version(package) for package in self.packages}
        return repr((self.build.__name__, self.options, self.standardise, versions))

    def fit(self, levels: Levels, seed: int) -> Moments:
        """Return the fitted model's `(n,)` mean and variance as a function, in the data's units."""
        if levels[-1][1].ndim == 2:
            return self._fit_curves(levels, seed)
        np.random.seed(seed)  # noqa: NPY002 - GPy and BoTorch restart from the global generators
        torch.manual_seed(seed)
        scales = [(y.mean(), y.std()) if self.standardise else (0.0, 1.0) for _, y in levels]
        scaled = [(X, (y - centre) / spread) for (X, y), (centre, spread) in zip(levels, scales, strict=True)]
        moments, (centre, spread) = self.build(scaled, **self.options), scales[-1]

        def unscaled(X: Array, noise: bool) -> tuple[Array, Array]:
            mean, variance = moments(X, noise)
            return centre + spread * mean.ravel(), spread**2 * variance.ravel()

        return unscaled

    def _fit_curves(self, levels: Levels, seed: int) -> Moments:
        """Do what a user would, since no peer takes curves: one fit for each leading principal component."""
        curves = levels[-1 if self.build is botorch_top else 0][1]
        centre = curves.mean(0)
        axes = np.linalg.svd(curves - centre, full_matrices=False)[2][: min(COMPONENTS, len(curves) - 1)]
        fits = [self.fit([(X, (y - centre) @ axis) for X, y in levels], seed) for axis in axes]

        def moments(X: Array, noise: bool) -> tuple[Array, Array]:
            means, variances = np.stack([fit(X, noise) for fit in fits], -1)
            return centre + means @ axes, variances @ axes**2

        return moments


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None


_EMUKIT = ("emukit", "GPy")

PEERS = {
    "smt": Peer(smt_mfk, ("smt",), {"propagate_uncertainty": True}, standardise=False),
    "smt-noisy": Peer(
        smt_mfk, ("smt",), {"propagate_uncertainty": True, "eval_noise": True}, standardise=False
    ),
    "emukit-ar1": Peer(emukit_ar1, _EMUKIT, {"restarts": 5}),
    "emukit-nargp": Peer(
        emukit_nargp, _EMUKIT, {"restarts": 5, "samples": 100, "samples_for_three_levels": 10}
    ),
    "botorch-mt": Peer(botorch_mt, ("botorch",)),
    "botorch-mf": Peer(botorch_mf, ("botorch",)),
    "botorch-top": Peer(botorch_top, ("botorch",)),
    "blind-box": Peer(blind_box, ("botorch",), standardise=False, chain=True),
    "two-gps": Peer(two_gps, ("botorch",), standardise=False, chain=True),
    "dgpsi": Peer(
        linked_gp, ("dgpsi",), {"kernel": "matern2.5", "start": 0.1}, standardise=False, chain=True
    ),
}
