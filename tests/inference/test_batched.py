"""A batch is one computation: its operations, its waits for the device and its working memory are bounded."""

from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import mfzoo
from mfzoo.cli.main import main
from mfzoo.inference import estimators, search
from mfzoo.inference import loss as losses
from mfzoo.inference.loss import Loss
from mfzoo.kernels import GaussianKernel
from mfzoo.kernels.dense import scaled
from mfzoo.models.registry import build
from tests.runs import X, assert_same_prediction, draw, stack, truth

CONFIGS = Path(__file__).parents[2] / "configs"
# What brings a value to the host, or may read LAPACK's status there.
WAITS = {"_local_scalar_dense", "nonzero", "masked_select", "equal", "_linalg_check_errors", "_linalg_eigh"}
WAITS |= {"cholesky_inverse", "cholesky_solve"}


class Record(TorchDispatchMode):
    """Lists the tensor operations, views and backward passes included, and keeps the largest size."""

    def __init__(self):
        super().__init__()
        self.names, self.largest = [], 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        self.names.append(operation.overloadpacket.__name__)
        if isinstance(result, torch.Tensor):
            self.largest = max(self.largest, result.untyped_storage().nbytes() // 8)
        return result


def cost(names):
    return len(names), sum(name in WAITS for name in names)


@torch.no_grad()
def top_loss(problems, name="ar1"):
    """Return the loss of the top level of different problems."""
    rng = np.random.default_rng(0)
    designs = [rng.random((problems, size, 2)) for size in (10, 6)]
    levels = [(x, truth(x, level) + rng.normal(0, 0.03, x.shape[:2])) for level, x in enumerate(designs)]
    model = build(name, restarts=1, samples=1).prepare(levels)
    model.stages()[0].run()
    part, objective = model.new_part(1), estimators.OBJECTIVES["average"]
    return estimators.loss_of(part, part.space(), lambda runs: objective(part.regression(runs)), True)


@torch.no_grad()
def steps_of(loss, monkeypatch):
    """Return the members and the cost of each step of a search, and its modes."""
    starts, marks, evaluate = search.screen(loss, 3, np.random.default_rng(0)), [], Loss.with_gradient

    def marked(self, points, problems):
        marks.append((len(points), len(record.names)))
        return evaluate(self, points, problems)

    with monkeypatch.context() as patch, Record() as record:
        patch.setattr(Loss, "with_gradient", marked)
        modes = search.polish(loss, starts, 0.1)
    return [(members, cost(record.names[a:b])) for (members, a), (_, b) in pairwise(marks[1:])], modes


@pytest.mark.parametrize("name", ["ar1", "deep-gp"])
def test_operations_and_waits_do_not_grow_with_the_batch(name, monkeypatch):
    monkeypatch.setattr(losses, "_CPU_CHUNK", losses._GPU_CHUNK)
    found = []
    for problems in (2, 64):
        loss = top_loss(problems, name)
        steps, modes = steps_of(loss, monkeypatch)
        with torch.no_grad(), Record() as sampling:
            estimators.sample(loss, modes, 4, 48, np.random.default_rng(0))
        found.append((max(each for _, each in steps), cost(sampling.names)))
    assert found[0] == found[1]
    operations, waits = found[0][0]
    assert operations < {"ar1": 400, "deep-gp": 480}[name]
    assert waits == 3


def test_finished_members_leave_the_work(monkeypatch):
    members = [count for count, _ in steps_of(top_loss(16), monkeypatch)[0]]
    assert members == sorted(members, reverse=True)
    assert members[0] == 48
    assert sum(members) < 0.7 * 48 * len(members)


def test_a_step_beyond_one_chunk_costs_the_same_for_each_and_gives_the_same(monkeypatch):
    loss = top_loss(8)
    points = torch.randn(24, len(loss.space), dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    with Record() as whole:
        expected = loss.with_gradient(points, loss.owners(3))
    monkeypatch.setattr(losses, "_CPU_CHUNK", 6 * loss.size**2)
    with Record() as chunked:
        found = loss.with_gradient(points, loss.owners(3))
    torch.testing.assert_close(found, expected)
    assert Counter(chunked.names) - Counter(4 * whole.names) == {"split": 2, "cat": 2}
    torch.testing.assert_close(loss(points.view(3, 8, -1)).flatten(), expected[0])


@torch.no_grad()
def test_the_samplers_largest_array_does_not_grow_with_the_batch(monkeypatch):
    largest = []
    for problems in (4, 24):
        loss = top_loss(problems)
        modes = search.search(loss, 3, 0.1, [loss.size], np.random.default_rng(0))
        whole = estimators.sample(loss, modes, 4, 192, np.random.default_rng(0))
        with monkeypatch.context() as patch, Record() as record:
            patch.setattr(losses, "_CPU_CHUNK", 10**4)
            parts = estimators.sample(loss, modes, 4, 192, np.random.default_rng(0))
        torch.testing.assert_close(parts, whole)
        largest.append(record.largest)
    assert largest[0] == largest[1] <= 2 * 10**4


class Faulty(GaussianKernel):
    """Valid, except that its value between two runs at one point is `fault`."""

    fault = 0.0

    def forward(self, x1, x2, diag=False, **params):
        value = super().forward(x1, x2, diag)
        if diag or x1.shape != x2.shape:
            return value
        same = (x1.unsqueeze(-2) == x2.unsqueeze(-3)).all(-1)
        return torch.where(same.triu(1) | same.tril(-1), self.fault, value)


@pytest.mark.parametrize(("fault", "report"), [(3.0, "singular"), (np.nan, "not positive definite")])
def test_a_member_that_cannot_be_factorised_is_named_and_leaves_the_others_whole(fault, report, monkeypatch):
    monkeypatch.setattr(Faulty, "fault", fault)
    sound, broken = draw(), draw(seed=1)
    broken[0][0][1] = broken[0][0][0]
    kernel = scaled(Faulty(ard_num_dims=2))
    kernel.raw_outputscale.requires_grad_(False)  # or a tiny scale would hide the fault in the noise
    options = {"kernel": kernel, "noise": 1e-3, "restarts": 2, "samples": 4}
    with pytest.warns(mfzoo.MfzooWarning, match=rf"problem 1 \(.*\) is {report}"):
        prediction = mfzoo.fit(stack(sound, broken), "ar1", **options).predict(X)
    first = mfzoo.Prediction.gaussian(prediction.mean[0], prediction.variance[0])
    assert_same_prediction(first, mfzoo.fit(sound, "ar1", **options).predict(X), 1e-6)
    assert np.isfinite(prediction.mean[1]).all() == (report == "singular")


def test_the_batched_config_trains_every_sensor(tmp_path):
    out = tmp_path / "sensors.mfzoo"
    assert main(["fit", "--config", str(CONFIGS / "batched.yaml"), "--out", str(out)]) == 0
    model = mfzoo.load(out)
    assert model.parts[-1].y.shape == (16, 8)
    top = model.data.levels[-1].y.numpy()
    assert (np.abs(model.loo().mean - top).mean(0) < 0.2 * top.std(0)).all()
