"""One objective: the best feasible design."""

from functools import cached_property

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from mfzoo.acquisition.goals.base import Turn
from mfzoo.acquisition.goals.improvement import Gain, Improvement, Outlook, V
from mfzoo.data.layout import at_level

_STARTS, _APART = 3, 0.1  # of the local search for the recommended design
_PENALTY = 1e3  # for each standardised unit by which a margin falls short
_CLOSE = 1e-7  # a shortfall that the local search may leave


class Optimum(Improvement):
    """An accurate run is valued as a cheap one is, by looking one run ahead, plus the improvement it brings.

    So an improvement that is certain, and that the last run can collect, does not draw a run now.
    """

    def corners(self, values: Tensor) -> Tensor:
        best = values.max() if values.numel() else self._poor_value
        return best.reshape(1, 1, 1)

    def designs(self) -> Tensor:
        return self._recommended

    def best(self, turn: Turn) -> Tensor | None:
        if self._is_last(turn):
            run = at_level(self._recommended, self.top)
            if turn.exclusions.allows(run, self.search.box):
                return run[0]
        return super().best(turn)

    def accurate_values(self, outlook: Outlook, runs: Tensor) -> Tensor:
        if not V["kg"]:
            return super().accurate_values(outlook, runs)
        means, variances, scores = self.fantasies(outlook, runs)
        own, weights = self.outputs.moments(outlook.model, runs), self.nodes[1]
        slopes = own.variance / self.result_variance(own, runs).sqrt()
        results = own.mean.T.unsqueeze(-1) + slopes.T.unsqueeze(-1) * scores
        left = (own.variance - slopes.square()).clamp_min(0).T.unsqueeze(-1)
        feasible = self.outputs.feasibility(results, left) >= 0.5
        record = outlook.gain.corners.reshape(())
        records = torch.where(feasible, results[..., 0, :].maximum(record), record)
        after = Gain(self, records[None, ..., None])(means, variances) * outlook.succeeds
        # The best of two runs, over the best of that one which would be the last if no other came first.
        collected = records - record
        totals = collected + after
        alone = torch.tensordot(weights, outlook.gain(means, variances) * outlook.succeeds, 1).amax(-1)
        return weights @ totals.amax(-1) - alone

    def _is_last(self, turn: Turn) -> bool:
        return (
            turn.budget is not None and turn.levels == [self.top] and turn.budget < 2 * self.costs[self.top]
        )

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
            return objective + _PENALTY * (margins + _CLOSE).clamp_max(0).sum(0)

        x = self.search.survey(score, self.top, self.finished, self.success)
        starts = self.search.spaced(x, [_APART], _STARTS)
        if self.search.candidates is None and self.search.differentiable:
            polished = torch.stack([self._polished(start) for start in starts])
            starts = torch.cat(
                [starts, polished[self.success.allows(at_level(polished, self.top), self.search.box)]]
            )
        best = starts[score(at_level(starts, self.top)[:, None]).argmax()][None]
        return best if (self._objective_and_margins(best)[1] > -2 * _CLOSE).all() else self.likeliest()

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

        limits = {"type": "ineq", "fun": lambda u: evaluate(u)[0][1:], "jac": lambda u: evaluate(u)[1][1:]}
        found = minimize(
            lambda u: (evaluate(u)[0][0], evaluate(u)[1][0]),
            box.to_unit(start).clamp(0, 1).cpu().numpy(),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * len(start),
            constraints=[limits] * (count > 1),
            options={"maxiter": 30, "ftol": _CLOSE},
        )
        return box.from_unit(start.new_tensor(found.x).nan_to_num(0.5).clamp(0, 1))
