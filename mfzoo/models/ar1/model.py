"""The options of `ar1`, and the level and estimator that they choose. The equations are in `__init__.py`."""

from dataclasses import dataclass
from typing import Literal

from mfzoo.errors import OptionError
from mfzoo.gp.basis import Basis, BasisFunction, BasisName
from mfzoo.gp.level import Level
from mfzoo.gp.sparse.level import SparsePrior
from mfzoo.inference.estimators import Estimator
from mfzoo.models.ar1.conjugate import ConjugateEstimator, ConjugatePrior
from mfzoo.models.ar1.em import EMEstimator
from mfzoo.models.ar1.level import AutoregressiveLevel
from mfzoo.models.ar1.varying_rho import VaryingRhoLevel
from mfzoo.models.families.docstrings import with_all_options
from mfzoo.models.families.recursive import RecursiveModel


@with_all_options
@dataclass(kw_only=True, eq=False)
class AR1(RecursiveModel):
    """Recursive AR(1) co-kriging: each level is ρ(x) times the posterior below it, plus a discrepancy.

        fₗ(x) = ρ(x) fₗ₋₁(x) + δₗ(x),    ρ(x) = g(x)ᵀβ,    δₗ ~ GP(trend, kernel)

    The covariance of the level below is part of each level's likelihood, under every estimator. The paper's
    own method is `estimator="em"`, whose estimates all count as known, the trend's included.

    `conjugate` is Kerleguer's appendix A. It integrates ρ, the trend and the variance exactly, takes the
    length scales and the noise ratio that maximise what is left, and predicts the Gaussian with the
    posterior's moments. Where the level below is uncertain at the runs, which he excludes, that enters at the
    estimated ρ and variance. It cannot take a known noise variance.

    Args:
        rho: the basis g: `constant`, `linear`, `quadratic` or a function, as for `trend`. ρ multiplies the
            level below less the mean of its runs, so that kelvins and degrees Celsius agree. By default it is
            linear under `average`, which shrinks it to a constant unless the runs say otherwise, and constant
            under the other estimators.
        estimator: `average`, `ml`, `reml` or `loo` as for kriging; `em` for expectation-maximisation; or
            `conjugate`.
        prior: for the conjugate estimator; by default a weak one.

    References:
        N. Baillie, B. Kerleguer, C. Feau, J. Garnier. *Efficient multi-fidelity Gaussian process regression
        for noisy outputs and non-nested experimental designs*.
        B. Kerleguer. *Multi-fidelity surrogate modeling for time-series outputs*. HAL hal-03350472v2, 2022.

    Example:
        >>> model = mfzoo.fit(levels, AR1(estimator="em"))  # as in the paper
    """

    name = "ar1"
    takes_gradients = True

    rho: BasisName | BasisFunction | None = None
    estimator: Literal["average", "ml", "reml", "loo", "em", "conjugate"] = "average"  # type: ignore[assignment]
    prior: ConjugatePrior | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prior is not None and self.estimator != "conjugate":
            raise OptionError("The option prior belongs to estimator='conjugate'. Choose that, or drop it.")

    def check_gradients(self) -> None:
        if self.estimator in ("em", "conjugate"):
            raise OptionError(
                f"The estimator {self.estimator} takes no gradients. Use average, ml, reml or loo."
            )
        super().check_gradients()

    def exact_level(self, level: int) -> Level:
        if level == 0:
            return super().exact_level(0)
        runs, rho, averaged = self.runs(level), self._rho_basis(level), self.estimator == "average"
        parts = runs, self.new_kernel(), self.new_trend(runs, level), list(self.parts), rho
        return VaryingRhoLevel(*parts) if averaged and rho.size > 1 else AutoregressiveLevel(*parts, averaged)

    def sparse_prior(self, level: int) -> SparsePrior:
        return super().sparse_prior(level)._replace(rho=self._rho_basis(level) if level else None)

    def estimator_of(self, stage: int) -> Estimator:
        if self.estimator == "em":
            return EMEstimator(restarts=self.restarts)
        if self.estimator == "conjugate":
            rho_unit = self.data.outputs[stage].scale / self.data.outputs[max(stage - 1, 0)].scale
            return ConjugateEstimator(
                restarts=self.restarts, prior=self.prior or ConjugatePrior(), rho_unit=rho_unit
            )
        return super().estimator_of(stage)

    def _rho_basis(self, level: int) -> Basis:
        """Return g, made orthonormal over the runs of the level below."""
        terms = self.rho or ("linear" if self.estimator == "average" else "constant")
        return Basis(terms, self.parts[level - 1].x, self.data.inputs)
