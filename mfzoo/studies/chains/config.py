"""A study of chains: ways to predict or to choose runs × chains × budgets × repetitions."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise, product
from typing import Any, NamedTuple

from mfzoo import problems
from mfzoo.data.checks import Keys, entries, expect, listed, mapping, real, text, whole
from mfzoo.errors import OptionError, unknown
from mfzoo.models import NestedCodes
from mfzoo.studies.config import TEST_POINTS, StudyKeys
from mfzoo.studies.contract import CaseKey, Study

BLIND_BOX, HYPERCUBE = "blind-box", "hypercube"

_METRICS = ("nmse", "cicp", "cost", "runs_0", "runs_1")
_DESIGNS = (HYPERCUBE, "chained", "best")
# Marque-Pucheu (4.2) to (4.5), without the constants. The floor on the drag is there to keep the inverse
# finite. The paper's is 0.1, but the stand-in's drag goes down to 0.036, where most of the variance lies.
PAPERS_TRENDS: dict[str, list[Callable[[Any], Any]]] = {
    "analytic": [lambda x: x ** x.new_tensor([1, 2]), lambda z: z ** z.new_tensor([1, 2, 3])],
    "cone": [lambda x: x ** x.new_tensor([1, -1]), lambda z: 1 / z[:, 0].clamp_min(0.03)],
}


class Strategy(NamedTuple):
    """How runs are chosen and fitted: a `design`, the costs of the codes, and options of the chain."""

    label: str
    design: str
    costs: tuple[float, ...]
    options: dict[str, Any]

    @property
    def definition(self) -> dict[str, Any]:
        return {"design": self.design, "costs": self.costs} | self.options


class Budget(NamedTuple):
    """One chain at the cost of `size` runs of every code: a case of the results."""

    chain: "Chain"
    size: int

    @property
    def key(self) -> CaseKey:
        return CaseKey(self.chain.problem.name, str(self.size), "", "", "", "true")

    @property
    def definition(self) -> dict[str, Any]:
        """A sequential design is refitted at each budget, so it depends on all the smaller ones."""
        before = [size for size in self.chain.sizes if size < self.size]
        return {"after": before, "test": self.chain.test} | self.chain.options


class Chain(NamedTuple):
    """A problem, its budgets, the size of its test set, its own options, and the strategies left out."""

    problem: problems.ChainProblem
    sizes: tuple[int, ...]
    test: int
    options: dict[str, Any]
    without: tuple[str, ...]

    def options_of(self, strategy: Strategy) -> dict[str, Any]:
        """Return the arguments of `fit_nested`. The blind box takes them with no predictor."""
        options = self.options | strategy.options
        if options.get("predictor") == BLIND_BOX:
            del options["predictor"]
        if options.get("trend") == "paper":
            options["trend"] = PAPERS_TRENDS[self.problem.name]
        return options


ChainStudy = Study[Strategy, Budget]


def read_chain_study(values: Any) -> ChainStudy:
    """Return the study that a YAML mapping with the key `chains` describes."""
    keys = StudyKeys(values, "chains")
    models = keys.require("models", entries(_strategy))
    labels = [each.label for each in models]
    chains = keys.require("chains", entries(partial(_chain, labels=labels)))
    expect(len(set(labels)) == len(labels), "a different label for each model", labels)
    names = {chain.problem.name for chain in chains}
    expect(len(names) == len(chains), "each chain once", sorted(names))
    cases = tuple(Budget(chain, size) for chain in chains for size in chain.sizes)
    method, repetitions, out = keys.method(), keys.repetitions(), keys.get("out", text, None)
    for chain, strategy in product(chains, models):
        if strategy.label not in chain.without:  # a wrong option is refused before any fit
            NestedCodes(**chain.options_of(strategy)).prepare(chain.problem.runs(chain.problem.design(8)))
    return Study(models, cases, repetitions, method, metrics=_METRICS, shown=_METRICS, out=out)


def _split(value: Any, own: tuple[str, ...]) -> tuple[Keys, dict[str, Any]]:
    """Return an entry's own keys, and the others, which are options of the chain."""
    keys = Keys(mapping(value), (*own, *NestedCodes().options))
    return keys, {key: item for key, item in keys.values.items() if key not in own}


def _strategy(value: Any) -> Strategy:
    keys, options = _split(value, ("label", "design", "costs"))
    design, costs = keys.get("design", text, HYPERCUBE), keys.get("costs", listed(real), (1.0, 1.0))
    if design not in _DESIGNS:
        raise OptionError(unknown("design", design, _DESIGNS))
    expect(len(costs) == 2 and min(costs) > 0, "two costs above 0, one for each code", list(costs))
    expect(
        design == HYPERCUBE or options.get("predictor") != BLIND_BOX, "a hypercube for the blind box", design
    )
    return Strategy(keys.get("label", text, str(options.get("predictor", design))), design, costs, options)


def _chain(value: Any, labels: list[str]) -> Chain:
    keys, options = _split(value, ("problem", "sizes", "test", "without"))
    sizes, without = keys.require("sizes", listed(whole(2))), keys.get("without", listed(text), ())
    expect(all(a < b for a, b in pairwise(sizes)), "rising sizes", list(sizes))
    for label in sorted(set(without) - set(labels)):
        raise OptionError(unknown("model in `without`", label, labels))
    problem = problems.chain(keys.require("problem", text))
    return Chain(problem, sizes, keys.get("test", whole(2), TEST_POINTS), options, without)
