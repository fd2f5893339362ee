"""Which run to make next: BoTorch acquisition functions, and `suggest`, which optimises them."""

from mfzoo.acquisition.imse import CostAwareIMSE
from mfzoo.acquisition.request import Run

__all__ = ["CostAwareIMSE", "Run"]
