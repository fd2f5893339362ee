"""What a model file names is never imported or run, and its header is limited."""

import sys

import pytest
import safetensors.torch
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline

import mfzoo
from mfzoo.data import limits, model_file
from mfzoo.surrogate import regressor_spec
from tests.runs import RUNS


@pytest.fixture(scope="module")
def model():
    return mfzoo.fit(RUNS, "hyperkriging", lower=Pipeline([("ridge", Ridge())]), estimator="ml", restarts=1)


@pytest.fixture
def load_with(model, tmp_path):
    def load_with(**options):
        model.save(tmp_path / "m")
        description, tensors = model_file.read(tmp_path / "m")
        model_file.write(tmp_path / "m", description | {"options": description["options"] | options}, tensors)
        return mfzoo.load(tmp_path / "m")

    return load_with


def spec(name, **options):
    return {"scikit-learn": name, "options": options}


@pytest.mark.parametrize(
    "options",
    [
        {"kernel": "planted.Kernel"},
        {"kernel": {"class_path": "planted.Kernel"}},
        {"lower": "planted.run"},
        {"lower": spec("planted.Regressor")},
        {"lower": spec("GridSearchCV", estimator=spec("Ridge"), param_grid={})},
        {"lower": spec("Pipeline", steps=[["a", spec("CountVectorizer", input="filename")]])},
        {
            "lower": spec(
                "Pipeline",
                steps=[["a", spec("FunctionTransformer", func="planted.run")], ["b", spec("Ridge")]],
            )
        },
    ],
)
def test_named_code_is_refused_and_not_imported(load_with, options, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(mfzoo.MfzooError):
        load_with(**options)
    assert "planted" not in sys.modules


def test_a_pipeline_gets_no_folder_of_pickles_and_no_processes(load_with, tmp_path):
    steps = [["a", spec("StandardScaler", with_mean=False, with_std=False)], ["b", spec("Ridge")]]
    load_with(lower=spec("Pipeline", steps=steps, memory=str(tmp_path / "cache")))
    assert not (tmp_path / "cache").exists()
    assert regressor_spec.from_json(spec("RandomForestRegressor", n_jobs=999)).n_jobs is None


def test_a_huge_header_is_refused_unread(tmp_path):
    size = limits.MODEL_HEADER_BYTES.most + 1
    with (tmp_path / "m").open("wb") as file:
        file.write(size.to_bytes(8, "little"))
        file.truncate(size + 8)
    with pytest.raises(mfzoo.ModelFileError, match="past the limit"):
        mfzoo.load(tmp_path / "m")


@pytest.mark.parametrize(
    ("version", "text"), [("1", "[" * 100_000), ("1", "9" * 9000), ("9" * 9000, "{}")], ids="abc"
)
def test_a_header_that_would_exhaust_python_is_refused(tmp_path, version, text):
    metadata = {"format": "mfzoo", "format_version": version, "model": text}
    safetensors.torch.save_file({}, tmp_path / "m", metadata | {"sha256": model_file._checksum(text, {})})
    with pytest.raises(mfzoo.ModelFileError, match="damaged"):
        mfzoo.load(tmp_path / "m")
