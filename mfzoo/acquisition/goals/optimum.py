"""One objective: the best feasible design."""

from functools import cached_property

import numpy as np
import torch
from scipy.optimize import NonlinearConstraint, minimize
from torch import Tensor

from mfzoo.acquisition.goals.base import Turn
from mfzoo.acquisition.goals.improvement import Improvement
from mfzoo.acquisition.lookahead import Lookahead
from mfzoo.acquisition.outputs import CONFIDENCE
from mfzoo.acquisition.region import ExclusionZones
from mfzoo.data.layout import at_level

_STARTS, _APART = 3, 0.1  # of the local search for the recommended design
_BESIDE = 0.01  # a distance between runs, as a root-mean-square share of the inputs' ranges
_PENALTY = 1e3  # for each standardised unit by which a margin falls short
_TOLERANCE = 1e-6  # of the local search, in standard units
_CLEARANCE = 5e-5  # from each limit, likewise, for rounding in the predictions. The search aims at twice that
_RETREATS = (0.0, 1e-4, 1e-3, 0.01, 0.03, 0.1, 0.3, 0.6)  # shares of the way back from its end to its start


class Optimum(Improvement):
    """The last run that a budget pays for goes to the recommended design."""

    def corners(self, values: Tensor) -> Tensor:
        best = values.max() if values.numel() else self._poor_value
        return best.reshape(1, 1, 1)

    def designs(self) -> Tensor:
        return self._recommended

    def best(self, turn: Turn) -> Tensor | None:
        if self.is_last(turn):
            run = at_level(self._recommended, self.top)
            if turn.exclusions.allows(run, self.search.box):
                return run[0]
            return super().best(turn)
        best = super().best(turn)
        if best is not None and self._is_beside_pending(best, turn):
            return self.explore.best(turn)
        return best

    def accurate_values(self, lookahead: Lookahead, runs: Tensor) -> Tensor:
        return lookahead.two_steps(runs)

    def promising(self) -> Tensor:
        return self.finished

    def _is_beside_pending(self, run: Tensor, turn: Turn) -> bool:
        """So fine a step had better wait for the pending run's result, unless it averages out noise."""
        beside = ExclusionZones.around(turn.pending, _BESIDE)
        return not beside.allows(run[None], self.search.box) and not self.history.is_noisy(int(run[-1]))

    @cached_property
    def _poor_value(self) -> Tensor:
        """A value that any feasible design improves on, for when no run is feasible."""
        moments = self.outputs.moments(self.model, self.search.spread(64))
        return (moments.mean[0] - 3 * moments.variance[0].sqrt()).min()

    @cached_property
    def _recommended(self) -> Tensor:
        """The `(1, d)` design with the best predicted objective among those that are safely feasible."""

        def score(X: Tensor) -> Tensor:
            objective, margins = self._objective_and_margins(X[:, 0, :-1])
            return objective + _PENALTY * margins.clamp_max(0).sum(0)

        search = self.search
        x = search.spaced(search.survey(score, self.top, self.finished, self.success), [_APART], _STARTS)
        if search.candidates is None and search.differentiable:
            # A local search may end just beyond a limit, or where runs fail. So points on its way compete.
            ends = torch.stack([self._polished(start) for start in x])
            x = torch.cat([x, *(torch.lerp(ends, x, share) for share in _RETREATS)])
        objective, margins = self._objective_and_margins(x)
        safe = (margins >= _CLEARANCE).all(0) & (self.chance(x) >= CONFIDENCE)
        safe &= self.success.allows(at_level(x, self.top), search.box)
        return x[objective.masked_fill(~safe, -torch.inf).argmax()][None] if safe.any() else self.likeliest()

    def _objective_and_margins(self, x: Tensor) -> tuple[Tensor, Tensor]:
        moments = self.outputs.moments(self.model, x)
        return moments.mean[0], self.outputs.safe_margins(moments.mean, moments.variance)

    def _polished(self, start: Tensor) -> Tensor:
        """Return where SLSQP leads from `(d,)` inputs. Whole values and categories stay as they are."""
        box, count = self.search.box, 1 + int(self.outputs.sides.sum())
        known: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

        @torch.enable_grad()
        def evaluate(unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            if (key := unit.tobytes()) not in known:
                # Each function has its own copy of the point, so that one pass back gives all gradients.
                copies = start.new_tensor(unit).repeat(count, 1).requires_grad_()
                objective, margins = self._objective_and_margins(box.from_unit(copies))
                values = torch.cat([-objective[None], margins]).diagonal()
                gradients = torch.autograd.grad(values.sum(), copies)[0].nan_to_num(0.0, 0.0, 0.0)
                known[key] = values.detach().cpu().numpy(), gradients.cpu().numpy()
            return known[key]

        limits = NonlinearConstraint(
            lambda u: evaluate(u)[0][1:], 2 * _CLEARANCE, np.inf, lambda u: evaluate(u)[1][1:]
        )
        found = minimize(  # type: ignore[call-overload]
            lambda u: float(evaluate(u)[0][0]),
            box.to_unit(start).clamp(0, 1).cpu().numpy(),
            jac=lambda u: evaluate(u)[1][0],
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=[limits] if count > 1 else [],
            options={"maxiter": 30, "ftol": _TOLERANCE},
        )
        return box.from_unit(start.new_tensor(found.x).nan_to_num(0.5).clamp(0, 1))
