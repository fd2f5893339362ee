"""`kriging`: one GP on the top level.

    y(x) = h(x)ᵀβ + Z(x) + ε,    Z ~ GP(0, σ² r(x, x'; θ)),    ε ~ N(0, σ²ε)

It is the lowest level of every recursive model. `gp/exact.py` holds its equations, and `gp/sparse/` those for
very many runs.
"""

from dataclasses import dataclass

from mfzoo.models.families.docstrings import with_all_options
from mfzoo.models.families.recursive import RecursiveModel


@with_all_options
@dataclass(kw_only=True, eq=False)
class Kriging(RecursiveModel):
    """Universal kriging. Given several levels it uses the top one, and predicts no other.

        y(x) = h(x)ᵀβ + Z(x) + ε,    Z ~ GP(0, σ² r(x, x'; θ)),    ε ~ N(0, σ²ε)

    h is the trend and r the kernel.

    References:
        C. E. Rasmussen, C. K. I. Williams. *Gaussian Processes for Machine Learning*. MIT Press, 2006.

    Example:
        >>> model = mfzoo.fit([(X, y)], Kriging(kernel="matern52", trend="linear"))
    """

    name = "kriging"
    takes_gradients = True

    def lowest_level(self, count: int) -> int:
        return count - 1
