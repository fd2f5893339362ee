"""Every public name says what it takes and returns, and has an example that runs."""

import dataclasses
import doctest
import importlib
import inspect
import re
import shutil
from functools import cache
from pathlib import Path

import lightning
import numpy as np
import pytest
import torch
from botorch.fit import fit_gpytorch_mll
from botorch.models import SingleTaskGP
from gpytorch.kernels import RBFKernel, ScaleKernel
from gpytorch.mlls import ExactMarginalLogLikelihood

import mfzoo
from mfzoo.campaigns import Campaign, Simulator
from mfzoo.models import registry

MODULES = [
    importlib.import_module(f"mfzoo{name}")
    for name in (
        *("", ".acquisition", ".campaigns", ".evaluation", ".kernels", ".models", ".openmdao", ".problems"),
        *(".sklearn", ".training.lightning"),
    )
]
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}
# A model's other methods are the hooks by which it is written, and a library calls those of its own classes.
METHODS = {
    "Surrogate": ["predict", "sample", "gradient", "loo", "expected_error", "summary", "save", "export"],
    "TimeSeries": ["grid", "variance_parts"],
    "Prediction": ["gaussian", "interval", "quantile", "cdf", "log_prob"],
    "Summary": ["tables", "details"],
    "Report": ["answers", "decision", "plot", "html", "save"],
    "FailureProbability": ["interval"],
    "SobolIndices": ["pooled"],
    "Problem": ["draw"],
    "ChainProblem": ["run", "runs", "extended", "design"],
    "MultiFidelityRegressor": ["fit", "predict", "score"],
    "TopLevelSplit": ["split", "get_n_splits"],
    "GPModule": ["forward"],
}
DOCUMENTED = {
    name: value
    for name, value in PUBLIC.items()
    if inspect.isfunction(value) or (inspect.isclass(value) and not issubclass(value, Exception))
} | {f"{owner}.{name}": getattr(PUBLIC[owner], name) for owner, names in METHODS.items() for name in names}


def at(X, level):
    return np.column_stack([X, np.full(len(X), level)])


@cache
def given():
    """Return the names that docs/api.md says the examples take for granted."""
    problem = mfzoo.problems.get("forrester")
    levels = (X_low, y_low), (X_high, y_high) = list(problem.draw([12, 6]))
    X, cone = np.linspace(0, 1, 8)[:, None], mfzoo.problems.chain("cone")

    def waves(X):
        return np.sin(4 * X + np.linspace(0, 3, 12))

    X_with_levels, y_of_all = np.vstack([at(X_low, 0), at(X_high, 1)]), np.append(y_low, y_high)
    gp_low = SingleTaskGP(torch.tensor(X_low), torch.tensor(y_low)[:, None])
    coarse, fine = Simulator("coarse", lambda x: x, start=2), Simulator("fine", lambda x: x + x**2, start=2)
    return PUBLIC | {
        "mfzoo": mfzoo,
        "torch": torch,
        "lightning": lightning,
        **{each.__name__: each for each in (RBFKernel, ScaleKernel, SingleTaskGP)},
        **{each.__name__: each for each in (fit_gpytorch_mll, ExactMarginalLogLikelihood)},
        "levels": levels,
        "X_low": X_low,
        "y_low": y_low,
        "X_high": X_high,
        "y_high": y_high,
        "X": X,
        "y": problem(X),
        "measured": problem(X) + 0.01,
        "curves": waves(X),
        "X_with_levels": X_with_levels,
        "y_of_all": y_of_all,
        "train_X": torch.tensor(X_with_levels),
        "train_Y": torch.tensor(y_of_all)[:, None],
        "X_top": torch.tensor(X_high),
        "Y_top": torch.tensor(y_high)[:, None],
        "gp_low": gp_low,
        "samples_of_the_inputs": np.random.default_rng(0).random((200, 1)),
        "model": mfzoo.fit(levels, "ar1", samples=4),
        "chain": mfzoo.fit_nested(cone.runs(cone.design(10)), kernel="gaussian", samples=2),
        "curve_model": mfzoo.fit([(X_low, waves(X_low)), (X_high, 2 * waves(X_high))], "time-series"),
        "campaign": Campaign(
            bounds={"x": (0, 1)}, outputs=["y"], levels=[coarse, fine], budget=4, model="ar1"
        ),
    }


def section(value, heading):
    found = re.search(rf"^{heading}:\n((?: +.*\n)+)", inspect.getdoc(value) + "\n", re.MULTILINE)
    return found[1] if found else ""


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_arguments_and_the_result_are_described(name):
    value = DOCUMENTED[name]
    described = re.findall(
        r"^ {4}(\w+):", section(value, "Args") + section(value, "Attributes"), re.MULTILINE
    )
    signature = inspect.signature(value)
    assert {name for name in signature.parameters if name[0] != "_"} - {"self", "kwargs"} <= set(described)
    if not inspect.isclass(value) and signature.return_annotation is not None:
        assert section(value, "Returns") or section(value, "Yields")


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_example_runs(name, tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[2] / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_examples(inspect.getdoc(DOCUMENTED[name]))
    assert examples
    exec("".join(example.source for example in examples), dict(given()))


@pytest.mark.parametrize("model", [*registry.MODELS.values(), mfzoo.models.NestedCodes])
def test_a_model_lists_just_its_options_and_cites_its_source(model):
    listed = re.findall(r"^ {4}(\w+):", section(model, "Args"), re.MULTILINE)
    assert sorted(listed) == sorted(field.name for field in dataclasses.fields(model))
    assert section(model, "References")
