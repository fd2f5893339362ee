"""Other libraries' loops, with their defaults except where it says otherwise."""

# mypy: disable-error-code="import-untyped, import-not-found"

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import torch
from botorch.acquisition import AcquisitionFunction, LogExpectedImprovement, PosteriorMean
from botorch.acquisition.analytic import LogConstrainedExpectedImprovement, LogProbabilityOfFeasibility
from botorch.acquisition.cost_aware import InverseCostWeightedUtility
from botorch.acquisition.max_value_entropy_search import qMultiFidelityLowerBoundMaxValueEntropy
from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
from botorch.acquisition.utils import project_to_target_fidelity
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP, SingleTaskMultiFidelityGP
from botorch.models.cost import AffineFidelityCostModel
from botorch.optim import optimize_acqf, optimize_acqf_discrete, optimize_acqf_mixed
from gpytorch.mlls import ExactMarginalLogLikelihood
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from torch import Tensor

from benchmarks.optimisation.regret import reference_point
from benchmarks.optimisation.tasks import COSTS, Levels, Task
from mfzoo.data.designs import Array, latin_hypercube

Runs = list[tuple[Array, int]]

_SEARCH: dict[str, Any] = {"q": 1, "num_restarts": 8, "raw_samples": 256}
_POINTS = 1000


class Loop(ABC):
    """One entrant on one start of a task. Each step calls `fit`, and then `suggest` or `recommend`."""

    kind: ClassVar[str] = "plain"
    single_level: ClassVar[bool] = False
    packages: ClassVar[tuple[str, ...]] = ("botorch",)
    takes_candidates: ClassVar[bool] = True

    def __init__(self, task: Task, seed: int) -> None:
        self.task, self.seed = task, seed

    @abstractmethod
    def fit(self, levels: Levels) -> None: ...

    @abstractmethod
    def suggest(self, allowed: Sequence[int], left: float) -> Runs:
        """Return the next run, at one of these levels, when so much of the budget is left."""

    def recommend(self) -> Array:
        """Return the inputs of the last run. By default the criterion chooses them."""
        return self.suggest([1], COSTS[1])[0][0]


class _BoTorch(Loop):
    """BoTorch maximises, so it gets every output negated."""

    def fit(self, levels: Levels) -> None:
        self.levels = levels
        self.X, self.Y = torch.tensor(levels[1][0]), -torch.tensor(levels[1][1])
        self.model = self.new_model()
        fit_gpytorch_mll(ExactMarginalLogLikelihood(self.model.likelihood, self.model))

    def new_model(self) -> Any:
        return SingleTaskGP(self.X, self.Y)

    def maximise(self, acquisition: AcquisitionFunction) -> Array:
        if self.task.candidates is not None:
            return optimize_acqf_discrete(acquisition, 1, self.not_run(1))[0][0].numpy()
        return optimize_acqf(acquisition, _cube(self.task.inputs), **_SEARCH)[0][0].numpy()

    def not_run(self, level: int) -> Tensor:
        assert self.task.candidates is not None
        made = (self.task.candidates[:, None] == self.levels[level][0]).all(-1).any(-1)
        return torch.tensor(self.task.candidates[~made])


class ExpectedImprovement(_BoTorch):
    single_level = True

    def suggest(self, allowed: Sequence[int], left: float) -> Runs:
        return [(self.maximise(LogExpectedImprovement(self.model, self.Y.max())), 1)]

    def recommend(self) -> Array:
        return self.maximise(PosteriorMean(self.model))


class ConstrainedImprovement(_BoTorch):
    """Until a run is feasible, it maximises the probability of that."""

    kind, single_level = "constrained", True

    def suggest(self, allowed: Sequence[int], left: float) -> Runs:
        limits: Any = dict.fromkeys(self.task.constraints, (0.0, None))
        if not len(feasible := self.Y[(self.Y[:, 1:] >= 0).all(-1), 0]):
            return [(self.maximise(LogProbabilityOfFeasibility(self.model, limits)), 1)]
        return [(self.maximise(LogConstrainedExpectedImprovement(self.model, feasible.max(), 0, limits)), 1)]


class HypervolumeImprovement(_BoTorch):
    """It is told the reference point by which it is scored."""

    kind, single_level = "front", True

    def suggest(self, allowed: Sequence[int], left: float) -> Runs:
        reference = (-reference_point(self.task)).tolist()
        criterion = qLogNoisyExpectedHypervolumeImprovement(
            self.model, reference, self.X, prune_baseline=True
        )
        return [(self.maximise(criterion), 1)]


class MaxValueEntropy(_BoTorch):
    def new_model(self) -> Any:
        X = torch.cat([_tagged(torch.tensor(x), level) for level, (x, _) in enumerate(self.levels)])
        Y = -torch.tensor(np.concatenate([y for _, y in self.levels]))
        return SingleTaskMultiFidelityGP(X, Y, data_fidelities=[self.task.inputs])

    def suggest(self, allowed: Sequence[int], left: float) -> Runs:
        d, choices = self.task.inputs, self.task.candidates
        points = torch.rand(_POINTS, d).double() if choices is None else torch.tensor(choices)
        cost = AffineFidelityCostModel({d: COSTS[1] - COSTS[0]}, fixed_cost=COSTS[0])
        criterion = qMultiFidelityLowerBoundMaxValueEntropy(
            self.model,
            _tagged(points, 1),
            cost_aware_utility=InverseCostWeightedUtility(cost),
            project=lambda X: project_to_target_fidelity(X, {d: 1.0}, d + 1),
        )
        return [self._best(criterion, allowed)]

    def recommend(self) -> Array:
        return self._best(PosteriorMean(self.model), [1])[0]

    def _best(self, criterion: AcquisitionFunction, allowed: Sequence[int]) -> tuple[Array, int]:
        if self.task.candidates is None:
            d = self.task.inputs
            levels = [{d: float(level)} for level in allowed]
            found = optimize_acqf_mixed(criterion, _cube(d + 1), fixed_features_list=levels, **_SEARCH)
        else:
            choices = torch.cat([_tagged(self.not_run(level), level) for level in allowed])
            found = optimize_acqf_discrete(criterion, 1, choices)
        return found[0][0, :-1].numpy(), round(float(found[0][0, -1]))


class MFSEGO(Loop):
    """smt-optim's loop, one iteration at a time. It makes a cheap run beside each accurate one.

    Its model needs three accurate runs. Until it has them, it runs the point farthest from the others.
    """

    packages, takes_candidates = ("smt-optim", "smt"), False

    def fit(self, levels: Levels) -> None:
        from smt_optim.acquisition_strategies import MFSEGO
        from smt_optim.core import Driver, DriverConfig, ObjectiveConfig, Problem
        from smt_optim.surrogate_models import SmtAutoModel

        self.accurate = levels[1][0]
        if len(self.accurate) < 3:
            return
        functions = [lambda x, level=level: self.task(x.reshape(1, -1), level).item() for level in (0, 1)]
        objective = ObjectiveConfig(functions, type="minimize", surrogate=SmtAutoModel)
        problem = Problem([objective], design_space=_cube(self.task.inputs).numpy().T, costs=list(COSTS))
        made = sum(len(X) for X, _ in levels)
        config = DriverConfig(xt_init=[X for X, _ in levels], verbose=False, seed=self.seed + made)
        self.driver = Driver(problem, config, MFSEGO, {})
        self.driver.start_optim()
        self.driver.state.iter = made
        self.driver.state.scale_dataset(config.scaling)
        self.driver.state.build_models()

    def suggest(self, allowed: Sequence[int], left: float) -> Runs:
        if len(self.accurate) < 3:
            points = latin_hypercube(_POINTS, self.task.inputs, seed=self.seed)
            return [(points[cdist(points, self.accurate).min(1).argmax()], 1)]
        infill = self.driver.strategy.get_infill(self.driver.state)
        both = left >= sum(COSTS) + COSTS[1] - 1e-9  # or else the last run could not be paid for
        return [(x[0], level) for level, x in enumerate(infill) if x is not None and (both or not level)]

    def recommend(self) -> Array:
        model, d = self.driver.state.obj_models[0], self.task.inputs
        points = np.vstack([latin_hypercube(_POINTS, d, seed=self.seed), self.accurate])
        starts = points[model.predict_values(points).ravel().argsort()[: _SEARCH["num_restarts"]]]
        found = (
            minimize(lambda x: model.predict_values(x[None]).item(), x, bounds=[(0, 1)] * d) for x in starts
        )
        return min(found, key=lambda each: each.fun).x


def _cube(inputs: int) -> Tensor:
    return torch.tensor([[0.0], [1.0]], dtype=torch.float64).repeat(1, inputs)


def _tagged(X: Tensor, level: int) -> Tensor:
    return torch.nn.functional.pad(X, (0, 1), value=level)


PEERS: dict[str, type[Loop]] = {
    "botorch-ei": ExpectedImprovement,
    "botorch-mf": MaxValueEntropy,
    "mfsego": MFSEGO,
    "botorch-constrained": ConstrainedImprovement,
    "botorch-nehvi": HypervolumeImprovement,
}
