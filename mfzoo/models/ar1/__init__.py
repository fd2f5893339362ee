"""`ar1`: the recursive autoregressive model, for noisy runs on designs that need not be nested.

N. Baillie, B. Kerleguer, C. Feau, J. Garnier, *Efficient multi-fidelity Gaussian process regression for noisy
outputs and non-nested experimental designs*. Numbers are that paper's. Its L is the level below, and its H
the level that is being fitted.

The lowest level is kriging (section 2.1). Each level above stands on the posterior Ỹ_L of the one below,
whose mean and covariance are m_L and v_L:

    Y_H(x) = ρ(x) Ỹ_L(x) + Δ_H(x),    ρ(x) = g(x)ᵀβ_ρ,    Δ_H ~ GP(f(x)ᵀβ_H, σ² r(x, x'; θ))    (2.1)

    m_AR(x)     = ρ(x) m_L(x) + f(x)ᵀβ_H
    k_AR(x, x') = ρ(x) ρ(x') v_L(x, x') + σ² r(x, x'; θ)

The posterior of Y_H is that of kriging with the prior mean m_AR and the prior covariance k_AR.

    file              holds
    model.py          the options, and which level and which estimator they choose
    level.py          m_AR and k_AR. The kriging equations are those of every model, in `gp/exact.py`
    em.py             the paper's estimator, `estimator="em"`: the E-step (2.3), (2.4) and the M-step
    conjugate.py      Kerleguer's estimator, `estimator="conjugate"`, from appendix A of his paper
    profile.py        the profile likelihood in (θ, η) that those two share
    varying_rho.py    not in the paper: the default's input-dependent ρ, which is shrunk towards a constant

    paper             here
    θ, σ², σ²ε        `lengthscale`, `outputscale`, `noise`. η is the noise while the output scale is one
    f, F              `trend`, and `trend(x)` at the runs
    g, G              `rho_basis`, `rho_terms`
    β_ρ, β_H          `rho`, `trend_coefficients()`
    m_L, V_L          `below_mean`, `below_covariance`, at the runs
"""

from mfzoo.models.ar1.model import AR1

__all__ = ["AR1"]
