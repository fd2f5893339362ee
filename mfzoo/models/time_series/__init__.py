"""`time-series`: curves as outputs, by a basis of the cheap curves and kriging of the rest.

B. Kerleguer, *Multi-fidelity surrogate modeling for time-series outputs*. Numbers are that paper's.

    z(x, t) = Σᵢ Aᵢ(x) Γᵢ(t) + Z⊥(x, t),    for i up to N

Γ is a random orthonormal basis. Each coefficient Aᵢ follows a scalar multi-fidelity model, and the remainder
Z⊥ is a GP with the covariance R_t ⊗ R_x. The prediction averages over the distribution of Γ.

    file               holds
    model.py           the options, and the three stages of the fit
    runs.py, grids.py  the curves in standard form, and the way between the levels' times
    basis.py           Γ: its Dirac, cross-validation and uniform distributions (section 3.2)
    coefficients.py    the model of the Aᵢ. `pooled.py` is the default one
    tensorised.py      kriging under R_t ⊗ R_x (section 2.2, appendix B)
    remainders.py      Z⊥ (4.4), and the choice of N by leave-one-out Q² (4.15)
    expansion.py       the mean (4.12) and the variance (4.14). `moments.py` adds covariance and samples
    student.py         not in the paper: Student's distribution in place of the Gaussian
    design.py, describe.py    the model as `suggest` and the summary see it
"""

from mfzoo.models.time_series.model import TimeSeries

__all__ = ["TimeSeries"]
