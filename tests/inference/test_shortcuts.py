"""Each quicker way to a number gives what the plain way does."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from mfzoo.gp.named_kernels import base_kernel
from mfzoo.inference import lapack, linalg, search
from mfzoo.inference.loss import Selection
from mfzoo.inference.regression import Regression, solve_with_jitter
from mfzoo.kernels import distances
from mfzoo.kernels.dense import dense, scaled
from mfzoo.kernels.radial import GAUSSIAN, radial
from mfzoo.surrogate import prediction
from tests import references
from tests.runs import design

A, B = torch.tensor(design(4, 3)), torch.tensor(design(3, 3, seed=1))
LENGTHS = torch.tensor([[[0.3, 1.0, 2.5]], [[2.0, 0.5, 1.0]]], dtype=torch.float64)
SCALES = torch.tensor([0.7, 3.0], dtype=torch.float64)
NAMES = {0.5: "matern12", 1.5: "matern32", 2.5: "matern52", GAUSSIAN: "gaussian"}


@pytest.fixture(params=["gaps", "products"])
def each_way(request, monkeypatch):
    monkeypatch.setattr(distances, "gaps_pay", lambda *_: request.param == "gaps")


def leaves(*tensors):
    return [tensor.clone().requires_grad_() for tensor in tensors]


@pytest.mark.usefixtures("each_way")
@pytest.mark.parametrize("nu", NAMES)
def test_either_way_to_the_distances_gives_the_formula_and_its_gradients(nu):
    for matrix, lengths, scale in zip(radial(A, B, LENGTHS, SCALES, nu), LENGTHS, SCALES, strict=True):
        expected = references.correlation(NAMES[nu], A.numpy(), B.numpy(), lengths[0].numpy())
        assert_allclose(matrix / scale, expected, atol=1e-12)
    assert torch.autograd.gradcheck(lambda *parts: radial(*parts, nu), leaves(A, B, LENGTHS, SCALES))
    for lengths in (LENGTHS, LENGTHS[..., :1]):
        assert torch.autograd.gradcheck(lambda *parts: radial(A, A, *parts, nu), leaves(lengths, SCALES))


@pytest.mark.usefixtures("each_way")
@pytest.mark.parametrize("nu", NAMES)
def test_second_derivatives_are_right(nu):
    assert torch.autograd.gradgradcheck(
        lambda *parts: radial(*parts, nu), leaves(A[:2], B[:2], LENGTHS, SCALES)
    )


@pytest.mark.parametrize("name", ["gaussian", "matern32-product"])
@pytest.mark.parametrize("diag", [False, True])
def test_a_scale_inside_the_kernel_equals_gpytorchs_outside(name, diag):
    kernel = scaled(base_kernel(name, 3)).double()
    kernel.outputscale = 2.5
    for other in (B, A[:3]):
        torch.testing.assert_close(dense(kernel, B, other, diag), kernel.forward(B, other, diag=diag))


def test_noise_is_added_with_the_nuggets_own_gradient(monkeypatch):
    monkeypatch.setattr(linalg, "_ROUNDING", 1e-3)  # so that the nugget shows
    matrix, variances = leaves(A @ A.T, torch.stack([A[:, 0], A[:, 1]]))
    expected = linalg.add_diagonal(matrix, variances + linalg.nugget(matrix))
    torch.testing.assert_close(linalg.add_noise(matrix, variances), expected)
    assert torch.autograd.gradcheck(linalg.add_noise, (matrix, variances))


@pytest.mark.parametrize("batch", [(), (1, 1)])
def test_scipys_lapack_factorises_and_inverts_a_lone_matrix(batch, monkeypatch):
    monkeypatch.setattr(lapack, "_FEWEST_ROWS", 5)
    monkeypatch.setattr(lapack, "_STRIP", 4)
    x = design(11)
    given = references.correlation("matern32", x, x, 0.4)
    matrix = torch.tensor(given).view(*batch, 11, 11)
    assert lapack.suits(matrix)
    factor, failed = linalg.cholesky(matrix)
    assert (failed.shape, failed.any()) == (batch, False)
    assert_allclose(linalg.inverse_from(factor).reshape(11, 11), np.linalg.inv(given), atol=1e-10)
    assert_allclose(factor.reshape(11, 11), np.linalg.cholesky(given), atol=1e-12)
    assert_allclose(matrix.reshape(11, 11), given)
    assert linalg.cholesky(-matrix)[1]
    assert linalg.cholesky(matrix * torch.nan)[1]


@pytest.mark.parametrize("transpose", [False, True])
def test_scipys_blas_solves_for_many_rows_and_leaves_them_alone(transpose):
    rng = np.random.default_rng(0)
    factors, rows = np.tril(rng.random((2, 1, 5, 5))) + np.eye(5), rng.random((2, 1, 7, 5))
    given = torch.tensor(rows)
    solved = lapack.solve_rows(torch.tensor(factors), given, transpose)
    assert_allclose(solved.numpy() @ (factors if transpose else factors.swapaxes(-1, -2)), rows)
    assert_allclose(given, rows)


def test_a_large_mixture_has_its_moments_summed_in_pieces(monkeypatch):
    monkeypatch.setattr(prediction, "_AT_ONCE", 8)
    weights, means, variances = np.random.default_rng(0).random((3, 5, 4))
    weights /= weights.sum(0)
    mixture = prediction.Prediction(*map(torch.tensor, (weights, means, variances)), as_numpy=True)
    assert_allclose(mixture.mean, (weights * means).sum(0))
    assert_allclose(mixture.variance, (weights * (variances + means**2)).sum(0) - mixture.mean**2)


@pytest.mark.parametrize("triangle", [torch.tril, torch.triu])
def test_jitter_is_tried_on_the_triangle_that_is_then_factorised(triangle):
    ones = torch.ones(1, 1, 3, 3, dtype=torch.float64)
    matrix = ones + 1e-9 * torch.eye(3) + 1e-7 * (triangle(ones) - torch.eye(3))  # one of them is indefinite
    assert linalg.safe_cholesky(matrix).isfinite().all()
    solution, _ = solve_with_jitter(Regression(matrix, ones[..., 0], ones[..., :0], ones[..., :0, :0]))
    assert not solution.failed.any()


@pytest.mark.parametrize("problems", [[2, 0, 2], None])
def test_a_selection_of_problems_and_runs_equals_one_after_the_other(problems):
    values, runs = torch.arange(48.0).view(3, 4, 4), torch.tensor([0, 3])
    selection = Selection(problems and torch.tensor(problems), runs)
    rows = values[problems or slice(None)][:, runs]
    assert torch.equal(selection.rows(values), rows)
    assert torch.equal(selection.pairs(values), rows[:, :, runs])


def test_a_restart_is_dropped_in_a_better_ones_bowl_but_not_in_the_next():
    # Two wells, the left one deeper. The restarts are at its bottom, on its wall, and at the other's bottom.
    x = torch.tensor([[-0.2], [-0.3], [0.2]], dtype=torch.float64)
    values, gradients = 1e3 * (x**2 - 0.04) ** 2 + x, 4e3 * x * (x**2 - 0.04) + 1
    gradients[[0, 2]] = 0
    assert_allclose(search._race(0.02, 3, x, values[:, 0], gradients), [0.02, np.inf, 0.02 + 0.05 * 0.4])
