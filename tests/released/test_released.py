import json

import pytest
from numpy.testing import assert_allclose

import mfzoo
from tests.released.make import FOLDER, predictions, wanted

FILES = sorted(FOLDER.glob("*.mfzoo"))


def test_every_model_has_a_stored_file():
    missing = wanted().keys() - {path.stem for path in FILES}
    assert not missing, "Run `python -m tests.released.make` and commit what it writes."


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_stored_file_predicts_what_it_did_when_it_was_made(path):
    model, expected = mfzoo.load(path), json.loads(path.with_suffix(".json").read_text())
    actual = predictions(model, expected["X"])
    assert actual.keys() == expected["levels"].keys()
    for level, prediction in expected["levels"].items():
        assert_allclose(actual[level]["mean"], prediction["mean"], atol=1e-5)
        assert_allclose(actual[level]["std"], prediction["std"], rtol=1e-4)
