import pickle

import numpy as np
import pytest
import safetensors.torch
import torch

import mfzoo
from mfzoo.data import model_file
from tests.runs import fitted


@pytest.fixture
def path(tmp_path):
    fitted("ar1").save(tmp_path / "wing.mfzoo")
    return tmp_path / "wing.mfzoo"


def assert_refused(path, content=None, message="damaged or is not an mfzoo model file"):
    if content is not None:
        path.write_bytes(content)
    with pytest.raises(mfzoo.ModelFileError, match=message):
        mfzoo.load(path)


@pytest.mark.parametrize("kept", [0, 4, 100, -200, -1])
def test_a_truncated_file_is_refused(path, kept):
    assert_refused(path, path.read_bytes()[:kept])


def test_one_flipped_bit_anywhere_is_refused(path):
    content, rng = path.read_bytes(), np.random.default_rng(0)
    for position in range(0, len(content), 23):
        damaged = bytearray(content)
        damaged[position] ^= 1 << rng.integers(8)
        assert_refused(path, damaged, "damaged|newer")


def test_numbers_relabelled_as_another_type_are_refused(path):
    assert_refused(path, path.read_bytes().replace(b'"F64"', b'"I64"', 1), "checksum")


@pytest.mark.parametrize(
    "content",
    [b"mach,alpha,drag\n0.1,2,3\n", pickle.dumps({"a": 1}), safetensors.torch.save({"a": torch.ones(2)})],
    ids=["csv", "pickle", "other safetensors"],
)
def test_a_foreign_file_is_refused(path, content):
    assert_refused(path, content)


def test_a_newer_format_asks_for_an_upgrade(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(model_file, "FORMAT_VERSION", model_file.FORMAT_VERSION + 1)
        fitted("ar1").save(path)
    assert_refused(path, message="Upgrade mfzoo")


@pytest.mark.parametrize(
    "change",
    [{"name": "future"}, {"options": {"future": 1}}, {"options": {"kernel": "future"}}],
    ids=["model", "option", "choice"],
)
def test_what_only_a_later_release_knows_asks_for_an_upgrade(path, change):
    description, tensors = model_file.read(path)
    model_file.write(path, description | change, tensors)
    assert_refused(path, message="Upgrade mfzoo")


def test_a_file_that_lacks_a_tensor_is_refused(path):
    description, tensors = model_file.read(path)
    del tensors["parts.1.rho"]
    model_file.write(path, description, tensors)
    assert_refused(path)


def test_a_missing_file_or_folder_gets_the_systems_error(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.mfzoo"):
        mfzoo.load(tmp_path / "absent.mfzoo")
    with pytest.raises(FileNotFoundError, match=r"wing\.mfzoo'$"):
        fitted("ar1").save(tmp_path / "absent" / "wing.mfzoo")


def test_a_failed_save_leaves_the_old_file_and_no_draft(path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        fitted("kriging").save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_complete_file_takes_no_options(path):
    with pytest.raises(mfzoo.ModelFileError, match="complete as it is"):
        mfzoo.load(path, kernel="matern52")
