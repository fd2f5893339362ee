"""One repetition of one strategy on one chain, which gives a row of results at each budget."""

from collections.abc import Iterator
from itertools import groupby, product
from typing import Any

import numpy as np

from mfzoo.acquisition import Run
from mfzoo.acquisition.suggestions import suggest
from mfzoo.data.designs import Array
from mfzoo.errors import MfzooError
from mfzoo.evaluation.metrics import coverage, rmse
from mfzoo.models import Surrogate, blind_box_trend
from mfzoo.models.nested.code import Code
from mfzoo.problems.chains import Runs
from mfzoo.studies.chains.config import BLIND_BOX, HYPERCUBE, Budget, Chain, ChainStudy, Strategy
from mfzoo.studies.contract import Row, Task, TaskOutput
from mfzoo.training.fit import fit_nested
from mfzoo.wording import one_line


class ChainTask(Task[Strategy, Budget]):
    """Strategies with the same seed and repetition share their hypercubes and their test points."""

    @property
    def chain(self) -> Chain:
        return self.cases[0].chain

    @property
    def strategy(self) -> Strategy:
        return self.model

    def perform(self) -> TaskOutput:
        """A failure is a result, at its budget and at all larger ones."""
        X = self._hypercube(self.chain.test, stream=1)
        y = self.chain.problem(X)
        rows, done = self.blank_rows(), 0
        try:
            for model, runs in self._fits():
                rows[done] |= self._scores(model, runs, X, y)
                done += 1
        except MfzooError as error:
            rows[done:] = [row | {"failure": one_line(error)} for row in rows[done:]]
        return TaskOutput(rows)

    def _fits(self) -> Iterator[tuple[Surrogate, Runs]]:
        problem, model = self.chain.problem, None
        for size in self.chain.sizes:
            if model is None or self.strategy.design == HYPERCUBE:
                runs = problem.runs(self._hypercube(size))
            else:
                new = self._suggested(model, size * sum(self.strategy.costs) - self._cost(runs))
                runs = problem.extended(runs, new, chained=self.strategy.design == "chained")
            model = self._fit(runs)
            yield model, runs

    def _fit(self, runs: Runs) -> Surrogate:
        options = self.chain.options_of(self.strategy)
        if (self.chain.options | self.strategy.options).get("predictor") != BLIND_BOX:
            return fit_nested(runs, seed=self.repetitions[0], **options)
        X = np.column_stack([runs[0][0], *(Z[:, 1:] for Z, _ in runs[1:])])
        trend = blind_box_trend(runs, options.get("trend", "constant"))
        options = {"noise": "zero"} | options | {"trend": trend}
        whole = Code(**options).prepare([(X, runs[-1][1])])  # the chain as one code, with the same options
        whole.learn(np.random.default_rng(self.repetitions[0]))
        return whole

    def _suggested(self, model: Surrogate, left: float) -> list[Run]:
        """Return runs that spend `left`, as nearly as their costs allow."""
        costs, runs = np.array(self.strategy.costs), list[Run]()
        request: dict[str, Any] = {
            "costs": costs,
            "criterion": self.strategy.design,
            "seed": self.method.seed,
        }
        if self.strategy.design == "chained":
            return suggest(model, self.chain.problem.bounds, q=round(left / costs.sum()), **request)
        while len(affordable := np.flatnonzero(costs <= left + 1e-9)):
            count = max(1, int(left / costs[affordable].max()))
            new = suggest(
                model, self.chain.problem.bounds, q=count, pending=runs, levels=affordable, **request
            )
            runs, left = runs + new, left - sum(costs[run.level] for run in new)
        return runs

    def _scores(self, model: Surrogate, runs: Runs, X: Array, y: Array) -> Row:
        prediction = model.predict(X)
        scores = {"nmse": rmse(prediction, y) ** 2 / y.var(), "cicp": coverage(prediction, y)}  # (4.7)
        counts = {f"runs_{code}": len(Z) for code, (Z, _) in enumerate(runs)}
        return {name: float(value) for name, value in (scores | counts | {"cost": self._cost(runs)}).items()}

    def _cost(self, runs: Runs) -> float:
        return float(np.dot(self.strategy.costs, [len(Z) for Z, _ in runs]))

    def _hypercube(self, size: int, stream: int = 0) -> Array:
        rng = np.random.default_rng([self.method.seed, self.repetitions[0], stream, size])
        return self.chain.problem.design(size, seed=rng, maximin=not stream)


def chain_tasks(study: ChainStudy) -> Iterator[ChainTask]:
    chains = [tuple(budgets) for _, budgets in groupby(study.cases, key=lambda budget: budget.key.case)]
    for repetition, budgets, strategy in product(range(study.repetitions), chains, study.models):
        if strategy.label not in budgets[0].chain.without:
            yield ChainTask(strategy, budgets, (repetition,), study.method)
