"""A plain GP trains and predicts as any `ExactGP` does."""

import pickle
from copy import deepcopy

import pytest
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from botorch.models.gpytorch import GPyTorchModel
from botorch.models.map_saas import EnsembleMapSaasSingleTaskGP
from botorch.models.transforms import Log, Normalize, Standardize
from botorch.models.transforms.input import InputPerturbation, Warp
from botorch.optim.utils import sample_all_priors
from gpytorch.constraints import GreaterThan, Interval
from gpytorch.kernels import MaternKernel, RBFKernel, ScaleKernel
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.models import ExactGP
from gpytorch.priors import GammaPrior

import mfzoo
from mfzoo.data.layout import at_level
from mfzoo.kernels import AutoregressiveKernel, AutoregressiveMean
from mfzoo.kernels.lower import LowerLevel
from mfzoo.models import AutoregressiveGP, CokrigingGP, HyperkrigingGP
from tests.gp.plain.built import (
    JOINT,
    LEVELS,
    POINTS,
    STACKED,
    assert_same,
    at_top,
    build,
    fitted,
    joined,
    lower,
    new_lower,
    runs_of,
    trained,
)
from tests.runs import X, draw, truth, wavy

SMOOTH = [(torch.tensor(x), torch.tensor(y)[:, None]) for x, y in draw((24, 8))]
THREE = [(torch.tensor(x), torch.tensor(y)[:, None]) for x, y in draw((20, 12, 8))]


def error(gp, x, level=1):
    return float((gp.posterior(x).mean[:, 0].detach() - torch.tensor(truth(X, level))).abs().max())


def test_a_users_own_loop_with_adam(name):
    gp, (x, y) = build(name, SMOOTH), runs_of(name, SMOOTH)
    assert isinstance(gp, ExactGP)
    assert isinstance(gp, GPyTorchModel)
    likelihood, optimiser = (
        ExactMarginalLogLikelihood(gp.likelihood, gp),
        torch.optim.Adam(gp.parameters(), 0.1),
    )
    losses = []
    for _ in range(80):
        optimiser.zero_grad()
        loss = -likelihood(gp(x), y[:, 0])
        loss.backward()
        optimiser.step()
        losses.append(loss.item())
    assert all(value.grad.abs().min() > 0 for value in gp.parameters() if value.numel())
    assert losses[-1] < losses[0] - 0.3
    points = at_top(name, torch.tensor(X))
    assert error(gp.eval(), points) < 0.3
    torch.testing.assert_close(gp(points).mean, gp.posterior(points).mean[:, 0])
    torch.testing.assert_close(
        gp.likelihood(gp(points)).variance, gp.posterior(points, observation_noise=True).variance[:, 0]
    )


def test_an_untrained_gp_predicts_and_any_draw_from_its_priors_has_a_likelihood(name):
    gp = build(name)
    assert gp.posterior(at_top(name)).variance.min() > 0
    torch.manual_seed(0)
    for _ in range(5):
        before = [value.clone() for value in gp.covar_module.parameters()]
        sample_all_priors(gp.train())
        assert not any(map(torch.equal, before, gp.covar_module.parameters()))
        assert ExactMarginalLogLikelihood(gp.likelihood, gp)(
            gp(*gp.train_inputs), gp.train_targets
        ).isfinite()


@pytest.mark.parametrize("name", JOINT)
def test_each_level_has_its_own_noise(name):
    torch.manual_seed(0)
    levels = [
        (x, y + std * torch.randn_like(y)) for std, (x, y) in zip((0.3, 0.02), dense_levels(), strict=True)
    ]
    gp = trained(build(name, levels))
    torch.testing.assert_close(
        gp.likelihood.noise.sqrt(), torch.tensor([0.3, 0.02]).double(), rtol=0.4, atol=0
    )
    # As many points as runs, with the levels the other way round.
    points = gp.train_inputs[0].flip(0) + torch.tensor([0.01, 0.01, 0])
    added = gp.likelihood(gp(points)).variance - gp(points).variance
    torch.testing.assert_close(added, gp.likelihood.noise[points[:, -1].long()])


def dense_levels():
    return [(torch.tensor(x), torch.tensor(y)[:, None]) for x, y in draw((40, 35), noise=0)]


@pytest.mark.parametrize("name", JOINT)
def test_a_new_run_has_the_given_noise_of_its_own_level(name):
    x, _ = runs_of(name)
    gp = build(name, noise=torch.where(x[:, -1:] == 0, 4.0, 1e-3).double())
    points = torch.cat([at_level(POINTS, 0), at_level(POINTS, 1)])
    added = gp.posterior(points, observation_noise=True).variance - gp.posterior(points).variance
    torch.testing.assert_close(added, torch.where(points[:, -1:] == 0, 4.0, 1e-3).double())
    torch.testing.assert_close(gp.likelihood(gp(points)).variance - gp(points).variance, added[:, 0])


def test_a_floor_on_the_noise_is_kept(name):
    gp = build(name, SMOOTH)
    gp.likelihood.noise_covar.register_constraint("raw_noise", GreaterThan(0.1))
    assert trained(gp).likelihood.noise.min().item() == pytest.approx(0.1, rel=0.05)
    with pytest.raises(mfzoo.OptionError, match="lower bound alone"):
        gp.likelihood.noise_covar.register_constraint("raw_noise", Interval(0.1, 1))


@pytest.mark.parametrize("name", STACKED)
def test_the_lower_model_gets_the_inputs_as_given_where_a_transform_clips_them(name):
    gp, far = build(name, input_transform=Warp(2, [0, 1])).eval(), POINTS + 1
    asked = []
    next(part for part in gp.modules() if isinstance(part, LowerLevel)).register_forward_pre_hook(
        lambda _, given: asked.append(given[0])
    )
    gp.posterior(far)
    assert torch.equal(asked[-1][-len(far) :], far)


def test_a_deterministic_code_is_fitted_at_the_first_attempt():
    problem = mfzoo.problems.get("forrester")
    for seed in (2, 3):  # on which the line search fails at the optimum
        gp = CokrigingGP(
            *joined(
                [(torch.tensor(x), torch.tensor(y)[:, None]) for x, y in problem.draw([14, 8], seed=seed)]
            )
        )
        fit_gpytorch_mll(ExactMarginalLogLikelihood(gp.likelihood, gp), max_attempts=1)
        assert gp.posterior(torch.tensor([[0.757, 1.0]]).double()).mean.item() == pytest.approx(
            -6.02, abs=0.1
        )


def test_a_level_of_one_run_draws_a_warning(name):
    with pytest.warns(mfzoo.MfzooWarning, match="1 run, too few"):
        build(
            name,
            [LEVELS[0], tuple(part[:1] for part in LEVELS[1])],
            **{"lower": lower()} if name in STACKED else {},
        )


def test_a_batch_is_its_members(name):
    members = [LEVELS, [(torch.tensor(x), torch.tensor(y)[:, None]) for x, y in wavy((24, 12), seed=1)]]
    stacked = [tuple(map(torch.stack, zip(*level, strict=True))) for level in zip(*members, strict=True)]

    def below(levels):
        return (
            {
                "lower": SingleTaskGP(
                    *levels[0], input_transform=Normalize(2, batch_shape=levels[0][0].shape[:-2])
                )
            }
            if name in STACKED
            else {}
        )

    batch = build(name, stacked, **below(stacked))
    assert batch.batch_shape == (2,)
    for index, levels in enumerate(members):
        alone = build(name, levels, **below(levels)).posterior(at_top(name))
        torch.testing.assert_close(batch.posterior(at_top(name)).mean[index], alone.mean)
        torch.testing.assert_close(batch.posterior(at_top(name)).variance[index], alone.variance)
    assert trained(batch).posterior(at_top(name).expand(3, 2, -1, -1)).mean.shape == (3, 2, 6, 1)


@pytest.mark.parametrize("name", JOINT)
def test_outputs_are_independent_and_can_be_taken_apart(name):
    both = trained(build(name, [(x, torch.cat([y, (y / 4).cos()], -1)) for x, y in LEVELS]))
    second, whole = both.subset_output([1]).posterior(at_top(name)), both.posterior(at_top(name))
    torch.testing.assert_close(second.mean, whole.mean[:, 1:])
    torch.testing.assert_close(second.variance, whole.variance[:, 1:])
    torch.testing.assert_close(
        whole.mean[:, :1], fitted(name).posterior(at_top(name)).mean, rtol=0.02, atol=0
    )


def test_affine_transforms_change_nothing(name):
    width = runs_of(name)[0].shape[-1]
    gp = build(name, input_transform=Normalize(width), outcome_transform=Standardize(1))
    assert_same(gp.posterior(at_top(name)), build(name).posterior(at_top(name)))


@pytest.mark.parametrize(
    "transform",
    [lambda: Normalize(3), lambda: Warp(3, [0, 1, 2], bounds=torch.tensor([[0.0] * 3, [1, 1, 2]]))],
)
def test_a_transform_of_all_columns_keeps_three_levels_apart(transform):
    gp = trained(CokrigingGP(*joined(THREE), input_transform=transform()))
    assert max(error(gp, at_level(torch.tensor(X), level), level) for level in range(3)) < 0.4


def test_a_logarithm_as_outcome_transform(name):
    gp = trained(build(name, outcome_transform=Log()))
    torch.testing.assert_close(
        gp.posterior(at_top(name)).mean, fitted(name).posterior(at_top(name)).mean, rtol=0.2, atol=0
    )


def test_the_users_kernel_is_copied_with_its_own_priors(name):
    kernel = MaternKernel(ard_num_dims=2, lengthscale_prior=GammaPrior(3.0, 6.0))
    gp = trained(build(name, kernel=kernel))
    copies = [part for part in gp.modules() if isinstance(part, MaternKernel)]
    assert copies
    assert all([*part._priors] == ["lengthscale_prior"] and part.raw_lengthscale.any() for part in copies)
    assert not kernel.raw_lengthscale.any()


@pytest.mark.filterwarnings("ignore:The model inputs are of type")
def test_single_precision(name):
    levels = [(x.float(), y.float()) for x, y in SMOOTH]
    gp = trained(build(name, levels))
    assert error(gp, at_top(name, torch.tensor(X).float())) < 0.4


def test_copies_pickles_and_states(name):
    gp, twin = fitted(name), build(name)
    twin.posterior(at_top(name))
    holder = torch.nn.ModuleList([twin])
    holder.load_state_dict(torch.nn.ModuleList([gp]).state_dict())
    for other in (twin, deepcopy(gp), pickle.loads(pickle.dumps(deepcopy(gp)))):
        assert_same(other.posterior(at_top(name)), gp.posterior(at_top(name)))


def test_a_changed_hyperparameter_is_seen_in_eval_mode(name):
    gp, fresh = build(name), build(name)
    with torch.inference_mode():
        gp.posterior(at_top(name))
    points = at_top(name).clone().requires_grad_()
    gp.posterior(points).variance.sum().backward()
    gp.likelihood.noise = fresh.likelihood.noise = 3.0
    assert_same(gp.posterior(at_top(name)), fresh.posterior(at_top(name)))


@pytest.mark.parametrize("name", STACKED)
def test_the_lower_model_stays_as_it_is(name):
    below = deepcopy(lower())
    below.zero_grad()
    before = deepcopy(below.state_dict())
    gp = trained(build(name, lower=below))
    gp.train()
    assert not below.training
    gp.posterior(POINTS.clone().requires_grad_()).mean.sum().backward()
    assert all(torch.equal(value, before[key]) for key, value in below.state_dict().items())
    assert all(value.grad is None and value.requires_grad for value in below.parameters())
    assert not set(map(id, gp.parameters())) & set(map(id, below.parameters()))


@pytest.mark.parametrize("name", STACKED)
def test_a_change_two_levels_down_is_seen(name):
    bottom, points = new_lower(*THREE[0]), torch.tensor(X)
    middle = AutoregressiveGP(*THREE[1], lower=bottom)
    top = STACKED[name](*THREE[2], lower=middle)
    before = top.posterior(points)
    bottom.likelihood.noise = 0.5
    after = top.posterior(points)
    assert (after.mean - before.mean).abs().max() > 1e-3
    assert_same(after, deepcopy(top).train().posterior(points))


def test_the_gradient_passes_through_the_lower_model(name):
    def moments(x):
        posterior = fitted(name).posterior(at_top(name, x))
        return posterior.mean, posterior.variance

    assert torch.autograd.gradcheck(moments, POINTS[:2].clone().requires_grad_(), atol=1e-4)


def test_the_zoos_models_and_ensembles_can_lie_below():
    for below in (mfzoo.fit(SMOOTH[:1]), trained(EnsembleMapSaasSingleTaskGP(*SMOOTH[0], num_taus=2))):
        assert error(trained(AutoregressiveGP(*SMOOTH[1], lower=below)), torch.tensor(X)) < 0.3


def test_the_public_kernel_and_mean_in_botorchs_own_gp():
    kernel = AutoregressiveKernel(new_lower(*SMOOTH[0]), ScaleKernel(RBFKernel()))
    gp = SingleTaskGP(
        *SMOOTH[1], covar_module=kernel, mean_module=AutoregressiveMean(kernel), outcome_transform=None
    )
    assert error(trained(gp), torch.tensor(X)) < 0.3
    assert kernel.rho.item() == pytest.approx(2, abs=0.3)
    a, b = torch.tensor(X).split(3)
    torch.testing.assert_close(kernel(a, b).to_dense(), kernel(torch.tensor(X)).to_dense()[:3, 3:])
    torch.testing.assert_close(kernel(a, b, diag=True), kernel(a, b).to_dense().diagonal())


JOINED_X, JOINED_Y = joined(LEVELS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CokrigingGP(JOINED_X, JOINED_Y[:, 0]), "a last axis even for one output"),
        (lambda: CokrigingGP(JOINED_X.numpy(), JOINED_Y), "train_X must be a tensor"),
        (lambda: CokrigingGP(JOINED_X, JOINED_Y / 0 * 0), "train_Y has NaN"),
        (lambda: CokrigingGP(JOINED_X, JOINED_Y.float()), "same dtype"),
        (lambda: CokrigingGP(JOINED_X, JOINED_Y, -JOINED_Y), "negative"),
        (lambda: CokrigingGP(*SMOOTH[0]), "a whole number from 0 to 1"),
        (lambda: CokrigingGP(at_level(POINTS, 0), POINTS[:, :1]), "levels 0 and 1"),
        (lambda: CokrigingGP(JOINED_X * 2, JOINED_Y), "Level 1 has no runs"),
        (lambda: CokrigingGP(JOINED_X, JOINED_Y, kernel="rbf"), "Unknown kernel 'rbf'"),
        (lambda: fitted("cokriging").posterior(at_level(POINTS, 2)), "but it has 2"),
        (lambda: fitted("cokriging").posterior(POINTS), "takes 3"),
        (lambda: fitted("cokriging").likelihood(POINTS[:, 0]), "give the inputs too"),
        (lambda: AutoregressiveGP(*LEVELS[1], lower="low"), "fitted BoTorch model"),
        (lambda: AutoregressiveGP(*LEVELS[1], lower=fitted("cokriging")), "takes 3"),
        (lambda: AutoregressiveGP(POINTS[:, :1], POINTS[:, :1], lower=lower()), "same columns"),
        (lambda: AutoregressiveGP(POINTS, POINTS, lower=lower()), "ModelListGP"),
        (
            lambda: AutoregressiveGP(*LEVELS[1], lower=SingleTaskGP(*SMOOTH[0], outcome_transform=Log())),
            "Gaussian",
        ),
        (
            lambda: AutoregressiveGP(*LEVELS[1], lower=lower(), input_transform=InputPerturbation(POINTS)),
            "several points",
        ),
        (lambda: HyperkrigingGP(*LEVELS[1], lower=[]), "lower is empty"),
    ],
)
@pytest.mark.filterwarnings("ignore:Data")
def test_bad_input(call, message):
    with pytest.raises(mfzoo.MfzooError, match=message):
        call()
