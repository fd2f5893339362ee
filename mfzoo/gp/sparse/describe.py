"""What the summary says of a large level."""

from collections.abc import Sequence

from torch import Tensor

from mfzoo.data.scaling import Affine
from mfzoo.gp.hyperparameters import feature_figures, kernel_figures, trend_figures, with_rho
from mfzoo.gp.sparse.kernel import SmoothAndRough
from mfzoo.gp.sparse.level import LargeLevel
from mfzoo.kernels.features import FeatureKernel


def large_figures(level: LargeLevel, inputs: Affine, outputs: Sequence[Affine]) -> dict[str, Tensor]:
    """Describe a level in the user's units, given the scaling of all levels up to its own."""
    kernel, unit, linear = level.covar_module, outputs[-1].scale, level.form.rho is not None
    figures = trend_figures(level.trend, level.trend_coefficients(), inputs, outputs[-1])
    if linear:
        figures = with_rho(figures, level.fitted_rho(), outputs[-1], outputs[-2])
    if isinstance(kernel, FeatureKernel):
        figures |= feature_figures(kernel, inputs, outputs)
    elif isinstance(kernel, SmoothAndRough):
        figures |= kernel_figures(kernel.smooth, inputs, unit, "smooth part")
        figures |= kernel_figures(kernel.rough, inputs, unit, "rough part")
    else:
        figures |= kernel_figures(kernel, inputs, unit, "discrepancy" if linear else "signal")
    if level.outliers.any():
        figures["discounted runs"] = level.outliers.sum(-1).to(unit.dtype).unsqueeze(0)
    return figures | {"noise std": level.noise.at_new_run().sqrt() * unit[:, 0]} | level.counts()


def large_note(name: str, level: LargeLevel) -> str:
    counts = {part: int(count.max()) for part, count in level.counts().items() if count.any()}
    means = " and ".join(f"{count} {part}" for part, count in counts.items()) or "its trend"
    return (
        f"{name.capitalize()} is approximate: its {level.y.shape[-1]:,} runs predict through "
        f"{'up to ' * (len(level.y) > 1)}{means}, at one set of hyperparameters from minibatches, whatever "
        "the estimator. Intervals include the approximation's error. approximate=False fits it exactly."
    )
