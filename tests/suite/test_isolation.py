"""A model neither changes the process's state nor depends on it."""

import random

import gpytorch
import numpy as np
import pytest
import torch

import mfzoo
from mfzoo.models.registry import build
from tests.runs import RUNS, X, assert_same_prediction


def global_state():
    kinds = [getattr(gpytorch.settings, setting) for setting in gpytorch.settings.__all__]
    return {
        "dtype": torch.get_default_dtype(),
        "threads": torch.get_num_threads(),
        "grad": torch.is_grad_enabled(),
        "torch": torch.get_rng_state().tolist(),
        "numpy": np.random.get_state()[1].tolist(),  # noqa: NPY002
        "numpy position": np.random.get_state()[2],  # noqa: NPY002
        "python": random.getstate(),
        "gpytorch": [(getattr(kind, "_state", None), getattr(kind, "_global_value", None)) for kind in kinds],
    }


def use_fully(model, x, path):
    model.save(path)
    for each in (model, mfzoo.load(path)):
        each.predict(x, noise=True).interval(), each.sample(x), each.loo().interval(), str(each.summary())
        assert each.posterior(x, observation_noise=True).distribution.covariance_matrix.isfinite().all()


def on(device):
    return [tuple(torch.tensor(part, device=device) for part in level) for level in RUNS]


def test_the_same_seed_gives_the_same_model_and_no_global_state_changes(name, model, tmp_path):
    template = build(name)
    with torch.random.fork_rng():
        torch.manual_seed(123)
        before = global_state()
        again = mfzoo.fit(RUNS, template, seed=0)
        use_fully(again, torch.tensor(X), tmp_path / "wing.mfzoo")
        assert global_state() == before
    assert_same_prediction(again.predict(X), model.predict(X), 0)
    assert not template.fitted


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_a_model_fitted_without_gradients_still_gives_them(name, model, mode, tmp_path):
    with mode():
        quiet = mfzoo.fit(on("cpu"), name)
        use_fully(quiet, torch.tensor(X), tmp_path / "wing.mfzoo")
        loaded = mfzoo.load(tmp_path / "wing.mfzoo")
    x = torch.tensor(X, requires_grad=True)
    expected, *others = (torch.autograd.grad(m.predict(x).std.sum(), x)[0] for m in (model, quiet, loaded))
    for gradient in others:
        torch.testing.assert_close(gradient, expected)


def test_nothing_is_made_on_the_default_device_or_in_the_default_dtype(name, model, tmp_path):
    levels, x, dtype = on("cpu"), torch.tensor(X), torch.get_default_dtype()
    torch.set_default_dtype(torch.float64)
    try:
        with torch.device("meta"):
            explicit = mfzoo.fit(levels, name)
            use_fully(explicit, x, tmp_path / "wing.mfzoo")
    finally:
        torch.set_default_dtype(dtype)
    assert_same_prediction(explicit.predict(X), model.predict(X))


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
def test_cuda(name, model, tmp_path):
    on_gpu, x = mfzoo.fit(on("cuda"), name), torch.tensor(X, device="cuda")
    use_fully(on_gpu, x, tmp_path / "wing.mfzoo")
    assert on_gpu.predict(x).mean.is_cuda
    assert model.predict(x).mean.is_cuda
    assert_same_prediction(on_gpu.predict(X), model.predict(X), 1e-2)
    assert_same_prediction(mfzoo.load(tmp_path / "wing.mfzoo").to("cuda").predict(X), on_gpu.predict(X), 1e-6)
