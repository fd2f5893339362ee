"""GPyTorch's inducing-point GP, trained by minibatch under Lightning: the alternative to a large level.

The inducing values take natural gradients, and the hyperparameters and the inducing points Adam's.
"""

from collections.abc import Callable

import gpytorch
import numpy as np
import torch
from gpytorch.variational import NaturalVariationalDistribution, VariationalStrategy
from lightning import LightningModule
from torch import Tensor

from mfzoo import Prediction
from mfzoo.training.trainer import no_banners, quiet_trainer

INDUCING, BATCH, STEPS = 512, 1024, 400
_ADAM_RATE, _NATURAL_RATE = 0.05, 0.1


class _Process(gpytorch.models.ApproximateGP):
    def __init__(self, inducing: Tensor, kernel: str) -> None:
        super().__init__(VariationalStrategy(self, inducing, NaturalVariationalDistribution(len(inducing))))
        width = inducing.shape[-1]
        rough = gpytorch.kernels.MaternKernel(1.5, ard_num_dims=width)
        base = gpytorch.kernels.RBFKernel(ard_num_dims=width) if kernel == "gaussian" else rough
        self.mean, self.kernel = gpytorch.means.ConstantMean(), gpytorch.kernels.ScaleKernel(base)

    def forward(self, x: Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.mean(x), self.kernel(x))


class _Module(LightningModule):
    def __init__(self, x: Tensor, y: Tensor, kernel: str) -> None:
        super().__init__()
        self.x, self.y, self.automatic_optimization = x, y, False
        self.process, self.likelihood = (
            _Process(x[:INDUCING], kernel),
            gpytorch.likelihoods.GaussianLikelihood(),
        )
        self.bound = gpytorch.mlls.VariationalELBO(self.likelihood, self.process, len(y))

    def configure_optimizers(self) -> list[torch.optim.Optimizer]:
        strategy = self.process.variational_strategy
        others = [value for value in self.process.hyperparameters() if value is not strategy.inducing_points]
        groups = [
            {"params": [*others, *self.likelihood.parameters()]},
            {"params": [strategy.inducing_points], "lr": _ADAM_RATE / 50},
        ]
        natural = gpytorch.optim.NGD(self.process.variational_parameters(), len(self.y), _NATURAL_RATE)
        both = [torch.optim.Adam(groups, _ADAM_RATE), natural]
        self.schedules = [torch.optim.lr_scheduler.CosineAnnealingLR(each, STEPS) for each in both]
        return both

    def training_step(self, rows: Tensor) -> None:
        self.zero_grad()
        self.manual_backward(-self.bound(self.process(self.x[rows]), self.y[rows]))
        for schedule in self.schedules:
            schedule.optimizer.step()
            schedule.step()


def fit(X: np.ndarray, y: np.ndarray, kernel: str, seed: int) -> Callable[..., Prediction]:
    """Return `predict(X, noise)`, for inputs on the unit cube in a random order."""
    torch.manual_seed(seed)
    module = _Module(torch.tensor(X), torch.tensor((y - y.mean()) / y.std()), kernel).double()
    with no_banners():
        trainer = quiet_trainer(accelerator="cpu", max_epochs=1, precision="64-true")
        trainer.fit(module, iter(torch.randint(len(y), (STEPS, BATCH))))
    module.eval()

    @torch.no_grad()
    def predict(X: np.ndarray, noise: bool) -> Prediction:
        prediction = module.process(torch.tensor(X))
        variance = prediction.variance + module.likelihood.noise * noise
        return Prediction.gaussian(prediction.mean.numpy() * y.std() + y.mean(), variance.numpy() * y.var())

    return predict
