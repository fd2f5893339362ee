"""`ar1`: the recursive autoregressive model, for noisy runs on any designs (Baillie et al.)."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from torch import Tensor

from mfzoo.data.scaling import StandardRuns
from mfzoo.errors import OptionError
from mfzoo.gp.basis import Basis, BasisFunction, BasisName
from mfzoo.gp.exact import ExactLevel
from mfzoo.gp.hyperparameters import kernel_figures, noise_figures, trend_figures, with_rho
from mfzoo.gp.sparse.level import Form
from mfzoo.models.ar1.conjugate import ConjugatePrior, estimate_conjugate
from mfzoo.models.ar1.em import estimate_by_em
from mfzoo.models.ar1.level import AutoregressiveLevel
from mfzoo.models.ar1.varying_rho import DriftingLevel
from mfzoo.models.families.recursive import RecursiveModel


@dataclass(kw_only=True, eq=False)
class AR1(RecursiveModel):
    """Each level is ρ(x) times the posterior of the level below, plus a discrepancy and noise.

    Args:
        rho: the basis of ρ: a polynomial, or a function from (rows, d) inputs to (rows, q) terms, to which a
            constant is added. ρ multiplies the lower level's departure from the mean of its runs. By
            default it is linear under the averaged estimator, which shrinks it to a constant unless the runs
            say otherwise, and constant under the others.
        estimator: as for kriging, or the paper's expectation-maximisation (em), or Kerleguer's conjugate
            treatment of ρ, the trend and the variance (conjugate).
        prior: for the conjugate estimator; by default a weak one.
    """

    name = "ar1"

    rho: BasisName | BasisFunction | None = None
    estimator: Literal["average", "ml", "reml", "loo", "em", "conjugate"] = "average"  # type: ignore[assignment]
    prior: ConjugatePrior | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.prior is not None and self.estimator != "conjugate":
            raise OptionError("The option prior belongs to estimator='conjugate'. Choose that, or drop it.")

    def upper_level(self, level: int) -> AutoregressiveLevel:
        runs, below = self.runs(level), self.parts[level - 1]
        rho = self._rho_basis(level)
        kind = DriftingLevel if self.estimator == "average" and rho.size > 1 else AutoregressiveLevel
        return kind(runs, self.new_kernel(), self.new_trend(runs, level), below, rho)

    def large_form(self, runs: StandardRuns, level: int) -> Form:
        return self.plain_form(runs, level)._replace(rho=self._rho_basis(level) if level else None)

    def estimate(self, part: ExactLevel, stage: int, rng: np.random.Generator) -> dict[str, Tensor]:
        if self.estimator == "em":
            return estimate_by_em(part, self.effort, rng)
        if self.estimator == "conjugate":
            rho_unit = self.data.outputs[stage].scale / self.data.outputs[max(stage - 1, 0)].scale
            return estimate_conjugate(part, self.prior or ConjugatePrior(), rho_unit, self.effort, rng)
        if self.estimator != "average" and isinstance(part, AutoregressiveLevel):
            part.tie_rho()
        return super().estimate(part, stage, rng)

    def upper_figures(self, level: int) -> dict[str, Tensor]:
        part, inputs = self.parts[level], self.data.inputs
        below, outputs = self.data.outputs[level - 1 : level + 1]
        trend = trend_figures(part.trend, part.trend_coefficients(), inputs, outputs)
        kernel = kernel_figures(part.covar_module, inputs, outputs.scale, "discrepancy")
        return (
            with_rho(trend, part.fitted_rho(), outputs, below) | kernel | noise_figures(part, outputs.scale)
        )

    def _rho_basis(self, level: int) -> Basis:
        terms = self.rho or ("linear" if self.estimator == "average" else "constant")
        return Basis(terms, self.parts[level - 1].x, self.data.inputs)
