"""What goals with objectives share: survey the gains, look ahead, and take the best value for the cost."""

from abc import abstractmethod
from functools import cached_property, partial

import torch
from botorch.utils.multi_objective.pareto import is_non_dominated
from torch import Tensor

from mfzoo.acquisition.gain import Gain
from mfzoo.acquisition.goals.base import Goal, Turn
from mfzoo.acquisition.goals.explore import Explore
from mfzoo.acquisition.lookahead import Lookahead
from mfzoo.acquisition.outputs import FEASIBLE, NO_CHANCE, StandardMoments, probability_within
from mfzoo.data.layout import at_level
from mfzoo.surrogate.conditioning import MomentModel

_SPACINGS = (0.15, 0.06, 0.02, 0.004)  # between designs, as root-mean-square shares of the inputs' ranges
_DESIGNS, _RUNS = 24, 8  # at each spacing: those whose gains count, and those that may be run
_NESTED = 8  # the latest accurate runs, at whose inputs a cheap run may be made too
_USUAL_RUNS = 8  # accurate ones still to come, if no budget says
_LATE, _LATE_SHRINK = 0.35, 0.5  # the share of the whole budget from which on the search exploits, and how
_FEWEST_RUNS = 10  # of a level, below which its hyperparameters are taken to be open
_FILLED = 128  # points that are compared to fill a cheap level
_SPARE, _DISPLACING = 0.5, 2.5  # factors on a cheap run's price: see `_price`
_RESOLVED = 1e-3  # a standard deviation, in standard units, that is not worth a run to lower
_NO_GAIN = 1e-4  # for each objective, in standard units
_FACE_DEPTH = 0.05  # as a share of an input's range
_NEARLY_BEST = 0.8  # of the largest gain. A run that has as much is meant for that peak, and climbs it


class Improvement(Goal):
    """A goal with objectives. It also says which designs to recommend."""

    share_helped = 1.0  # of the accurate runs to come, that one cheap run bears on

    @abstractmethod
    def corners(self, values: Tensor) -> Tensor:
        """Return those of the `Gain` over feasible runs, perhaps none, with `(k, n)` objectives."""

    @abstractmethod
    def accurate_values(self, lookahead: Lookahead, runs: Tensor) -> Tensor:
        """Return the value of an accurate run at each of `(r, d + 1)` points, if it is not the last."""

    @abstractmethod
    def promising(self) -> Tensor:
        """Return `(n, d)` inputs near which the search should look closely."""

    @abstractmethod
    def designs(self) -> Tensor:
        """Return the `(n, d)` inputs of the recommended designs."""

    def levels_now(self, levels: list[int], budget: float | None) -> list[int]:
        """A lower level must be cheaper, and the cost of one accurate run is kept back for the end."""
        if self.top not in levels:
            return levels
        accurate = self.costs[self.top]
        levels = [level for level in levels if level == self.top or self.costs[level] < accurate]
        if budget is None:
            return levels
        return [level for level in levels if self.costs[level] + accurate <= budget] or [self.top]

    def is_last(self, turn: Turn) -> bool:
        """Whether the budget pays for one accurate run, and is to pay for nothing else before it."""
        return turn.levels == [self.top] and self._runs_left(turn) < 2

    def best(self, turn: Turn) -> Tensor | None:
        model = self.history.kriging_believer(self._believed(turn), repeatable=True)
        if (filling := self._filling_run(model, turn)) is not None:
            return filling
        records, values = self._records(model, turn.pending)
        gain = Gain(self.outputs, self.corners(values))
        moments = partial(self._moments, model, self._is_late(turn), self._untried_faces(records))

        def gains(X: Tensor) -> Tensor:
            there = moments(X[:, 0, :-1])
            return gain(there.mean, there.variance) * self.succeeds(X[:, 0, :-1])

        x = self.search.survey(gains, self.top, self.promising(), self.success)
        each_level = (self._runs_at(level, x, turn) for level in reversed(turn.levels))
        if not (runs := [each for each in each_level if len(each)]):
            return None
        designs = self.search.spaced(x, _SPACINGS, _DESIGNS)
        lookahead = Lookahead(moments, gain, self.history, designs, self.succeeds(designs))
        if (
            len(records)
            and lookahead.largest_gain < _NO_GAIN**self.outputs.objectives
            and not self.is_last(turn)
        ):
            return self.explore.best(turn)
        best = self._most_valuable(lookahead, runs, turn)
        if best[-1] == self.top and gains(best[None, None]) > _NEARLY_BEST * lookahead.largest_gain:
            return self.search.polished(gains, best, turn.exclusions)
        return best

    @cached_property
    def finished(self) -> Tensor:
        """The `(n, d)` inputs of the top level's runs."""
        x = self.model.top_inputs()
        return self.search.box.low.new_zeros(0, self.model.num_inputs) if x is None else x

    @cached_property
    def explore(self) -> Explore:
        """The goal once no gain is left: a near repeat is wasted, and the model may be wrong elsewhere."""
        return Explore(self.model, self.aim, self.search, self.costs, self.success, runs=self.runs)

    def chance(self, x: Tensor) -> Tensor:
        """Return `feasibility` by the whole predictive mixture, which the search takes as one Gaussian."""
        if not self.aim.limits:
            return torch.ones_like(x[:, 0])
        return probability_within(self.model.predict(x), self.aim.limits)

    def likeliest(self) -> Tensor:
        """Return the `(1, d)` design that is most likely to be feasible, or if none may be, the nearest.

        Far beyond a limit the probability is highest where the model knows least, which is of no use.
        """

        def feasibility(X: Tensor) -> Tensor:
            return self.feasibility(X[:, 0, :-1], heavy_tails=True)

        def closeness_to_limits(X: Tensor) -> Tensor:
            return 1 / (1 - self.outputs.margins(self.marginals(X[:, 0, :-1])[0]).clamp_max(0).sum((0, 1)))

        for criterion in (feasibility, closeness_to_limits):
            best = self.search.survey(criterion, self.top, self.finished, self.success)[0]
            best = self.search.polished(criterion, at_level(best, self.top), self.success)[None, :-1]
            if self.feasibility(best) >= NO_CHANCE:
                break
        return best

    def _believed(self, turn: Turn) -> Tensor:
        """Return the runs to take as exact: those of the turn, and the accurate ones while they are few.

        A few runs cannot rule out noise, and the variance that it leaves would draw a near repeat.
        """
        if len(self.finished) >= _FEWEST_RUNS or self.history.is_noisy(self.top):
            return turn.believed
        return torch.cat([turn.believed, at_level(self.finished, self.top)])

    def _filling_run(self, model: MomentModel, turn: Turn) -> Tensor | None:
        """Return the cheap run that lowers its own level's variance most, if that level has too few.

        With a handful of runs its hyperparameters are open, and its posterior may miss whole basins. It is
        filled first if that costs no more than one accurate run.
        """
        if len(self.finished) >= _FEWEST_RUNS:
            return None
        for level in turn.levels:
            made = len(self.history.inputs(level)) + int((turn.believed[:, -1] == level).sum())
            lacking = _FEWEST_RUNS - made
            if level == self.top or not 0 < lacking * self.costs[level] <= self.costs[self.top] * (1 + 1e-9):
                continue
            points = self.search.spread(_FILLED)
            points = points[self.search.rng.permutation(len(points))[:_FILLED].tolist()]
            runs = at_level(torch.cat([points, self.search.among(self.finished)]), level)
            if len(runs := runs[turn.exclusions.allows(runs, self.search.box)]):
                own, there = (self.outputs.moments(model, each) for each in (runs, at_level(points, level)))
                squared = own.covariance(there).square().mean(-1)
                reductions = (squared / (own.variance + own.noise + _RESOLVED**2)).sum(0)
                if reductions.max() > _RESOLVED**2:
                    return runs[reductions.argmax()]
        return None

    def _moments(self, model: MomentModel, late: bool, untried: Tensor, X: Tensor) -> StandardMoments:
        """Return the moments, with the objectives' uncertainty shrunk in two cases.

        A GP is least sure on the faces and corners of the region, which would draw most runs, though a run
        there tells of less of the region than one inside. And `late` in a budget, no discovery could be
        followed up. The mean still leads to an optimum on a face, and once the best run is there, the face
        counts in full.
        """
        inputs = self.model.num_inputs
        faces = self.search.box.on_faces(X[..., :inputs], _FACE_DEPTH) @ untried
        return self.outputs.moments(model, X, (_LATE_SHRINK if late else 1) / (1 + faces / inputs**0.5))

    def _untried_faces(self, records: Tensor) -> Tensor:
        """Return how far none of the best runs lies on each face. Among candidates, faces mean nothing."""
        on_faces = self.search.box.on_faces(records, _FACE_DEPTH)
        nearest = torch.nn.functional.pad(on_faces, (0, 0, 0, 1)).amax(0)  # zeros, if there is no record
        return (1 - nearest) * (self.search.candidates is None)

    def _is_late(self, turn: Turn) -> bool:
        spent = sum(len(self.history.inputs(at)) * float(self.costs[at]) for at in self.model.modelled_levels)
        return turn.budget is not None and turn.budget < _LATE * (turn.budget + spent)

    def _runs_left(self, turn: Turn) -> float:
        return _USUAL_RUNS if turn.budget is None else turn.budget / float(self.costs[self.top])

    def _records(self, model: MomentModel, pending: Tensor) -> tuple[Tensor, Tensor]:
        """Return the `(n, d)` feasible accurate runs that no other beats, and their `(k, n)` objectives.

        Runs count by their posterior mean, so that a lucky result of a noisy code sets no record.
        """
        x = torch.cat([self.finished, pending[pending[:, -1] == self.top, :-1]])
        moments = self.outputs.moments(model, x)
        counted = self.outputs.feasibility(moments.mean, moments.variance) >= FEASIBLE
        counted &= self.search.box.contains(x)
        return undominated(x[counted], moments.mean[: self.outputs.objectives, counted])

    def _runs_at(self, level: int, x: Tensor, turn: Turn) -> Tensor:
        """Return the `(r, d + 1)` runs of a level to compare, given inputs in the order of their gains."""

        def allowed(x: Tensor) -> Tensor:
            return x[turn.exclusions.allows(at_level(x, level), self.search.box)]

        x = self.search.spaced(allowed(x), _SPACINGS, _RUNS)
        if level < self.top:
            x = torch.cat([x, allowed(self.search.among(self.finished))[-_NESTED:]])
        return at_level(x, level)

    def _most_valuable(self, lookahead: Lookahead, runs: list[Tensor], turn: Turn) -> Tensor:
        """Return the run with the best value for its cost, of `(r, d + 1)` runs at each of some levels."""
        values = []
        for each in runs:
            if (level := int(each[0, -1])) < self.top:
                followers = max(1, self._runs_left(turn) - 1)  # the accurate runs that it helps to place
                value = self.share_helped * lookahead.cheap_values(each, followers)
            else:
                value = lookahead.gains(each) if self.is_last(turn) else self.accurate_values(lookahead, each)
            values.append(value * self.success.probability(each) / self._price(level, turn))
        return torch.cat(runs)[torch.cat(values).nan_to_num(0.0).argmax()]

    def _price(self, level: int, turn: Turn) -> float:
        """Return the cost that a run's value is set against.

        An accurate run teaches all that a cheap one would, so a cheap one's price has no bound as its cost
        nears theirs. And a budget buys whole accurate runs. What they leave over can only go to cheap runs,
        which had best be made early. The next one displaces an accurate run, and is the best of several that
        must together be worth as much.
        """
        cost, accurate = float(self.costs[level]), float(self.costs[self.top])
        if level == self.top or self.top not in turn.levels:
            return cost
        price = cost / (1 - cost / accurate)
        if turn.budget is None:
            return price
        return price * (_SPARE if turn.budget % accurate >= cost else _DISPLACING)


def undominated(x: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
    """Return those of `(n, d)` designs, with their `(k, n)` objectives, that no other beats in all."""
    kept = is_non_dominated(values.T)
    return x[kept], values[:, kept]
