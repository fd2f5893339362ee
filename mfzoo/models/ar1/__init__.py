"""`ar1`: recursive AR(1) co-kriging, for noisy runs on designs that need not be nested.

N. Baillie, B. Kerleguer, C. Feau, J. Garnier, *Efficient multi-fidelity Gaussian process regression for noisy
outputs and non-nested experimental designs*. Numbers are that paper's. Its L is the level below, and its H
the level that is being fitted. We drop the subscript H from f, F, σ², r, θ and η, and L from g and G.

The lowest level is kriging (section 2.1). Each level above stands on the posterior Ỹ_L of the one below,
whose mean and covariance are m_YL and v_YL:

    Y_H(x) = ρ(x) Ỹ_L(x) + Δ_H(x),    ρ(x) = g(x)ᵀβ_ρ,    Δ_H ~ GP(f(x)ᵀβ_H, σ² r(x, x'; θ))    (2.1)

The posterior of Y_H is that of kriging with this prior mean and covariance, which follow (2.2) unnumbered:

    m_AR(x)     = ρ(x) m_YL(x) + f(x)ᵀβ_H
    k_AR(x, x') = ρ(x) ρ(x') v_YL(x, x') + σ² r(x, x'; θ)

    file              holds
    model.py          the options, and which level and which estimator they choose
    level.py          m_AR and k_AR. The kriging equations are those of every model, in `mfzoo/gp/exact.py`
    em.py             the paper's estimator, `estimator="em"`: the E-step (2.3), (2.4) and the M-step
    conjugate.py      Kerleguer's estimator, `estimator="conjugate"`, from appendix A of his paper
    profile.py        what those two share: a search over (θ, η) alone, and the rescaling by σ² after it
    varying_rho.py    not in the paper: the default's prior, which shrinks ρ(x) towards a constant
    plain.py          one level as a GPyTorch model, for the user to train

    paper             on an `AutoregressiveLevel`
    X_tr, z_tr        `x`, `y`: the runs
    σ² r              `covar_module`, with σ² its `outputscale` and θ its `base_kernel.lengthscale`
    σ²ε, η            the exponential of `noise.log_noise`: σ²ε, or η = σ²ε / σ² while σ² is held at one
    f, F              `trend`, and the last `trend.size` columns of `basis`
    g, G              `rho_basis`, `rho_terms`
    β_ρ, β_H          `rho`, `trend_coefficients()`
    m_YL, V_YL        `below_mean`, `below_covariance`, at the runs. Elsewhere Ỹ_L is `points.below`
    m_AR, k_AR, K_AR  `prior_mean`, `prior_covariance`, `covariance`

The paper's own method is `AR1(estimator="em")`, which takes all that it estimates as known. The other
estimators add the error of β_H to the variance, and the default also averages over the hyperparameters.
Under any of them, each level's outputs are centred and scaled, so the coefficients above are not in the
user's units, and ρ(x) multiplies the level below less the mean of its runs. A level of very many runs is a
sparse GP, which has an estimator of its own: see `mfzoo/gp/sparse/`.
"""

from mfzoo.models.ar1.model import AR1
from mfzoo.models.ar1.plain import AutoregressiveGP

__all__ = ["AR1", "AutoregressiveGP"]
