"""A level whose fit takes time and memory in proportion to its runs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import gpytorch
import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.model_file import section
from mfzoo.data.scaling import Affine, StandardRuns
from mfzoo.gp.basis import Basis
from mfzoo.gp.hyperparameters import describe_rho, describe_trend
from mfzoo.gp.level import Hyperparameters, Level, posteriors_at
from mfzoo.gp.noise import Noise
from mfzoo.gp.posterior import Posterior
from mfzoo.gp.sparse.approximation import Approximation
from mfzoo.gp.sparse.kernel import describe_any_kernel
from mfzoo.gp.sparse.minibatch import Training, train
from mfzoo.gp.sparse.neighbours import NeighbourIndex, effective_lengthscales
from mfzoo.gp.sparse.posterior import PropagatedPosterior, SparsePosterior
from mfzoo.gp.sparse.process_group import ProcessGroup, current_group
from mfzoo.gp.sparse.refinement import refine
from mfzoo.gp.sparse.residual import Residual, one_problem
from mfzoo.gp.sparse.selection import select
from mfzoo.inference import priors
from mfzoo.inference.estimators import Estimator, Metrics
from mfzoo.inference.linalg import matvec
from mfzoo.inference.loss import Selection
from mfzoo.inference.space import Space, set_parameters

MARK = "reach"  # an entry that the state of no other kind of level has
_RHO_RIDGE, _TREND_RIDGE = 1e-2, 1e-8  # prior precisions of the coefficients
_MOST_KEPT = 2**25  # entries of all runs' features; beyond that they are computed when needed
_VAST = 1e6  # the variance of a discounted run, beside its square
_STEP = 1e-4  # in a lower level's value, for the slope of the mean


class SparsePrior(NamedTuple):
    """y = ρ(x) · (the mean of the level below) + trend(x) + GP(x, the means of some levels below) + noise.

    Args:
        kernel: of the GP, unbatched.
        trend: its basis.
        rho: its basis, if there is such a term.
        features: how many of the highest levels below are further columns of the kernel.
        propagating: whether the uncertainty of the levels below reaches the prediction.
        outliers: marks the `(N, n)` runs to discount, given their inputs and outputs.
        held: `(N, 1, d)` inputs that the level does not depend on, since its runs hold them constant.
    """

    kernel: Kernel
    trend: Basis
    rho: Basis | None = None
    features: int = 0
    propagating: bool = True
    outliers: Callable[[Tensor, Tensor], Tensor] | None = None
    held: Tensor | None = None


class SparseLevel(gpytorch.Module, Level):
    """An approximate GP with the given prior, on top of the fitted `lower` levels.

    It has one set of hyperparameters for each problem. Problems are conditioned one by one, as each has its
    own neighbours and its own number of inducing runs.
    """

    approximate = True

    def __init__(self, runs: StandardRuns, prior: SparsePrior, lower: Sequence[Level] = ()) -> None:
        super().__init__()
        self.x, self.y, self.prior, self.lower = runs.x, runs.y, prior, list(lower)
        self.covar_module, self.noise, self.trend = prior.kernel, Noise([runs]), prior.trend
        self.weights = torch.ones_like(runs.y[None, :, 0])
        self.outliers = torch.zeros_like(runs.y, dtype=torch.bool)
        self._used = max(prior.features, int(prior.rho is not None))
        self._rho_size = 0 if prior.rho is None else prior.rho.size

    def fit(self, estimator: Estimator, rng: np.random.Generator) -> Metrics:
        if self.prior.outliers is not None:
            self.discount(self.prior.outliers(self.x, self.y))
        group = current_group()
        self._below = self._below_at_runs(group)
        z, basis = self._design(self.x, self._below[0])
        ridge = z.new_tensor([_RHO_RIDGE] * self._rho_size + [_TREND_RIDGE] * self.trend.size)
        columns, space = torch.cat([basis, self.y.unsqueeze(-1)], -1), Space(self, self._prior_of)
        training = Training(self.covar_module, self.noise, space, z, columns, ridge)
        shuffled = torch.from_numpy(rng.permutation(z.shape[1])).to(z.device)
        point, loss = train(training, estimator.restarts, group, rng)
        space.freeze_at(group.broadcast(refine(training, point, shuffled, group))[None])
        self._lengthscales = effective_lengthscales(self.covar_module, z)
        self.problems = list[Approximation]()
        for index, own in enumerate(z):
            tree = NeighbourIndex(own, self._lengthscales[index])
            chosen = select(one_problem(self.covar_module, self.noise, z, index), tree, shuffled, len(z))
            self._add_problem(*chosen, tree, basis[index]).condition(ridge, group)
        return {"loss": loss} | {name.replace(" ", "_"): count[0] for name, count in self.counts().items()}

    def discount(self, outliers: Tensor) -> None:
        """Give these `(N, n)` runs so large a variance that the fit ignores them."""
        self.outliers = outliers
        self.noise.given = self.noise.given + outliers * _VAST * (1 + self.y.square())

    def state(self) -> dict[str, Tensor]:
        state = {name: value.detach() for name, value in self.named_parameters()}
        for index, problem in enumerate(self.problems):
            rows, factor = problem.residual.inducing, problem.residual.factor
            own = {"inducing": rows, "factor": factor, "root": problem.root}
            own["neighbours"] = rows.new_tensor(problem.neighbours)
            state |= {f"problems.{index}.{name}": value for name, value in own.items()}
        return state | {MARK: self._lengthscales, "below": self._below, "discounted": self.outliers}

    def restore(self, state: dict[str, Tensor]) -> None:
        set_parameters(self, {name: state[name] for name, _ in self.named_parameters()}, self.weights.shape)
        self._lengthscales, self._below, self.problems = state[MARK], state["below"], []
        self.discount(state["discounted"])
        z, bases = self._design(self.x, self._below[0])
        for index, basis in enumerate(bases):
            own = section(state, f"problems.{index}")
            tree = NeighbourIndex(z[index], self._lengthscales[index])
            alone = one_problem(self.covar_module, self.noise, z, index)
            residual = Residual(*alone, own["inducing"], own["factor"])
            self._add_problem(residual, int(own["neighbours"]), tree, basis).restore(own["root"])

    @property
    def own_width(self) -> int:
        return sum(max(len(problem.root), 64) for problem in self.problems)

    def posterior_given(self, x: Tensor, lower: list[Posterior]) -> Posterior:
        x = x if self.prior.held is None else torch.where(self.prior.held, self.x[:, :1], x)
        used = lower[len(lower) - self._used :]
        carried = self._used if self.prior.propagating else 0
        steps = x.new_full((self._used + 1,), _STEP).diag()[: carried + 1, 1:]  # none, then along each
        means = _columns(x, [posterior.mean for posterior in used])
        variants = [self._design(x, means + step) for step in steps]
        z, basis = (torch.stack(part, -2).unbind(-4) for part in zip(*variants, strict=True))
        estimates = [problem.predict(*own) for problem, *own in zip(self.problems, z, basis, strict=True)]
        own = SparsePosterior(self.depth, self.weights, self.noise.at_new_run(), self.problems, estimates)
        if not carried:
            return own
        values = torch.stack([estimate.values for estimate in estimates], -4)
        slopes = (values[..., 1:, 0] - values[..., :1, 0]) / _STEP
        return PropagatedPosterior(own, lower, slopes, values[..., 0, 1:])

    def leave_one_out(self, noise: bool) -> tuple[Tensor, Tensor]:
        means, variances = torch.stack([problem.leave_one_out() for problem in self.problems], 1).split(1)
        return means, variances + self.noise.at_runs(Selection()) if noise else variances

    def counts(self) -> dict[str, Tensor]:
        """Return the `(1, N)` sizes of the approximation."""
        sizes = [[len(problem.residual.inducing), problem.neighbours] for problem in self.problems]
        return dict(zip(("inducing runs", "nearest runs"), self.y.new_tensor(sizes).T.split(1), strict=True))

    def describe(self, inputs: Affine, outputs: Sequence[Affine]) -> Hyperparameters:
        own = [problem.coefficients[len(problem.residual.inducing) :, 0] for problem in self.problems]
        rho, trend = torch.stack(own).unsqueeze(0).tensor_split([self._rho_size], -1)
        unit, found = outputs[-1].scale, describe_trend(self.trend, trend, inputs, outputs[-1])
        if self.prior.rho is not None:
            found = describe_rho(found, matvec(self.prior.rho(self.x), rho), outputs[-1], outputs[-2])
        role = "signal" if self.prior.rho is None else "discrepancy"
        found |= describe_any_kernel(self.covar_module, inputs, outputs, role)
        if self.outliers.any():
            found["discounted runs"] = self.outliers.sum(-1).to(unit.dtype).unsqueeze(0)
        return found | {"noise std": self.noise.at_new_run().sqrt() * unit[:, 0]} | self.counts()

    def notes(self, name: str) -> list[str]:
        counts = {part: int(count.max()) for part, count in self.counts().items() if count.any()}
        means = " and ".join(f"{count} {part}" for part, count in counts.items()) or "its trend"
        if len(self.y) > 1:
            means = f"up to {means}"
        return [
            f"{name.capitalize()} is approximate: its {self.y.shape[-1]:,} runs predict through "
            f"{means}, at one set of hyperparameters from minibatches, "
            "whatever the estimator. Intervals include the approximation's error. approximate=False fits it "
            "exactly."
        ]

    def _design(self, x: Tensor, below: Tensor) -> tuple[Tensor, Tensor]:
        """Return the kernel's columns and the basis, given the means of the levels that are used."""
        z, basis = torch.cat([x, below[..., self._used - self.prior.features :]], -1), self.trend(x)
        if self.prior.rho is not None:
            basis = torch.cat([self.prior.rho(x) * below[..., -1:], basis], -1)
        return z, basis

    def _below_at_runs(self, group: ProcessGroup) -> Tensor:
        """Return the `(2, N, n, k)` means and standard deviations of the `k` levels that are used."""
        result = self.x.new_zeros(2, *self.y.shape, self._used)
        if not self._used:
            return result
        step = max(8, 2**18 // max(level.width for level in self.lower))
        for x, out in list(zip(self.x.split(step, -2), result.split(step, -2), strict=True))[group.share]:
            used = posteriors_at(self.lower, x)[-self._used :]
            out[0] = _columns(x, [posterior.mean for posterior in used])
            out[1] = _columns(x, [posterior.variance.sqrt() for posterior in used])
        return group.all_reduce(result)

    def _add_problem(
        self, residual: Residual, neighbours: int, tree: NeighbourIndex, basis: Tensor
    ) -> Approximation:
        """Add the next problem. Beside y, it predicts the std below for `PropagatedPosterior`."""
        index = len(self.problems)
        targets = torch.cat([self.y[index].unsqueeze(-1), self._below[1, index]], -1)
        if neighbours and self.y.numel() * len(residual.inducing) <= _MOST_KEPT:
            residual.keep_features()
        self.problems.append(Approximation(residual, neighbours, tree, basis, targets))
        return self.problems[-1]

    def _prior_of(self, name: str) -> priors.Prior | None:
        if name.endswith("raw_lengthscale"):
            on_features = "feature_kernel" in name
            return priors.FEATURE_LENGTHSCALE if on_features else priors.lengthscale(self.x.shape[-1])
        if name.endswith("raw_outputscale"):
            return priors.DISCREPANCY if self._rho_size or "discrepancy" in name else priors.SIGNAL
        return priors.NOISE if name.endswith("log_noise") else None


def _columns(x: Tensor, values: list[Tensor]) -> Tensor:
    return torch.stack(values, -1) if values else x[..., :0]
