"""The I-optimal criteria against conditioning by brute force, and `suggest` on a chain."""

from itertools import pairwise

import numpy as np
import pytest
import torch
from botorch.optim import optimize_acqf
from numpy.testing import assert_allclose

import mfzoo
from mfzoo import DataError, OptionError
from mfzoo.acquisition import BestIOptimal, ChainedIOptimal, CostAwareIMSE
from mfzoo.data.designs import latin_hypercube

POINTS, WEIGHTS = torch.tensor(latin_hypercube(20, 2)), torch.linspace(1, 2, 20, dtype=torch.float64)
BOX, COSTS = [[0, 0], [1, 1]], [3, 2]
CHAINS = [("pair", {}), ("fork", {"noise": 1e-3})]


def second_inputs(chain, x):
    return torch.cat([chain.codes[0].posterior(x[:, :1]).mean, x[:, 1:]], -1)


def mean_variance(chain, runs):
    """Return (3.6) with each code conditioned on its predictions at its `runs`."""
    z = second_inputs(chain, POINTS).requires_grad_()
    first, second = (
        code.condition_on_observations(x, code.posterior(x).mean) if len(x) else code
        for code, x in zip(chain.codes, runs, strict=True)
    )
    total, inner, outer = 0, first.posterior(POINTS[:, :1]), second.posterior(z)
    for mean, variance, y in zip(
        outer.mean.T,
        outer.variance.T,
        chain.data.levels[1].y.reshape(len(chain.data.levels[1].y), -1).T,
        strict=True,
    ):
        slopes = torch.autograd.grad(mean.sum(), z, retain_graph=True)[0][:, :-1]
        total += ((slopes**2 * inner.variance).sum(-1) + variance) @ WEIGHTS / y.var(correction=0)
    return float(total.detach() / WEIGHTS.sum())


@pytest.mark.parametrize(("name", "options"), CHAINS)
@pytest.mark.parametrize(("waiting", "q"), [(0, 1), (1, 2)])
def test_the_criteria_equal_brute_force(chain, X, name, options, waiting, q):
    model, x = chain(name, **options), torch.tensor(X[: waiting + q])
    every = x[:, :1], second_inputs(model, x)
    made = [inputs[:waiting] for inputs in every]
    before = mean_variance(model, made)
    unit = 1e-6 * mean_variance(model, [inputs[:0] for inputs in every]) / max(COSTS)
    chained = ChainedIOptimal(model, POINTS, COSTS, WEIGHTS, x[:waiting])
    assert unit * chained(x[waiting:]).item() * q * 5 == pytest.approx(
        before - mean_variance(model, every), rel=5e-3
    )
    for code, inputs in enumerate(every):
        after = mean_variance(model, [inputs if index == code else made[index] for index in (0, 1)])
        best = BestIOptimal(model, POINTS, code, COSTS, WEIGHTS, made[code])
        assert unit * best(inputs[waiting:]).item() * q * COSTS[code] == pytest.approx(
            before - after, rel=5e-3
        )


def test_botorch_optimises_the_criteria(chain, X):
    model, starts = chain(noise=0.01), torch.tensor(X[:3, None])
    for criterion in (ChainedIOptimal(model, POINTS), BestIOptimal(model, POINTS, 1)):
        assert torch.autograd.gradcheck(lambda x, f=criterion: 1e-6 * f(x), starts.clone().requires_grad_())
        _, value = optimize_acqf(criterion, starts.new_tensor(BOX), 1, 3, batch_initial_conditions=starts)
        assert value > criterion(starts).max()


def test_the_best_run_beats_a_grid(chain):
    model, grid = chain(), torch.tensor(latin_hypercube(200, 2))
    (run,) = mfzoo.suggest(model, BOX, costs=COSTS, distribution=POINTS)
    criteria = [BestIOptimal(model, POINTS, code, COSTS) for code in (0, 1)]
    pairs = zip(criteria, (grid[:, :1], second_inputs(model, grid)), strict=True)
    assert criteria[run.level](torch.tensor(run.x[None])) >= 0.99 * max(f(x[:, None]).max() for f, x in pairs)


def test_costs_and_levels_choose_the_code(chain, X):
    def level(**request):
        return mfzoo.suggest(chain(), BOX, candidates=X, **request)[0].level

    assert [level(costs=[1, 1e6]), level(costs=[1e6, 1]), level(costs=[1e6, 1], levels=[0])] == [0, 1, 0]


def test_a_batch_is_one_run_after_another(chain, X):
    batch, single = mfzoo.suggest(chain(), BOX, candidates=X, distribution=POINTS, q=4), []
    for _ in batch:
        single += mfzoo.suggest(chain(), BOX, candidates=X, distribution=POINTS, pending=single)
    assert {run.level for run in batch} == {0, 1}
    assert [(run.x.tolist(), run.level) for run in batch] == [(run.x.tolist(), run.level) for run in single]


def test_the_chained_criterion_feeds_each_code_the_prediction_of_the_one_before(chain):
    model = chain("triple")
    runs = mfzoo.suggest(model, criterion="chained", q=2)
    assert [run.level for run in runs] == [0, 1, 2] * 2
    assert abs(runs[0].x - runs[3].x) > 0.01
    for before, after in pairwise(runs[:3]):
        assert_allclose(after.x[0], model.codes[before.level].predict(before.x[None]).mean[0])


def test_finished_pending_and_failed_runs_are_not_suggested(chain, codes):
    candidates = np.array([[codes["pair"][0][0][0, 0], 0.5], [0.3, 0.5], [0.6, 0.5], [0.9, 0.5]])
    request = {"candidates": candidates, "pending": [([0.3], 0)], "avoid": [([0.61], 0)]}
    with pytest.warns(mfzoo.MfzooWarning, match="Only 1 of 2"):
        assert [run.x[0] for run in mfzoo.suggest(chain(), BOX, q=2, levels=[0], **request)] == [0.9]
    with pytest.raises(DataError, match="No run is left"):
        mfzoo.suggest(chain(), BOX, criterion="chained", **request | {"candidates": candidates[2:3]})


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        ({"criterion": "chain"}, "Did you mean 'chained'"),
        ({"criterion": "chained", "levels": [0]}, "runs every code"),
        ({"goal": "minimize"}, "only goal is explore"),
        ({"pending": [([0.5], 1)]}, "takes 1 from the one before it and then 1"),
        ({"costs": [1]}, "2 positive"),
    ],
)
def test_bad_requests(chain, request_, message):
    with pytest.raises(mfzoo.MfzooError, match=message):
        mfzoo.suggest(chain(), BOX, **request_)


def test_chains_and_levels_do_not_mix(chain):
    with pytest.raises(OptionError, match="BestIOptimal"):
        CostAwareIMSE(chain(), POINTS)
    with pytest.raises(OptionError, match="Expected a chain"):
        ChainedIOptimal(chain().codes[1], POINTS)
    with pytest.raises(OptionError, match="criterion applies to a chain"):
        mfzoo.suggest(chain().codes[1], criterion="best")
