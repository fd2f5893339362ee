"""The five plain GPs, on runs in odd units."""

import pytest

from tests.gp.plain.built import CLASSES


@pytest.fixture(params=CLASSES)
def name(request):
    return request.param
