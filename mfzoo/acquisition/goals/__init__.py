"""What runs can be for. Each goal is one file, behind the contract in `base.py`."""

from mfzoo.acquisition.goals.base import Goal
from mfzoo.acquisition.goals.boundary import Boundary
from mfzoo.acquisition.goals.explore import Explore
from mfzoo.acquisition.goals.front import Front
from mfzoo.acquisition.goals.optimum import Optimum

BY_KIND: dict[str, type[Goal]] = {
    "explore": Explore,
    "boundary": Boundary,
    "optimum": Optimum,
    "front": Front,
}
