"""`model.export()` and `mfzoo export`."""

import json
import subprocess
import sys
from functools import cache

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
import torch
from gpytorch.kernels import RQKernel
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

import mfzoo
from mfzoo.cli.main import main
from mfzoo.surrogate.export import operations
from mfzoo.surrogate.export.graph import recorded
from mfzoo.surrogate.export.recorder import NotTraceableError
from tests.released.make import FOLDER, wanted
from tests.runs import RUNS, X, design, fitted

STORED = sorted(set(wanted()) - {"nested"})  # every model, with categories, gaps, logarithms, curves and more


def written(model, folder, *flags):
    model.save(folder / "model.mfzoo")
    assert main(["export", str(folder / "model.mfzoo"), "--out", str(folder / "model.onnx"), *flags]) == 0
    onnx.checker.check_model(folder / "model.onnx", full_check=True)
    (scan,) = (node for node in onnx.load(folder / "model.onnx").graph.node if node.op_type == "Scan")
    body = onnx.helper.get_node_attr_value(scan, "body")
    assert {each.name for each in body.initializer} <= {name for node in body.node for name in node.input}
    return onnxruntime.InferenceSession(folder / "model.onnx")


def assert_agrees(found, model, x, **options):
    prediction = model.predict(x, **options)
    for ours, theirs in zip(found, (prediction.mean, prediction.std), strict=True):
        assert_allclose(
            ours,
            theirs.reshape(len(x), -1).numpy(),
            rtol=0,
            atol=1e-6 * prediction.mean.std().item(),
            strict=True,
        )


@pytest.mark.parametrize("stem", STORED)
def test_onnx_agrees_with_predict_for_any_number_of_rows(stem, tmp_path):
    model = mfzoo.load(FOLDER / f"{stem}.mfzoo")
    session, x = written(model, tmp_path), model.spanning_points(301)
    whole = session.run(["mean", "std"], {"x": x.numpy()})
    assert_agrees(whole, model, x)
    for rows in (0, 1):
        assert_allclose(
            session.run(None, {"x": x[:rows].numpy()}), np.array(whole)[:, :rows], atol=1e-7, strict=True
        )


@pytest.mark.parametrize(
    "options",
    [
        {"model": "ar1", "kernel": "matern12", "trend": "linear", "rho": "quadratic"},
        {"model": "hyperkriging", "kernel": "matern52-product"},
        {"model": "auto"},
    ],
)
def test_runs_without_noise_at_three_levels_agree_too(options, tmp_path):
    model = mfzoo.fit(mfzoo.problems.get("linear-b").draw([30, 15, 8]), samples=4, **options)
    x = torch.cat([model.spanning_points(50), model.data.levels[-1].x])
    assert_agrees(written(model, tmp_path).run(None, {"x": x.numpy()}), model, x)


def test_nearest_neighbours_are_found_without_their_tree(tmp_path):
    x = design(700)
    model = mfzoo.fit(
        [(x, np.abs(np.sin(14 * x[:, 0]) + np.cos(17 * x[:, 1])))],
        "kriging",
        kernel="matern32",
        approximate=True,
    )
    assert model.summary().levels[0]["nearest runs"] > 0
    assert_agrees(written(model, tmp_path).run(None, {"x": X}), model, torch.tensor(X))


@cache
def labelled():
    frames = [
        pd.DataFrame({"Höhe": x[:, 0], "metal": np.where(x[:, 1] > 0.5, "tin", "zinc")}) for x, _ in RUNS
    ]
    return mfzoo.fit(
        [(frame, pd.Series(y, name="lift")) for frame, (_, y) in zip(frames, RUNS, strict=True)],
        "ar1",
        log_inputs=["Höhe"],
    )


def test_the_file_names_its_columns_and_a_bad_row_spoils_no_other(tmp_path):
    session = written(labelled(), tmp_path, "--level", "0", "--noise")
    metadata = {key: json.loads(value) for key, value in session.get_modelmeta().custom_metadata_map.items()}
    assert metadata == {
        "inputs": ["Höhe", "metal"],
        "outputs": ["lift"],
        "categories": {"metal": ["tin", "zinc"]},
        "level": "0",
        "noise": True,
        "calibrated": {},
    }
    x = np.array([[0.3, 0], [0.7, 1], [0.5, 2], [0.5, 0.5], [-1, 0], [0, 0], [np.nan, 0]])
    found = np.array(session.run(None, {"x": x}))
    assert_agrees(found[:, :2], labelled(), torch.tensor(x[:2]), level=0, noise=True)
    assert np.isnan(found[:, 2:]).all()


def test_the_module_needs_no_mfzoo_and_the_file_no_torch(tmp_path):
    model = fitted("ar1")
    written(model, tmp_path)
    torch.save(model.export(), tmp_path / "module.pt")
    script = f"""
import sys
sys.modules["mfzoo"] = sys.modules["gpytorch"] = None
import numpy, onnxruntime
x = numpy.array({X.tolist()})
first = onnxruntime.InferenceSession("model.onnx").run(None, {{"x": x}})[0]
assert "torch" not in sys.modules
import torch
print([first.tolist(), torch.load("module.pt", weights_only=False)(torch.tensor(x))[0].tolist()])
"""
    printed = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True
    ).stdout
    assert_allclose(np.array(json.loads(printed))[..., 0], [model.predict(X).mean] * 2)


@pytest.mark.parametrize("name", ["auto", "nargp", "time-series"])
def test_jacrev_and_vmap_work(name):
    model = fitted(name, "outputs")
    module, x = model.export(), torch.tensor(X)
    assert not any(each.requires_grad for each in module.parameters())
    assert not list(module.children())
    with pytest.raises(RuntimeError, match="shape"):
        module(x[:, :1])
    slopes = torch.func.vmap(torch.func.jacrev(lambda row: module(row[None])[0][0]))(x)
    assert_allclose(slopes, model.gradient(x), rtol=1e-5, atol=1e-6)
    assert_allclose(module(x.float())[0], model.predict(x).mean, rtol=1e-4)


def test_torch_export_takes_any_number_of_rows():
    model, x = fitted("ar1"), torch.tensor(X)
    program = torch.export.export(model.export(), (x[:4],), dynamic_shapes=({0: torch.export.Dim("rows")},))
    assert_agrees([part.numpy() for part in program.module()(x)], model, x)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"model": "kriging", "trend": lambda x: x.sin()}, "option trend is a function"),
        ({"model": "kriging", "kernel": RQKernel(), "transform": "log"}, "option kernel is a RQKernel"),
        ({"model": "hyperkriging", "lower": [Ridge()]}, "option lower is a Ridge"),
    ],
)
def test_code_is_refused_with_the_reason(options, said):
    with pytest.raises(mfzoo.OptionError, match=said):
        mfzoo.fit(RUNS, samples=2, **options).export()


def test_a_batch_and_a_chain_are_refused(chain):
    for model, said in [(fitted("ar1", "batch"), "a batch"), (chain(), "a chain")]:
        with pytest.raises(mfzoo.OptionError, match=said):
            model.export()
    assert chain().codes[0].export()(torch.tensor(X[:, :1]))[0].shape == (6, 1)


def test_a_step_that_depends_on_the_input_is_not_recorded_as_if_it_did_not():
    def through_a_view(x):
        y = x + 1
        y[:, 0] += 1
        return (y,)

    for function in (lambda x: (x + 1 if x.sum() > 0 else x,), through_a_view):
        with pytest.raises(NotTraceableError):
            recorded(function, torch.ones(8, 2, dtype=torch.float64))


def test_the_replaced_operations_keep_their_digits():
    aten, x = torch.ops.aten, torch.tensor([-0.9, -2.1e-3, -1e-14, 0, 1e-9, 1.9e-3, 30], dtype=torch.float64)
    root = torch.rand(3, 4, 4, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    matrix = root @ root.mT + torch.eye(4)
    for operation in (aten.log1p.default, aten.expm1.default):
        assert_allclose(operations.REPLACED[operation](x), operation(x), rtol=1e-12)
    assert_allclose(
        operations.REPLACED[aten.linalg_cholesky_ex.default](matrix)[0], torch.linalg.cholesky(matrix)
    )
    assert_allclose(operations.REPLACED[aten.linalg_inv_ex.default](matrix)[0], matrix.inverse())
