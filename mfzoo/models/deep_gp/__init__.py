"""`deep-gp`: the multi-fidelity deep GP of Cutajar et al., as Rex gives it.

    fₗ(x) = gₗ(x, fₗ₋₁(x)),    gₗ ~ GP with the kernel k_x(x, x') (σ² f f' + k_f(f, f')) + k_δ(x, x')

The kernel is `DeepGPKernel`, in `kernels/features.py`.

    file              holds
    model.py          the options. By default the levels are fitted one by one, as in `gp/feature.py`
    variational.py    `estimator="variational"`: the evidence lower bound over all levels, and its fit
    layer.py          one level's variational distribution q(u) in that bound
"""

from mfzoo.models.deep_gp.model import DeepGP

__all__ = ["DeepGP"]
