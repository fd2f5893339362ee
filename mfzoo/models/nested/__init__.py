"""`nested`: a chain of codes, each of which takes the outputs of the one before.

S. Marque-Pucheu, G. Perrin, J. Garnier, *Efficient sequential experimental design for surrogate modeling of
nested codes*. Numbers are that paper's.

    y(x₁, x₂) = y₂(y₁(x₁), x₂),    with an independent GP for each code, of posterior mean μᵢ and variance σᵢ²

    E[y]  = E[μ₂(μ₁ + σ₁ξ, x₂)],    E[y²] = E[μ₂² + σ₂²] there,    ξ ~ N(0, 1)      (2.15), (2.16)
    mean ≈ μ₂(μ₁, x₂),    variance ≈ σ₂²(μ₁, x₂) + (∂μ₂/∂y₁)² σ₁²                   (3.3), (3.4)

    file             holds
    model.py         the options
    runs.py          each code's runs, and the columns by which the codes connect
    code.py          one code's kriging and its GP. `choice.py` chooses its kernel
    predictors.py    the moments by quadrature, (2.15) and (2.16), and linearised, (3.3) and (3.4)
    analytic.py      the same moments in closed form (appendix D)
    moments.py       the covariance between points
    blind_box.py     the trend of the paper's baseline, one GP for the whole chain (4.1)
    summary.py       each code's share of the variance

The paper's two I-optimal criteria are in `acquisition/i_optimal.py`.
"""

from mfzoo.models.nested.model import NestedCodes

__all__ = ["NestedCodes"]
