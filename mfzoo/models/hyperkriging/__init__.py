"""`hyperkriging`: a GP on the inputs and on the values of all lower levels.

A. Rex, *Hyperkriging: non-Markovian multi-fidelity regression*. Numbers are that report's.

    Z(x) = [x, f₁(x), ..., f_K(x)]                          (3.1)
    κ(Z, Z') = κ_x(x, x') ∏ₗ κ_f(fₗ(x), fₗ(x'))              (3.2)

Algorithm 1 trains a model gₗ of each level in turn, on the features of those below, and a GP on the top
level. Algorithm 2 feeds each gₗ's prediction to the levels above it (3.8), and krigs at the result.

    file                    holds
    model.py                the options, the kernel, and what each gₗ is. A stage is one turn of algorithm 1
    regressors.py           the gₗ that are not GPs: a scikit-learn regressor, a torch module, a function
    kernels/features.py     (3.2), as `HyperkrigingKernel`: κ_x is `input_kernel`, ∏κ_f is `feature_kernel`
    gp/feature.py           (3.1), as `with_features`, and a GP on it. `nargp` and `deep-gp` share it
    gp/level.py             the loop of algorithm 2, as `posteriors_at`
    gp/exact.py             (3.5) to (3.7), and lines 10 and 11 of algorithm 2: the kriging equations

The report's own method is `Hyperkriging(estimator="ml", trend="none", propagate=False)`, but for one thing.
It asks for nested designs and trains on the lower levels' runs, where we train on their predictions gₗ, so
that any design will do. By default the hyperparameters are also averaged over, and the uncertainty of each gₗ
reaches the prediction (`gp/innovations.py` and `gp/propagation.py`).
"""

from mfzoo.models.hyperkriging.model import Hyperkriging

__all__ = ["Hyperkriging"]
