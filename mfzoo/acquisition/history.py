"""What a model's finished runs say about further ones: noise, jitter, and which levels are informative."""

from typing import Any

import torch
from torch import Tensor

from mfzoo.data.layout import at_level
from mfzoo.errors import OptionError
from mfzoo.surrogate.conditioning import Conditioned, MomentModel, OutputSubset

# The jitter is taken to lie between these fractions of a level's variance. What a model leaves unexplained at
# its runs beyond the larger one is its own approximation, not rounding.
_JITTER = (1e-14, 1e-5)
_PROBED_RUNS = 32
# A level that accounts for less than this fraction of the top level's variance is no longer informative.
NEGLIGIBLE = 1e-3


class History:
    """The runs behind one fitted or conditioned model.

    Attributes:
        fitted: the model without any later conditioning.
        scales: `(levels, m)` unit in which each level's outputs are standardised.
        jitter: `(levels, m)` variance that a run leaves at its own point, over and above its noise.
    """

    def __init__(self, model: MomentModel) -> None:
        check_single(model)
        self._model = model
        self.fitted = fitted_of(model)
        if self.fitted.is_chain:
            raise OptionError(
                "A chain's runs are those of its codes. Give the fitted chain itself, not conditioned, to "
                "mfzoo.suggest, BestIOptimal or ChainedIOptimal."
            )
        self.scales = torch.stack([scaling.scale[:, 0] for scaling in self.fitted.data.outputs])
        self.jitter = torch.zeros_like(self.scales)
        for level in model.modelled_levels:
            least, most = (fraction * self.scales[level].square() for fraction in _JITTER)
            self.jitter[level] = self._variance_beyond_noise(level).clamp(least, most)

    def inputs(self, level: int) -> Tensor:
        return inputs_of(self._model, level)

    def is_noisy(self, level: int) -> bool:
        """Whether a level is known to be noisy: its variance was given, or a repeated run came out otherwise.

        A learned variance is no proof, since it also absorbs what the kernel cannot follow.
        """
        data = self.fitted.data
        given = data.given_noise(level, getattr(self.fitted, "noise", "learned"))
        if given is not None:
            return bool((given > 0).any())
        runs = data.levels[level]
        y = runs.y.reshape(runs.size, -1)
        site = runs.x.unique(dim=0, return_inverse=True)[1].unsqueeze(-1).expand_as(y)
        least = y.scatter_reduce(0, site, y.nan_to_num(torch.inf), "amin", include_self=False)
        return bool((y > least.gather(0, site)).any())  # a missing output is above nothing

    def jitter_at(self, X: Tensor) -> Tensor:
        """Return the `(..., m, q)` jitter of runs at `(..., q, d + 1)` points."""
        return self.jitter[X[..., -1].long()].mT

    @torch.no_grad()
    def kriging_believer(self, pending: Tensor | None, repeatable: bool = False) -> MomentModel:
        """Return the kriging believer: the model as if `(p, d + 1)` runs had come out as predicted.

        Args:
            pending: those runs.
            repeatable: take them as exact unless their level is known to be noisy, so that another run next
                to one has nothing left to average out.
        """
        if pending is None or len(pending) == 0:
            return self._model
        moments = self._model.moments(pending)
        levels = pending[:, -1].long().tolist()
        noisy = {level: not repeatable or self.is_noisy(level) for level in set(levels)}
        own = moments.noise * pending.new_tensor([noisy[level] for level in levels])
        noise = own + self.jitter_at(pending)
        return self._model.condition_on_observations(pending, moments.mean.mT, noise.mT)

    @torch.no_grad()
    def informative(self, levels: list[int], pending: Tensor, x: Tensor) -> list[int]:
        """Return those of `levels` that, after the pending runs, still inform the top one at `(P, d)` inputs.

        The highest is always among them. Another is left out if its variance is down to the jitter, where the
        reduction it promises is spurious, or if knowing it would leave the top level as uncertain as it is.
        """
        if len(levels) == 1:
            return levels
        model = self.kriging_believer(pending)
        top = model.moments(x)

        def is_informative(level: int) -> bool:
            own, jitter = model.moments(at_level(x, level)), self.jitter[level]
            variance = (own.variance + jitter[:, None]).unsqueeze(-2)
            explained = (top.covariance(own).square() / variance).amax(-1)
            matters = explained.sum(-1) > NEGLIGIBLE * top.variance.sum(-1)
            return bool((matters & (own.variance.mean(-1) > jitter)).any())

        return [*filter(is_informative, levels[:-1]), levels[-1]]

    @torch.no_grad()
    def _variance_beyond_noise(self, level: int) -> Tensor:
        x, y, given, *_ = self.fitted.data.levels[level]
        rows = slice(None, None, -(-len(x) // _PROBED_RUNS))
        moments = self.fitted.moments(at_level(x[rows], level))
        noise = moments.noise if given is None else given.reshape(len(x), -1)[rows].mT
        return (moments.variance - noise).masked_fill(y.reshape(len(x), -1)[rows].mT.isnan(), 0.0).amax(-1)


def fitted_of(model: MomentModel) -> Any:
    """Return the model without any later conditioning."""
    return model.origin if isinstance(model, Conditioned) else model


def inputs_of(model: MomentModel, level: int) -> Tensor:
    """Return the `(n, d)` inputs of a level's runs, with any that the model was conditioned on."""
    x = fitted_of(model).data.levels[level].x
    if isinstance(model, Conditioned):
        added = model.observations.x
        return torch.cat([x, added[added[:, -1] == level, :-1]])
    return x


def check_single(model: object) -> None:
    """Refuse anything but one fitted model."""
    if not isinstance(model, MomentModel):
        raise OptionError(f"Expected a model from mfzoo.fit or mfzoo.load, not a {type(model).__name__}.")
    if isinstance(fitted_of(model), OutputSubset):
        raise OptionError("This needs the whole model, and not a subset of its outputs. Fit those alone.")
    if model.batch_shape:
        raise OptionError(
            f"This is a batch of models, of shape {tuple(model.batch_shape)}, and each needs its own runs. "
            "Fit the member that you want on its own."
        )
