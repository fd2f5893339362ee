"""The algebra of a large level against dense NumPy."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from mfzoo.gp.named_kernels import base_kernel
from mfzoo.gp.noise import Noise
from mfzoo.gp.sparse import approximation, refinement, residual, selection
from mfzoo.gp.sparse.approximation import Approximation
from mfzoo.gp.sparse.minibatch import Training, block_likelihood
from mfzoo.gp.sparse.neighbours import NeighbourIndex, effective_lengthscales
from mfzoo.gp.sparse.process_group import SINGLE_PROCESS
from mfzoo.gp.sparse.residual import Residual
from mfzoo.inference.space import Space
from mfzoo.kernels.dense import scaled
from mfzoo.surrogate.training_set import StandardRuns
from tests import references
from tests.runs import design

N, LENGTHSCALE = 40, np.array([0.3, 0.6])
RNG = np.random.default_rng(0)
RUNS, POINTS = RNG.random((N, 2)), RNG.random((9, 2))
Y, NOISE = np.sin(5 * RUNS[:, 0]) + RUNS[:, 1], RNG.uniform(0.005, 0.05, N)
BOTH = np.r_[RUNS, POINTS]
PRIOR, BASIS = (
    2 * references.correlation("matern32", BOTH, BOTH, LENGTHSCALE),
    references.polynomial("linear", BOTH),
)


def kernel_of(name="matern32", lengthscale=LENGTHSCALE):
    kernel = scaled(base_kernel(name, 2)).double()
    kernel.outputscale, kernel.base_kernel.lengthscale = torch.tensor(2.0).double(), torch.tensor(lengthscale)
    return kernel.requires_grad_(False)


def approximate(inducing, neighbours, noise=NOISE, terms=3, y=Y[:, None]):
    z, factor = torch.tensor(RUNS), torch.tensor(np.linalg.cholesky(PRIOR[:inducing, :inducing]))
    left = Residual(kernel_of(), z, torch.tensor(noise), torch.arange(inducing), factor)
    tree = NeighbourIndex(z, torch.tensor(LENGTHSCALE[None]))
    problem = Approximation(left, neighbours, tree, torch.tensor(BASIS[:N, :terms]), torch.tensor(y))
    problem.condition(z.new_full((terms,), 1e-12), SINGLE_PROCESS)
    return problem


def moments(problem, rows=slice(N, None), terms=3):
    found = problem.predict(torch.tensor(BOTH[rows, None]), torch.tensor(BASIS[rows, None, :terms]))
    covariance = problem.covariance(found, found)
    assert_allclose(covariance.diagonal(), found.variance + found.loadings.square().sum(-1), atol=1e-10)
    return found.values[:, 0].squeeze(-1).numpy(), covariance.numpy()


@pytest.mark.parametrize(("inducing", "neighbours", "block"), [(N, 0, 6), (N, 5, 6), (0, N, N), (12, N, N)])
def test_all_inducing_runs_or_all_neighbours_give_the_exact_gp(inducing, neighbours, block, monkeypatch):
    monkeypatch.setattr(approximation, "_BLOCK", block)
    monkeypatch.setattr(approximation, "_BLOCKS_AT_ONCE", 3)
    monkeypatch.setattr(residual, "_STENCIL", N)
    problem = approximate(inducing, neighbours)
    for actual, expected in zip(moments(problem), references.krige(PRIOR, BASIS, Y, NOISE), strict=True):
        assert_allclose(actual, expected, atol=1e-8)
    assert_allclose(problem.leave_one_out(), references.leave_one_out(PRIOR, BASIS, Y, NOISE), atol=1e-8)


def test_inducing_runs_alone_give_the_gp_whose_residuals_are_independent_between_blocks(monkeypatch):
    monkeypatch.setattr(approximation, "_BLOCK", 10)
    problem, label = approximate(8, 0), np.full(len(BOTH), -1)
    for index, rows in enumerate(problem.tree.blocks(10)):
        label[rows] = index
    low_rank = PRIOR[:, :8] @ np.linalg.solve(PRIOR[:8, :8], PRIOR[:8])
    expected = references.krige(np.where(label[:, None] == label, PRIOR, low_rank), BASIS, Y, NOISE)
    assert np.bincount(label[:N]).tolist() == [10] * 4
    for actual, wanted in zip(moments(problem), expected, strict=True):
        assert_allclose(actual, wanted, atol=1e-8)


def test_few_neighbours_report_the_true_covariance_of_their_errors():
    weights, covariance = moments(approximate(0, 4, terms=0, y=np.eye(N)), terms=0)
    error = np.c_[-weights, np.eye(len(POINTS))]
    assert ((weights != 0).sum(-1) == 4).all()
    assert_allclose(
        covariance, error @ (PRIOR + np.diag(np.r_[NOISE, 0 * POINTS[:, 0]])) @ error.T, atol=1e-10
    )


def test_more_neighbours_than_the_stencil_keep_the_covariance_positive_and_near_the_exact_one():
    covariance, exact = moments(approximate(5, 25))[1], references.krige(PRIOR, BASIS, Y, NOISE)[1]
    assert np.linalg.eigvalsh(covariance).min() > 0
    assert_allclose(covariance, exact, atol=0.1 * exact.max())


def test_leaving_a_run_out_equals_a_fit_in_which_it_says_nothing(monkeypatch):
    monkeypatch.setattr(approximation, "_BLOCK", 10)
    left_out = approximate(8, N).leave_one_out()
    for run in (2, 30):  # an inducing run, and another
        mean, variance = moments(approximate(8, N, np.where(np.arange(N) == run, 1e12, NOISE)), [run])
        assert_allclose(left_out[:, run], [mean.item(), variance.item()], atol=1e-7)


def test_pieces_and_kept_features_change_nothing(monkeypatch):
    whole = moments(approximate(6, 12))
    for module in (approximation, residual):
        monkeypatch.setattr(module, "ENTRIES", 1)
    problem = approximate(6, 12)
    problem.residual.keep_features()
    for actual, expected in zip(moments(problem), whole, strict=True):
        assert_allclose(actual, expected, atol=1e-12)


def test_the_likelihood_of_blocks_and_its_gradient():
    blocks, ridge = np.arange(N).reshape(4, -1), torch.zeros(3).double()
    matrices = np.stack([PRIOR[np.ix_(rows, rows)] + np.diag(NOISE[rows]) for rows in blocks])
    columns = torch.tensor(np.c_[BASIS[:N], Y][blocks])
    expected = -references.log_likelihood(block_diag(*matrices), BASIS[:N], Y)
    assert_allclose(block_likelihood(torch.tensor(matrices), columns, ridge), expected)
    directions = torch.tensor(np.stack([matrices**2, np.broadcast_to(np.eye(10), matrices.shape)], -1))
    steps = torch.full((2,), 0.1, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda steps: block_likelihood(torch.tensor(matrices) + directions @ steps, columns, ridge), steps
    )


def test_condensed_runs_have_the_likelihood_of_all_runs_under_other_hyperparameters():
    x, module = design(300), torch.nn.Module()
    y = np.sin(3 * x[:, 0]) + 0.2 * np.random.default_rng(1).standard_normal(300)
    z, columns = torch.tensor(x)[None], torch.tensor(np.c_[np.ones(300), y])[None]
    module.kernel = kernel_of("gaussian").requires_grad_()
    module.noise = Noise([StandardRuns(z, columns[..., 1], None, z)])
    module.named_priors = list
    space = Space(module, lambda name: None)
    training = Training(module.kernel, module.noise, space, z, columns, z.new_zeros(1))
    start = z.new_tensor([0, 0, 0, -1.5])
    space.freeze_at(start[None, None])
    condensed, noise = (
        refinement._condense(training, 0, torch.arange(300), SINGLE_PROCESS),
        module.noise.log_noise[0, 0],
    )
    gaps = []
    for step in ([0, 0, 0, 0], [0.5, 0.1, 0.3, 0.2], [-0.5, 0.3, 0, -0.2]):
        space.freeze_at(start + z.new_tensor(step))
        lengthscale = module.kernel.base_kernel.lengthscale.numpy()
        matrix = module.kernel.outputscale.item() * references.correlation("gaussian", x, x, lengthscale)
        matrix += module.noise.log_noise.exp().item() * np.eye(300)
        dense = -references.log_likelihood(matrix, np.ones((300, 1)), y)
        gaps.append((dense, refinement._criterion(training, condensed, noise, None).item()))
    dense, short = np.transpose(gaps)
    assert len(condensed.z) < 100
    assert np.ptp(dense) > 3
    assert np.ptp(dense - short) < 0.01


@pytest.mark.parametrize("name", ["gaussian", "matern12", "matern52-product"])
def test_the_reach_is_in_the_ratio_of_the_length_scales(name):
    first, second = effective_lengthscales(
        kernel_of(name, np.array([0.05, 4.0])), torch.tensor(RUNS)[None]
    ).flatten()
    assert second / first == pytest.approx(80, rel=0.2)


@pytest.mark.parametrize(
    ("name", "lengthscale", "noise", "inducing", "neighbours"),
    [
        ("gaussian", 0.8, 0.1, range(5, 50), 0),
        ("matern12", 0.01, 1e-4, [0], 4),
        ("gaussian", 0.15, 1e-12, [200], 4),
    ],
    ids=["smooth and noisy", "rough", "smooth and exact"],
)
def test_a_level_keeps_the_parts_that_lower_its_variance(
    name, lengthscale, noise, inducing, neighbours, monkeypatch
):
    monkeypatch.setattr(selection, "INDUCING", 50)
    monkeypatch.setattr(selection, "NEIGHBOURS", 4)
    z, kernel = torch.tensor(design(2000)), kernel_of(name, np.full(2, lengthscale))
    prior, tree = (kernel, z, z.new_full((2000,), noise)), NeighbourIndex(z, z.new_ones(1, 2))
    chosen, count = selection.select(prior, tree, torch.arange(2000), 1)
    assert len(chosen.inducing) in inducing
    assert count == neighbours


def test_a_repeated_run_is_never_its_own_neighbour():
    z = torch.tensor(RUNS[:3]).repeat(6, 1)
    rows = NeighbourIndex(z, z[:1]).nearest_others(z, torch.arange(18), 3)
    assert (rows != torch.arange(18)[:, None]).all()
    assert (z[rows] == z[:, None]).all()
