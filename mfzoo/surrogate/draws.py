"""Joint samples from a mixture."""

import numpy as np
import torch
from torch import Tensor

from mfzoo.gp.posterior import Belief
from mfzoo.inference.linalg import add_diagonal, diagonal, safe_cholesky


def draw(belief: Belief, count: int, noise: bool, rng: np.random.Generator) -> Tensor:
    """Return `(count, *extra, N, q)` samples. Each takes one component for all of its points."""
    covariances = belief.covariances(belief)
    variances = belief.predictive_variances(noise)
    factors = safe_cholesky(add_diagonal(covariances, variances - diagonal(covariances)))
    shape = belief.mean.shape
    normal = torch.from_numpy(rng.standard_normal((*shape, count))).to(factors.device)
    uniform = torch.from_numpy(rng.random((*shape[:-1], 1, count))).to(factors.device)
    paths = belief.means.unsqueeze(-1) + factors @ normal.unsqueeze(-4)
    chosen = (uniform.unsqueeze(-4) > belief.weights.cumsum(0)[:-1, :, None, None]).sum(-4, keepdim=True)
    return paths.take_along_dim(chosen, -4).squeeze(-4).movedim(-1, 0)
