"""One level as a layer of GPyTorch's deep GP."""

import copy

import torch
from gpytorch.distributions import MultivariateNormal
from gpytorch.models.deep_gps import DeepGPLayer
from gpytorch.variational import VariationalStrategy, _VariationalDistribution
from linear_operator.operators import CholLinearOperator, TriangularLinearOperator
from torch import Tensor, nn

from mfzoo.gp.exact import ExactLevel, ExactPosterior
from mfzoo.gp.points import Points
from mfzoo.inference.linalg import add_diagonal, matvec
from mfzoo.inference.loss import Selection
from mfzoo.inference.space import set_parameters
from mfzoo.kernels.dense import dense

JITTER = 1e-9  # of the prior variance at the start
_WEAK = 30.0  # a site at another level's run starts with this many times the variance that is left there


class Layer(DeepGPLayer):
    """A layer that starts at a fitted level's posterior, in units of that level's prior standard deviation.

    q(u) is the prior times an independent Gaussian site at each inducing point, which is the form of the best
    Gaussian where the inducing points are the runs (Opper and Archambeau, 2009). Unlike a free mean and
    covariance, it follows the hyperparameters as they move, even where there is next to no noise.

    Args:
        start: the level, at one set of hyperparameters.
        above: `(N, n', D)` runs of the levels above, as this level's inputs. They come first among the
            inducing points, and the level's own runs last.
    """

    def __init__(self, start: ExactLevel, above: Tensor) -> None:
        z, problems = torch.cat([above, start.x], -2), start.y.shape[:1]
        with torch.device(z.device):
            strategy = VariationalStrategy(self, z, _Sites(self, z.shape[-2], problems), False, JITTER)
        super().__init__(strategy, z.shape[-1], None)
        self.__dict__["start"], self.z = start, z
        self.kernel = copy.deepcopy(start.covar_module)
        set_parameters(
            self.kernel, {name: value[0].clone() for name, value in self.kernel.named_parameters()}, problems
        )
        for name, parameter in self.kernel.named_parameters():
            parameter.requires_grad_(f"covar_module.{name}" not in start.frozen)
        self.coefficients = (start.centre + start.solution.coefficients)[0]
        self.unit = start.prior_variance(start.points)[0].mean(-1, keepdim=True)
        self.log_noise = nn.Parameter(start.noise.log_noise[0].clone())
        there = ExactPosterior(start, Points(above))
        self._weak, self._targets = _WEAK * there.variance, torch.cat([there.mean, start.y], -1)
        self.shift, self.log_width = (nn.Parameter(torch.zeros_like(self._targets)) for _ in range(2))

    def trend(self, z: Tensor) -> Tensor:
        return matvec(self.start.basis_at(Points(z)), self.coefficients)

    def forward(self, z: Tensor) -> MultivariateNormal:
        return MultivariateNormal(
            self.trend(z) / self.unit.sqrt(), self.kernel(z).mul(self.unit.reciprocal().unsqueeze(-1))
        )

    def noise(self) -> Tensor:
        """Return the `(N, n)` variances of the level's own runs."""
        return self.start.noise.at_runs(Selection(), self.log_noise) + JITTER * self.unit

    def sites(self) -> tuple[Tensor, Tensor]:
        """Return the `(N, n' + n)` means and variances of the sites, in standardised units."""
        variances = torch.cat([self._weak + _WEAK * JITTER * self.unit, self.noise()], -1)
        return self._targets + variances.detach().sqrt() * self.shift, variances * self.log_width.exp()

    def marginals(self, z: Tensor) -> tuple[Tensor, Tensor]:
        """Return the `(N, q)` mean and variance of q(f), in standardised units."""
        marginal = self(z, are_samples=True)
        variance = marginal.lazy_covariance_matrix.diagonal().clamp_min(JITTER)
        return marginal.mean * self.unit.sqrt(), variance * self.unit


class _Sites(_VariationalDistribution):
    """q(u) in the whitened coordinates that `VariationalStrategy` works in."""

    def __init__(self, layer: Layer, size: int, batch_shape: torch.Size) -> None:
        super().__init__(size, batch_shape)
        self.__dict__["layer"] = layer

    @property
    def dtype(self) -> torch.dtype:
        return self.layer.z.dtype

    @property
    def device(self) -> torch.device:
        return self.layer.z.device

    def forward(self) -> MultivariateNormal:
        layer, (means, variances) = self.layer, self.layer.sites()
        prior = dense(layer.kernel, layer.z, layer.z) / layer.unit.unsqueeze(-1)
        root = torch.linalg.cholesky(add_diagonal(prior, prior.new_full((1,), JITTER)))
        design = root * (layer.unit / variances).sqrt().unsqueeze(-1)
        precision = add_diagonal(design.mT @ design, prior.new_ones(1))
        # A reversed Cholesky factor of the precision inverts to a lower factor of the covariance.
        upper = torch.linalg.cholesky(precision.flip(-1, -2)).flip(-1, -2)
        factor = torch.linalg.solve_triangular(upper, torch.ones_like(means).diag_embed(), upper=True).mT
        information = matvec(design.mT, (means - layer.trend(layer.z)) / variances.sqrt())
        mean = matvec(factor, matvec(factor.mT, information))
        return MultivariateNormal(mean, CholLinearOperator(TriangularLinearOperator(factor)))

    def initialize_variational_distribution(self, prior_dist: MultivariateNormal) -> None:
        """The sites have their own start."""
