"""Which run to make next: BoTorch acquisition functions, and `suggest`, which optimises them."""

from mfzoo.acquisition.i_optimal import BestIOptimal, ChainedIOptimal
from mfzoo.acquisition.imse import CostAwareIMSE
from mfzoo.acquisition.request import Run

__all__ = ["BestIOptimal", "ChainedIOptimal", "CostAwareIMSE", "Run"]
