"""BoTorch's L-BFGS-B for a GP whose noise may be next to nothing."""

import math
import warnings
from typing import Any

from botorch.exceptions import OptimizationWarning
from botorch.optim.core import OptimizationResult, OptimizationStatus
from botorch.optim.fit import fit_gpytorch_mll_scipy


def minimise_to_rounding(mll: Any, **options: Any) -> OptimizationResult:
    """Take a line search that fails after some progress as the end, once a fresh start has had its turn.

    With so little noise the likelihood has fewer digits than that optimiser asks for. BoTorch would count the
    attempt as failed, and start again from a draw of the priors.
    """
    with warnings.catch_warnings(action="ignore", category=OptimizationWarning):
        result = fit_gpytorch_mll_scipy(mll, **options)
        if result.status != OptimizationStatus.FAILURE:
            return result
        if result.step > 1:
            result = fit_gpytorch_mll_scipy(mll, **options)
            if math.isfinite(result.fval):
                return result
    warnings.warn(f"L-BFGS-B made no progress: {result.message}", OptimizationWarning, stacklevel=2)
    return result
