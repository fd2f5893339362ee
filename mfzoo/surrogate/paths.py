"""Pathwise samples of the top level, for BoTorch's `draw_matheron_paths` and Thompson sampling.

A path is a joint sample at points that fill the runs' ranges, kriged in between under the posterior's own
covariance. That needs no stationary kernel, but leaves out the variance that those points do not explain.
"""

import warnings
from typing import Any

import torch
from botorch.sampling.pathwise.paths import SamplePath
from botorch.sampling.pathwise.posterior_samplers import DrawMatheronPaths
from torch import Tensor

from mfzoo.data.levels import as_query
from mfzoo.errors import MfzooWarning, OptionError
from mfzoo.inference.linalg import outer
from mfzoo.surrogate.botorch_posterior import GaussianPosterior
from mfzoo.surrogate.conditioning import MomentModel

_ANCHORS, _CHECKED = 512, 64  # points that are sampled, and further ones at which the variance is checked
_LEAST_EIGENVALUE = 1e-9  # of the anchors' correlations, as a share of the largest
_ENOUGH = 0.9  # of the variance


@DrawMatheronPaths.register(MomentModel)
class KrigedPaths(SamplePath):
    """Functions of `(..., q, d)` inputs, with the shapes of BoTorch's own paths."""

    @torch.no_grad()
    def __init__(self, model: MomentModel, sample_shape: torch.Size, **samplers: Any) -> None:
        super().__init__()
        if model.batch_shape or (
            model.num_outputs > 1 and model.multi_output_posterior is not GaussianPosterior
        ):
            raise OptionError(
                "A batch and curves have no pathwise samples. Use model.sample(X) at a set of points."
            )
        self.__dict__["model"] = model  # no submodule, as a path does not own it
        anchors, checked = map(model.moments, model.spanning_points(_ANCHORS + _CHECKED).split(_ANCHORS))
        std = anchors.variance.clamp_min(torch.finfo(anchors.mean.dtype).tiny ** 0.5).sqrt()
        values, axes = torch.linalg.eigh(anchors.covariance(anchors) / outer(std, std))
        kept = values > _LEAST_EIGENVALUE * values[..., -1:]
        whitening = axes * values.rsqrt().where(kept, 0.0).unsqueeze(-2) / std.unsqueeze(-1)
        self._anchors = anchors
        normal = torch.randn(*sample_shape, *std.shape, dtype=std.dtype, device=std.device)
        self._weights = torch.einsum("mab,...mb->...ma", whitening, normal)
        explained = (checked.covariance(anchors) @ whitening).square().sum((-2, -1))
        if (least := float((explained / checked.variance.sum(-1)).min())) < _ENOUGH:
            message = (
                f"These paths have only {least:.0%} of the posterior variance, since it changes over short "
                "distances. For exact samples use model.sample(X), or the paths of ResidualSharedGP."
            )
            warnings.warn(message, MfzooWarning, stacklevel=2)

    def forward(self, x: Tensor) -> Tensor:
        """Return `(..., q)` values; of `m` outputs, `(..., m, q)` from `(q, d)` or `(..., 1, q, d)`."""
        x = as_query(x, (self.model.num_inputs,), None, self.model.device)
        several = self.model.num_outputs > 1
        moments = self.model.moments(x.squeeze(-3) if several and x.ndim > 2 else x)
        values = moments.mean + torch.einsum(
            "...mqa,...ma->...mq", moments.covariance(self._anchors), self._weights
        )
        return values if several else values.squeeze(-2)

    def set_ensemble_as_batch(self, ensemble_as_batch: bool) -> None:
        """There is no ensemble: the mixture counts as one Gaussian."""
