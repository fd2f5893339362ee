"""The suite that every model in the registry runs. It uses only what all surrogates share."""

import pytest

from mfzoo.models.registry import MODELS
from tests.runs import fitted


@pytest.fixture(params=MODELS)
def name(request):
    return request.param


@pytest.fixture
def model(name):
    return fitted(name)
