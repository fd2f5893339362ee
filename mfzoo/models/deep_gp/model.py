"""The options of `deep-gp`. The equations are in `__init__.py`."""

from dataclasses import dataclass
from typing import Any, Literal

from mfzoo.gp.exact import ExactLevel
from mfzoo.gp.level import Hyperparameters
from mfzoo.gp.named_kernels import feature_kernel
from mfzoo.inference.estimators import Estimator
from mfzoo.kernels import DeepGPKernel
from mfzoo.models.deep_gp.variational import VariationalStack
from mfzoo.models.families.docstrings import with_all_options
from mfzoo.models.families.features import FeatureModel


@with_all_options
@dataclass(kw_only=True, eq=False)
class DeepGP(FeatureModel):
    """The multi-fidelity deep GP: as `NARGP`, with a linear term in the level below.

        fₗ(x) = gₗ(x, fₗ₋₁(x)),    gₗ ~ GP with the kernel k_x(x, x') (σ² f f' + k_f(f, f')) + k_δ(x, x')

    The paper's own estimator is `variational`. It is much slower, its hyperparameters are point estimates,
    and its inducing points are all the runs.

    Args:
        estimator: as for kriging, level by level; or variational, which goes on from each level's posterior
            mode to fit all levels together, so that accurate runs also inform the levels below.
        steps: of Adam on the variational bound.

    References:
        K. Cutajar, M. Pullin, A. Damianou, N. D. Lawrence, J. González. *Deep Gaussian processes for
        multi-fidelity modeling*. arXiv, 2019.

    Example:
        >>> model = mfzoo.fit(levels, DeepGP(estimator="ml"))
    """

    name = "deep-gp"

    estimator: Literal["average", "ml", "reml", "loo", "variational"] = "average"  # type: ignore[assignment]
    steps: int = 200

    @property
    def can_approximate(self) -> bool:
        return self.estimator != "variational"

    def level_kernel(self, level: int) -> DeepGPKernel:
        scaling, feature = self.new_kernel(), feature_kernel(self.kernel, 1)
        return DeepGPKernel(scaling, feature, self.new_kernel() if self.discrepancy else None)

    def stage_names(self) -> list[str]:
        names = super().stage_names()
        return [*names, "all levels together"] if self.estimator == "variational" else names

    def level(self, index: int) -> ExactLevel:
        together = self.finished > self.num_levels
        return self.parts[-1].levels[index] if together else super().level(index)

    def new_part(self, stage: int) -> Any:
        if stage < self.num_levels:
            return super().new_part(stage)
        return VariationalStack(list(self.parts)[:stage], self.steps)

    def estimator_of(self, stage: int) -> Estimator:
        at_the_mode = Estimator("average", self.restarts, samples=1)
        return at_the_mode if self.estimator == "variational" else super().estimator_of(stage)

    def hyperparameters(self, level: int) -> Hyperparameters:
        if level == 0:
            return super().hyperparameters(0)
        kernel, (below, outputs) = self.level(level).covar_module, self.data.outputs[level - 1 : level + 1]
        slope = (kernel.linear_variance * kernel.input_kernel.outputscale).sqrt()
        return super().hyperparameters(level) | {
            "linear term's slope std": slope * (outputs.scale / below.scale).T
        }
