import itertools
import math

import numpy as np
import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck
from torch.testing import assert_close

from mfzoo.kernels import anova as module
from mfzoo.kernels.anova import anova
from mfzoo.kernels.warp import evening_strength, warp


def points(*shape, seed=0):
    return torch.tensor(np.random.default_rng(seed).normal(size=shape))


@pytest.mark.parametrize("at_once", [2**19, 1])
def test_the_anova_kernel_is_the_weighted_sum_over_sets_of_inputs(at_once, monkeypatch):
    monkeypatch.setattr(module, "_AT_ONCE", at_once)
    a, b, theta = points(2, 4, 3), points(2, 5, 3, seed=1), torch.tensor([0.05, 3.0]).double().view(2, 1, 1)
    each = (-((a[:, :, None] - b[:, None]) ** 2) / 2).exp()
    sets = [list(chosen) for size in (1, 2, 3) for chosen in itertools.combinations(range(3), size)]
    total = sum(theta ** len(chosen) * each[..., chosen].prod(-1) for chosen in sets)
    assert_close(anova(a, b, theta), total / sum(theta ** len(chosen) for chosen in sets))
    arguments = [part.requires_grad_() for part in (a, b, theta)]
    assert gradcheck(anova, arguments)
    assert gradgradcheck(anova, arguments)


def test_a_warp_is_the_logarithm_of_an_input_with_that_range_and_a_little_beyond():
    values = torch.tensor([1.2, 2.0, 30.0, 2000.0, 5000.0]).double()
    x, strength = (values - 2) / 1998 - 0.5, torch.tensor(math.log(1000)).double()
    assert_close(warp(x, strength), (values / 2).log() / math.log(1000) - 0.5)
    assert_close(warp(-x, -strength), -warp(x, strength))


@pytest.mark.parametrize("strength", [-14.0, -1.0, 0.0, 0.3, 14.0])
def test_a_warp_rises_everywhere_and_keeps_its_ends(strength):
    x, strength = torch.linspace(-20, 20, 81).double().requires_grad_(), torch.tensor(strength).double()
    warped = warp(x, strength)
    assert (warped.diff() > 0).all()
    assert (torch.autograd.grad(warped.sum(), x)[0] > 0).all()
    assert warped[[39, 41]].tolist() == pytest.approx([-0.5, 0.5])


def test_no_strength_is_the_identity_and_has_the_slope_of_a_weak_one():
    x, strength = torch.linspace(-0.5, 0.5, 7).double(), torch.zeros(7).double().requires_grad_()
    assert_close(warp(x, strength), x)
    slopes = torch.autograd.grad(warp(x, strength).sum(), strength)[0]
    assert_close(slopes, (0.25 - x**2) / 2, atol=1e-3, rtol=0)


def test_only_runs_that_clearly_crowd_at_one_end_are_evened():
    unit = np.random.default_rng(0).random((60, 3))
    columns = np.c_[unit[:, 0], 1e4 ** unit[:, 1], -(1e2 ** unit[:, 2])]
    x = torch.tensor((columns - columns.min(0)) / np.ptp(columns, axis=0) - 0.5)
    assert evening_strength(x[None])[0].tolist() == pytest.approx(
        [0, math.log(1e4), -math.log(1e2)], rel=0.25
    )
