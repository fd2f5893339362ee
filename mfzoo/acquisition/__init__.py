"""Active learning and Bayesian optimisation: BoTorch acquisition functions, which `suggest` maximises."""

from mfzoo.acquisition.i_optimal import BestIOptimal, ChainedIOptimal
from mfzoo.acquisition.imse import CostAwareIMSE
from mfzoo.acquisition.recommendation import Recommendation
from mfzoo.acquisition.request import Run

__all__ = ["BestIOptimal", "ChainedIOptimal", "CostAwareIMSE", "Recommendation", "Run"]
