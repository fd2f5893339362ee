"""A level whose fit takes time and memory in proportion to its runs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import gpytorch
import numpy as np
import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from mfzoo.data.scaling import StandardRuns
from mfzoo.gp.basis import Basis
from mfzoo.gp.feature import beliefs_at
from mfzoo.gp.noise import Noise
from mfzoo.gp.posterior import Belief
from mfzoo.gp.sparse.approximation import Approximation
from mfzoo.gp.sparse.minibatch import Training, train
from mfzoo.gp.sparse.neighbours import Atlas, reach
from mfzoo.gp.sparse.posterior import CarriedBelief, LargeBelief
from mfzoo.gp.sparse.process_group import Crew, present_crew
from mfzoo.gp.sparse.refinement import refine
from mfzoo.gp.sparse.residual import Residual, one_problem
from mfzoo.gp.sparse.selection import select
from mfzoo.inference import priors
from mfzoo.inference.linalg import matvec
from mfzoo.inference.loss import Selection
from mfzoo.inference.space import Space, set_parameters
from mfzoo.surrogate.training_set import section

MARK = "reach"  # an entry that the state of no other kind of level has
_RHO_RIDGE, _TREND_RIDGE = 1e-2, 1e-8  # prior precisions of the coefficients
_MOST_KEPT = 2**25  # entries of all runs' features; beyond that they are computed when needed
_VAST = 1e6  # the variance of a discounted run, beside its square
_STEP = 1e-4  # in a lower level's value, for the slope of the mean


class Form(NamedTuple):
    """y = ρ(x) · (the mean of the level below) + trend(x) + GP(x, the means of some levels below) + noise.

    Args:
        kernel: of the GP, unbatched.
        trend: its basis.
        rho: its basis, if there is such a term.
        features: how many of the highest levels below are further columns of the kernel.
        propagating: whether the uncertainty of the levels below reaches the prediction.
    """

    kernel: Kernel
    trend: Basis
    rho: Basis | None = None
    features: int = 0
    propagating: bool = True


class LargeLevel(gpytorch.Module):
    """An approximate GP of the given form, on top of the fitted `lower` levels.

    It has one set of hyperparameters for each problem. Problems are conditioned one by one, as each has its
    own neighbours and its own number of inducing runs.
    """

    def __init__(self, runs: StandardRuns, form: Form, lower: Sequence[Any] = ()) -> None:
        super().__init__()
        self.x, self.y, self.form, self.lower, self.depth = runs.x, runs.y, form, list(lower), len(lower)
        self.covar_module, self.noise, self.trend = form.kernel, Noise([runs]), form.trend
        self.weights = torch.ones_like(runs.y[None, :, 0])
        self.outliers = torch.zeros_like(runs.y, dtype=torch.bool)
        self._used = max(form.features, int(form.rho is not None))
        self._rho_size = 0 if form.rho is None else form.rho.size

    def fit(self, restarts: int | None, rng: np.random.Generator) -> dict[str, Tensor]:
        crew = present_crew()
        self._below = self._below_at_runs(crew)
        z, basis = self._design(self.x, self._below[0])
        ridge = z.new_tensor([_RHO_RIDGE] * self._rho_size + [_TREND_RIDGE] * self.trend.size)
        columns, space = torch.cat([basis, self.y.unsqueeze(-1)], -1), Space(self, self._prior_of)
        training = Training(self.covar_module, self.noise, space, z, columns, ridge)
        shuffled = torch.from_numpy(rng.permutation(z.shape[1])).to(z.device)
        point, loss = train(training, restarts, crew, rng)
        space.settle(crew.agreed(refine(training, point, shuffled, crew))[None])
        self._reach, self.problems = reach(self.covar_module, z), list[Approximation]()
        for index, own in enumerate(z):
            atlas = Atlas(own, self._reach[index])
            chosen = select(one_problem(self.covar_module, self.noise, z, index), atlas, shuffled, len(z))
            self._add_problem(*chosen, atlas, basis[index]).condition(ridge, crew)
        return {"loss": loss} | {name.replace(" ", "_"): count[0] for name, count in self.counts().items()}

    def discount(self, outliers: Tensor) -> None:
        """Leave these `(N, n)` runs no say in the fit."""
        self.outliers = outliers
        self.noise.given = self.noise.given + outliers * _VAST * (1 + self.y.square())

    def state(self) -> dict[str, Tensor]:
        state = {name: value.detach() for name, value in self.named_parameters()}
        for index, problem in enumerate(self.problems):
            rows, factor = problem.residual.inducing, problem.residual.factor
            own = {"inducing": rows, "factor": factor, "root": problem.root}
            own["neighbours"] = rows.new_tensor(problem.neighbours)
            state |= {f"problems.{index}.{name}": value for name, value in own.items()}
        return state | {MARK: self._reach, "below": self._below, "discounted": self.outliers}

    def restore(self, state: dict[str, Tensor]) -> None:
        set_parameters(self, {name: state[name] for name, _ in self.named_parameters()}, self.weights.shape)
        self._reach, self._below, self.problems = state[MARK], state["below"], []
        self.discount(state["discounted"])
        z, bases = self._design(self.x, self._below[0])
        for index, basis in enumerate(bases):
            own, atlas = section(state, f"problems.{index}"), Atlas(z[index], self._reach[index])
            prior = one_problem(self.covar_module, self.noise, z, index)
            residual = Residual(*prior, own["inducing"], own["factor"])
            self._add_problem(residual, int(own["neighbours"]), atlas, basis).settle(own["root"])

    @property
    def width(self) -> int:
        """How many numbers a prediction at one point holds at a time."""
        own = sum(max(len(problem.root), 64) for problem in self.problems)
        return max([own, *(level.width for level in self.lower)])

    def at(self, x: Tensor) -> Belief:
        """Return the posterior at `(*extra, N, q, d)` standardised inputs."""
        return self.on_top_of(x, beliefs_at(self.lower, x))

    def on_top_of(self, x: Tensor, lower: list[Belief]) -> Belief:
        used = lower[len(lower) - self._used :]
        carried = self._used if self.form.propagating else 0
        steps = torch.nn.functional.pad(x.new_full((self._used,), _STEP).diag(), (0, 0, 1, 0))[: carried + 1]
        means = _columns(x, [belief.mean for belief in used])
        variants = [self._design(x, means + step) for step in steps]
        z, basis = (torch.stack(part, -2).unbind(-4) for part in zip(*variants, strict=True))
        estimates = [problem.at(*own) for problem, *own in zip(self.problems, z, basis, strict=True)]
        own = LargeBelief(self.depth, self.weights, self.noise.at_new_run(), self.problems, estimates)
        if not carried:
            return own
        values = torch.stack([estimate.values for estimate in estimates], -4)
        slopes = (values[..., 1:, 0] - values[..., :1, 0]) / _STEP
        return CarriedBelief(own, lower, slopes, values[..., 0, 1:])

    def leave_one_out(self, noise: bool) -> tuple[Tensor, Tensor]:
        """Return the `(1, N, n)` mean and variance of each run given all the others."""
        means, variances = torch.stack([problem.leave_one_out() for problem in self.problems], 1).split(1)
        return means, variances + self.noise.at_runs(Selection()) if noise else variances

    def counts(self) -> dict[str, Tensor]:
        """Return the `(1, N)` sizes of the approximation."""
        sizes = [[len(problem.residual.inducing), problem.neighbours] for problem in self.problems]
        return dict(zip(("inducing runs", "nearest runs"), self.y.new_tensor(sizes).T.split(1), strict=True))

    def trend_coefficients(self) -> Tensor:
        """Return the `(1, N, p)` posterior mean of the trend's coefficients."""
        return self._coefficients()[..., self._rho_size :]

    def fitted_rho(self) -> Tensor:
        """Return the `(1, N, n)` posterior mean of ρ at the runs."""
        assert self.form.rho is not None
        return matvec(self.form.rho(self.x), self._coefficients()[..., : self._rho_size])

    def _coefficients(self) -> Tensor:
        of_basis = [problem.coefficients[len(problem.residual.inducing) :, 0] for problem in self.problems]
        return torch.stack(of_basis).unsqueeze(0)

    def _design(self, x: Tensor, below: Tensor) -> tuple[Tensor, Tensor]:
        """Return the kernel's columns and the basis, given the means of the levels that are used."""
        z, basis = torch.cat([x, below[..., self._used - self.form.features :]], -1), self.trend(x)
        if self.form.rho is not None:
            basis = torch.cat([self.form.rho(x) * below[..., -1:], basis], -1)
        return z, basis

    def _below_at_runs(self, crew: Crew) -> Tensor:
        """Return the `(2, N, n, k)` means and standard deviations of the `k` levels that are used."""
        result = self.x.new_zeros(2, *self.y.shape, self._used)
        if not self._used:
            return result
        step = max(8, 2**18 // max(level.width for level in self.lower))
        for x, out in list(zip(self.x.split(step, -2), result.split(step, -2), strict=True))[crew.share]:
            used = beliefs_at(self.lower, x)[-self._used :]
            out[0] = _columns(x, [belief.mean for belief in used])
            out[1] = _columns(x, [belief.variance.sqrt() for belief in used])
        return crew.total(result)

    def _add_problem(self, residual: Residual, neighbours: int, atlas: Atlas, basis: Tensor) -> Approximation:
        """Add the next problem. Beside y it predicts the standard deviations below, for `CarriedBelief`."""
        index = len(self.problems)
        targets = torch.cat([self.y[index].unsqueeze(-1), self._below[1, index]], -1)
        if neighbours and self.y.numel() * len(residual.inducing) <= _MOST_KEPT:
            residual.keep_features()
        self.problems.append(Approximation(residual, neighbours, atlas, basis, targets))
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
