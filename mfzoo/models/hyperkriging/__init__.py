"""`hyperkriging`: a GP on the inputs and on the values of all lower levels.

A. Rex, *Hyperkriging: non-Markovian multi-fidelity regression*. Numbers are that report's. It counts the K
lower levels from 1, and the code counts from 0.

    Z(x) = [x, f₁(x), ..., f_K(x)]                          (3.1)
    κ(Z, Z') = κ_x(x, x') ∏ₗ κ_f(fₗ(x), fₗ(x'))              (3.2)

Algorithm 1 trains a model gₗ of each level in turn, on the features of those below, and a GP on the top
level. Its line 6 is misprinted; (3.17) has the features. Algorithm 2 feeds each gₗ's prediction to the levels
above it (3.8), and applies the kriging equations at the result.

Most of this is shared with `nargp` and `deep-gp`, so only the first three files are in this folder.

    file                           holds
    model.py                       the options, the kernel, and what each gₗ is
    regressors.py                  the gₗ that are not GPs: a scikit-learn regressor, a network, a function
    plain.py                       one level as a GPyTorch model, for the user to train
    models/families/features.py    one turn of algorithm 1, as `exact_level`: it forms (3.17) and builds gₗ
    gp/feature.py                  (3.1) and (3.8), as `with_features`; a GP on them, as `FeatureLevel`
    kernels/features.py            (3.2), as `HyperkrigingKernel`
    inference/objectives.py        (3.5), as `likelihood`
    gp/exact.py                    (3.6), as `regression`; lines 10 and 11 of algorithm 2, as `ExactPosterior`
    inference/regression.py        (3.7), as `solve`. It keeps L⁻¹Y, with L the Cholesky factor, in place of α
    gp/level.py                    the loop of algorithm 2, as `posteriors_at`

    report         here
    gₗ             `model.parts[l - 1]`, a `Level`. Each is fitted by one stage; the top level's GP is last
    Z, Y           `z` and `y` of a `FeatureLevel`, with a run in each row. It keeps `z` as its `x`
    K              `features`: how many lower levels a kernel takes
    κ_x, ∏κ_f      `input_kernel`, which has the output scale, and `feature_kernel`
    θ_x, θₗ        their length scales
    σ²             the exponential of `noise.log_noise`

The report's own method is `Hyperkriging(estimator="ml", trend="none", propagate=False)`, but for this:

- It asks for nested designs and trains on the lower levels' runs. We train on their predictions gₗ, so that
  any design will do.
- Outputs are centred and scaled, so the prior mean is that of a level's runs, and not zero.
- A network that stands for gₗ takes x alone. A GP and a scikit-learn regressor take the features too.

By default the hyperparameters are also averaged over, a constant trend is estimated, and the uncertainty of
each gₗ that is a GP reaches the prediction (`gp/innovations.py` and `gp/propagation.py`).
"""

from mfzoo.models.hyperkriging.model import Hyperkriging
from mfzoo.models.hyperkriging.plain import HyperkrigingGP

__all__ = ["Hyperkriging", "HyperkrigingGP"]
