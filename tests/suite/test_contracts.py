"""What PyTorch and BoTorch expect of any model."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
import torch
from botorch.acquisition import LogExpectedImprovement, qMultiStepLookahead
from botorch.acquisition.max_value_entropy_search import qLowerBoundMaxValueEntropy
from botorch.acquisition.predictive_entropy_search import qPredictiveEntropySearch
from botorch.acquisition.utils import get_optimal_samples
from botorch.sampling import SobolQMCNormalSampler
from botorch.sampling.pathwise import draw_matheron_paths
from numpy.testing import assert_allclose

import mfzoo
from mfzoo.acquisition import CostAwareIMSE
from mfzoo.data.layout import at_level
from mfzoo.models.registry import build
from tests.runs import CASES, CURVES, RUNS, X, assert_same_prediction, draw, fitted, truth

POINTS = torch.tensor(X)
QUICK = {"samples": 2, "restarts": 1}


def assert_hessian(model, x):
    """Compare autograd's second derivatives of the mean and the variance with differences of its first."""
    for part in ("mean", "variance"):

        def value(point, part=part):
            return getattr(model.posterior(point[None]), part).sum()

        steps = 1e-4 * torch.eye(len(x), dtype=x.dtype)
        slopes = [
            [torch.autograd.functional.jacobian(value, x + sign * step) for sign in (1, -1)] for step in steps
        ]
        expected = torch.stack([(ahead - behind) / 2e-4 for ahead, behind in slopes])
        assert_allclose(
            torch.autograd.functional.hessian(value, x), expected, atol=2e-3 * float(expected.abs().max())
        )


def test_hessians_agree_with_differences(model):
    assert_hessian(model, POINTS[0])


@pytest.mark.parametrize("kernel", ["matern12", "matern32", "matern52", "matern52-product"])
def test_so_do_those_of_each_matern_kernel(kernel):
    assert_hessian(mfzoo.fit(RUNS, "ar1", kernel=kernel, **QUICK), POINTS[0])


def test_a_module_that_holds_a_model_loads_its_state(name):
    model, other = fitted(name), mfzoo.fit(draw((9, 5), seed=3), name)
    state = torch.nn.ModuleDict(
        {"before": torch.nn.Linear(1, 1), "model": model, "after": torch.nn.Linear(1, 1)}
    ).state_dict()
    for target in (other, build(name)):
        holder = torch.nn.ModuleDict(
            {"before": torch.nn.Linear(1, 1), "model": target, "after": torch.nn.Linear(1, 1)}
        )
        holder.load_state_dict(state)
        assert_same_prediction(target.predict(X), model.predict(X))
    others = {key: value for key, value in state.items() if not key.startswith(("model", "after.bias"))}
    assert holder.load_state_dict(others, strict=False).missing_keys == ["model.finished", "after.bias"]


def test_a_criterion_follows_the_state_that_it_loads():
    first, second = (CostAwareIMSE(mfzoo.fit(draw(seed=seed), "ar1", **QUICK), X) for seed in (0, 1))
    first(POINTS[:, None])
    first.load_state_dict(second.state_dict())
    assert_allclose(first.float()(POINTS[:, None]), second(POINTS[:, None]))


def test_a_subset_of_the_outputs(name):
    model = fitted(name, "outputs")
    second, new, Y = model.subset_output([1]), POINTS[:2], torch.tensor([[5.0, 1.0], [6.0, -20.0]])
    assert second.num_outputs == 1
    assert_same_prediction(second.predict(X), model.predict(X)[:, 1:])
    assert_allclose(
        second.posterior(POINTS).covariance_matrix,
        model.moments(POINTS).covariance(model.moments(POINTS))[1],
        rtol=1e-4,
        atol=1e-6,
    )
    after = second.condition_on_observations(new, Y[:, 1:]).predict(X)
    assert_same_prediction(after, model.condition_on_observations(new, Y).predict(X)[:, 1:])
    assert LogExpectedImprovement(second, 0.0)(POINTS[:, None].to(model.device)).shape == (6,)
    with pytest.raises(mfzoo.OptionError, match="outputs 0 to 1"):
        model.subset_output([2])


def test_entropy_searches_get_the_top_runs_with_or_without_a_level(model):
    runs, new = (
        torch.tensor(RUNS[-1][0]),
        torch.cat([at_level(POINTS[:1], 1), at_level(POINTS[1:2], model.modelled_levels[0])]),
    )
    assert torch.equal(qLowerBoundMaxValueEntropy(model, POINTS).candidate_set[6:], runs)
    assert torch.equal(
        qLowerBoundMaxValueEntropy(model, at_level(POINTS, 1)).candidate_set[6:], at_level(runs, 1)
    )
    later = model.condition_on_observations(new, torch.ones(2, 1))
    assert torch.equal(later.train_inputs[0], torch.cat([runs, new[new[:, -1] == 1, :-1]]))
    assert not hasattr(model.fantasize(new, SobolQMCNormalSampler(torch.Size([2]))), "train_inputs")


@pytest.mark.parametrize(
    ("name", "case"), [("ar1", "plain"), ("auto", "plain"), ("cokriging", "outputs"), ("nargp", "plain")]
)
def test_pathwise_samples_have_the_posteriors_moments(name, case):
    model = fitted(name, case)
    torch.manual_seed(0)
    samples = draw_matheron_paths(model, torch.Size([4000]))(POINTS).reshape(4000, -1, 6)[:, -1]
    posterior = model.posterior(POINTS, output_indices=[model.num_outputs - 1])
    std = posterior.variance.sqrt()
    assert ((samples.mean(0)[:, None] - posterior.mean) / std).abs().max() < 0.06
    assert ((samples.T.cov() - posterior.covariance_matrix) / (std * std.T)).abs().max() < 0.1


def test_paths_say_when_they_lack_variance_and_curves_have_none():
    x = np.random.default_rng(0).random((60, 6))
    with pytest.warns(mfzoo.MfzooWarning, match="of the posterior variance"):
        draw_matheron_paths(
            mfzoo.fit([(x, np.sin(9 * x).sum(1))], "kriging", kernel="matern12", **QUICK), torch.Size([1])
        )
    with pytest.raises(mfzoo.OptionError, match=r"model\.sample"):
        draw_matheron_paths(fitted(CURVES, "outputs"), torch.Size([1]))


def test_predictive_entropy_search_and_lookahead():
    model, bounds = mfzoo.fit(RUNS, "ar1", **QUICK), torch.tensor([[0.0, 0.0], [1.0, 1.0]]).double()
    torch.manual_seed(0)
    optima, values = get_optimal_samples(model, bounds, 2, raw_samples=32, num_restarts=1)
    assert_allclose(values[:, 0], truth(optima.numpy()), atol=0.5)
    assert qPredictiveEntropySearch(model, optima)(POINTS[:, None]).isfinite().all()
    assert qMultiStepLookahead(model, [1], [2])(POINTS[None, :3]).isfinite().all()


def frame(x, **more):
    return pd.DataFrame({"a": x[:, 0], "b": x[:, 1], **more})


def test_a_dataframes_columns_are_matched_by_name_wherever_points_are_given(name):
    model = mfzoo.fit([(frame(x), pd.DataFrame(y, columns=["u", "v"])) for x, y in CASES["outputs"]], name)
    Y, level = pd.DataFrame({"v": [1.0, -20.0], "u": [5.0, 6.0]}), model.modelled_levels[0]
    for more, at in (({}, 1), ({"fidelity": level}, level), ({"u": 0.0, "level": level}, level)):
        swapped = frame(X[:2], **more).iloc[:, ::-1]
        expected = model.condition_on_observations(at_level(POINTS[:2], at), Y[["u", "v"]].to_numpy())
        assert_same_prediction(model.condition_on_observations(swapped, Y).predict(X), expected.predict(X))
    assert_allclose(model.posterior(frame(X)[["b", "a"]]).mean, model.posterior(POINTS).mean)
    assert torch.equal(CostAwareIMSE(model, frame(X)[["b", "a"]]).points, at_level(POINTS, 1))


def test_a_subset_of_a_model_of_the_logarithm_is_conditioned_as_the_whole_is():
    model = mfzoo.fit([(x, np.exp([y, 2 * y]).T) for x, y in RUNS], "ar1", transform="log", **QUICK)
    Y = 2 * model.predict(X[:2]).mean
    after = model.subset_output([1]).condition_on_observations(X[:2], Y[:, 1:])
    assert_same_prediction(after.predict(X), model.condition_on_observations(X[:2], Y).predict(X)[:, 1:])


def test_a_model_of_the_logarithm_is_conditioned_in_the_logarithm():
    model = mfzoo.fit([(x, np.exp(2 * y)) for x, y in RUNS], "ar1", transform="log", **QUICK)
    Y = torch.tensor([[3.0], [4e5]]).double()
    after = model.condition_on_observations(POINTS[:1], Y[:1], noise=0.09).condition_on_observations(
        POINTS[1:2], Y[1:], noise=1.6e9
    )
    logs = model.inner.condition_on_observations(POINTS[:2], Y.log(), noise=0.01).predict(X)
    assert_allclose(after.predict(X).interval(0.9), np.exp(logs.interval(0.9)))
    assert_allclose(after.posterior(POINTS).mean[:, 0], np.exp(logs.mean + logs.variance / 2))
    assert (
        deepcopy(after)
        .fantasize(POINTS[2:4], SobolQMCNormalSampler(torch.Size([8])))
        .predict(X)
        .quantile(1e-6)
        .min()
        > 0
    )
    assert len(mfzoo.suggest(after, [[0, 0], [1, 1]], costs=[1, 5])) == 1
    with pytest.raises(mfzoo.DataError, match="positive"):
        model.condition_on_observations(POINTS[:1], -Y[:1])
