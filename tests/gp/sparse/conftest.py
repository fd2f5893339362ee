import pytest

from mfzoo.gp.sparse import approximation, minibatch, selection
from mfzoo.models.families import recursive


@pytest.fixture(scope="module")
def miniature():
    """Make a level of a hundred runs large, with many blocks and fewer inducing runs than it would like."""
    sizes = {
        recursive: {"MOST_EXACT": 50},
        minibatch: {"_BLOCK": 24, "_STEPS": 20, "_RESTARTS": 1},
        approximation: {"_BLOCK": 32},
        selection: {"INDUCING": 24, "NEIGHBOURS": 12, "_EXTENDED": 1},
    }
    with pytest.MonkeyPatch.context() as patch:
        for module, constants in sizes.items():
            for name, value in constants.items():
                patch.setattr(module, name, value)
        yield
