"""The model of a campaign's runs: its error, and the runs that it suggests."""

import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mfzoo.campaigns.campaign import Campaign, aim_of, schema_of, simulators_of
from mfzoo.campaigns.domain import Domain
from mfzoo.campaigns.failures import informative
from mfzoo.campaigns.records import RunRecord, Schema, Values, at_level, ordered, succeeded
from mfzoo.campaigns.starting import FEWEST, lacking_level
from mfzoo.campaigns.tables import points_in
from mfzoo.data.dataset import Dataset, Names
from mfzoo.errors import DataError, FitError, OptionError

if TYPE_CHECKING:
    from mfzoo.acquisition import Recommendation
    from mfzoo.models import Surrogate

Arrays = list[tuple[np.ndarray, np.ndarray]]

_ERROR_POINTS = 512
_FEWEST_FOR_TARGET = 5  # top-level runs, and at least d + 2: on fewer, a small error may be luck
_REFITS = 12  # runs after which a fit starts afresh, so that a resumed campaign has few to repeat
_LARGEST = 64  # made-up runs at a level


class Adviser:
    """Fits a campaign's model, once for each set of runs. Every method takes all the runs so far."""

    def __init__(self, campaign: Campaign, domain: Domain) -> None:
        self._campaign, self._schema, self._domain = campaign, schema_of(campaign), domain
        self._costs = [each.cost for each in simulators_of(campaign)]
        self._fitted: dict[int, Surrogate] = {}

    def model(self, runs: Sequence[RunRecord]) -> "Surrogate":
        """Return the model of the runs that succeeded, whose number only ever grows."""
        good = succeeded(runs)
        count = len(good)
        if count not in self._fitted:
            self._fitted = {count: self.fit(_arrays(good, self._schema), self._start(good))}
        return self._fitted[count]

    def fit(self, arrays: Arrays, start: "Surrogate | None" = None) -> "Surrogate":
        """Fit `(n, d)` inputs and `(n, m)` outputs for each level or code."""
        from mfzoo.training.fit import fit  # here and below: a campaign is checked before torch is imported

        named = _named(arrays, self._schema, self._domain.labels)
        return fit(named, self._unfitted, seed=self._campaign.seed, start=start)

    def save(self, runs: Sequence[RunRecord], path: Path) -> "Surrogate":
        """Fit afresh, save that model without any option that is the user's own code, and return it."""
        model = self.fit(_arrays(runs, self._schema))
        model.save(path, without=[name for name, value in model.options.items() if _is_code(value)])
        self._fitted = {len(succeeded(runs)): model}
        return model

    def error(self, runs: Sequence[RunRecord]) -> float:
        """Return the worst output's expected RMSE within the bounds, over its runs' standard deviation.

        Noise counts, since a model may take for noise what it cannot follow. An output that has never varied
        gives NaN: it is still unknown.
        """
        model = self.model(runs)
        if candidates := self._domain.candidates:
            chosen = np.random.default_rng(0).permutation(len(candidates))[:_ERROR_POINTS]
            points = [candidates[index] for index in chosen]
        else:
            points = self._domain.hypercube(_ERROR_POINTS, seed=0)
        x = self._table(points)
        y = model.data.levels[-1].y.cpu().numpy()
        std = np.where(np.ptp(y, axis=0) > 0, y.std(axis=0), np.nan)
        return float(np.max(model.expected_error(x, noise=True) / std))

    def meets_target(self, runs: Sequence[RunRecord]) -> bool:
        if self._campaign.target is None:
            return False
        return all(map(_has_enough, self._scored_models(runs))) and self.error(runs) <= self._campaign.target

    def suggest(
        self, runs: Sequence[RunRecord], levels: list[int], count: int, free: float
    ) -> list[RunRecord]:
        """Return up to `count` runs at these levels for the `free` budget: none if no point is left."""
        model, pending = self.model(runs), [run for run in runs if run.pending]
        committed = sum(self._costs[run.level] for run in pending if run.level in model.modelled_levels)
        try:
            return self.ask(
                model,
                q=count,
                pending=[point for run in pending for point in self._points(run)],
                avoid=self._failed(runs),
                budget=free + committed if aim_of(self._campaign).signs else None,
                levels=None if self._campaign.criterion == "chained" else levels,
            )
        except DataError:  # each one is finished, or next to a failed run
            return []

    def ask(self, model: "Surrogate", **request: Any) -> list[RunRecord]:
        """Return the suggestions as runs. Under the chained criterion, one run leads to the others."""
        from mfzoo.acquisition.suggestions import suggest

        campaign = self._campaign
        request |= {"criterion": campaign.criterion, "distribution": self._distribution, **self._problem}
        found = suggest(model, costs=self._costs, **request)
        size = len(self._costs) if campaign.criterion == "chained" else 1
        return [self._run(found[index : index + size]) for index in range(0, len(found), size)]

    def recommend(self, runs: Sequence[RunRecord]) -> list["Recommendation"]:
        """Return the best designs, if the goal has objectives."""
        from mfzoo.acquisition.recommendation import recommend

        if not aim_of(self._campaign).signs:
            return []
        return recommend(self.model(runs), avoid=self._failed(runs), **self._problem)

    def rehearse(self, runs: Sequence[RunRecord]) -> None:
        """Raise any error that the settings would cause once the starting design has been added to `runs`.

        It fits and suggests on made-up runs, so that a bad option shows before any simulator is paid for.
        """
        sizes = _starting_sizes(self._campaign, runs)
        with warnings.catch_warnings(action="ignore"):
            try:
                self.ask(self.fit(_made_up(self._schema, self._domain, sizes)))
            except FitError:
                pass  # the fault of these runs, which says nothing of the real ones
            except DataError:
                if max(sizes) <= _LARGEST:  # otherwise the real runs, being more, may be enough
                    raise

    @cached_property
    def _unfitted(self) -> "Surrogate":
        from mfzoo.models import NestedCodes, registry

        chosen, is_chain = self._campaign.model, bool(self._campaign.codes)
        if chosen is None:
            chosen = NestedCodes() if is_chain else registry.DEFAULT
        model = registry.build(chosen)
        if model.is_chain != is_chain:
            raise OptionError(
                f"The model {model.name} does not fit {self._schema.kind}. Choose another, or leave it out."
            )
        return model

    @cached_property
    def _problem(self) -> dict[str, Any]:
        """The arguments that `suggest` and `recommend` share."""
        campaign, domain = self._campaign, self._domain
        return {
            "bounds": domain.bounds,
            "goal": campaign.goal,
            "constraints": campaign.constraints,
            "integer": domain.integer,
            "candidates": self._table(domain.candidates) if domain.candidates else None,
            "seed": campaign.seed,
        }

    @cached_property
    def _distribution(self) -> Any:
        given = self._campaign.distribution
        return self._table(points_in(given, self._domain)) if isinstance(given, str | PathLike) else given

    def _start(self, good: list[RunRecord]) -> "Surrogate | None":
        """Return the model to refit from, or none at every few suggested runs.

        With one worker it is that of all runs but the last, so a resumed campaign has the same models.
        """
        suggested = sum(run.origin == "suggestion" for run in good)
        if self._campaign.workers > 1:
            recent = [
                model for count, model in self._fitted.items() if count // _REFITS == len(good) // _REFITS
            ]
            return next(iter(recent), None)
        enough = lacking_level(good[:-1], len(self._costs)) is None
        return self.model(good[:-1]) if suggested % _REFITS and enough else None

    def _failed(self, runs: Sequence[RunRecord]) -> list[tuple[list[Any], int]]:
        return [next(self._points(run)) for run in informative(runs)]

    def _table(self, points: Sequence[Values]) -> np.ndarray:
        return _as_array([ordered(point, list(self._domain.bounds)) for point in points])

    def _scored_models(self, runs: Sequence[RunRecord]) -> list["Surrogate"]:
        model: Any = self.model(runs)
        return list(model.codes) if self._campaign.codes else [model]

    def _run(self, found: Sequence[Any]) -> RunRecord:
        inputs, *then = (self._values(x, level) for x, level in found)
        return RunRecord(found[0].level, inputs, "suggestion", self._costs[found[0].level], tuple(then))

    def _values(self, x: np.ndarray, level: int) -> Values:
        return dict(zip(self._schema.simulators[level].inputs, x.tolist(), strict=True))

    def _points(self, run: RunRecord) -> Iterator[tuple[list[Any], int]]:
        """Yield a run as `mfzoo.suggest` takes it, and then those that are to follow it."""
        for level, inputs in enumerate([run.inputs, *run.then], start=run.level):
            if set(names := self._schema.simulators[level].inputs) <= inputs.keys():
                yield ordered(inputs, names), level


def _arrays(runs: Sequence[RunRecord], schema: Schema) -> Arrays:
    levels = [at_level(succeeded(runs), level) for level in range(len(schema.simulators))]
    return [
        (
            _as_array([ordered(r.inputs, inputs) for r in own]),
            np.array([ordered(r.outputs, outputs) for r in own]),
        )
        for own, (_, inputs, outputs) in zip(levels, schema.simulators, strict=True)
    ]


def _as_array(rows: list[list[Any]]) -> np.ndarray:
    return np.array(rows, dtype=object if any(isinstance(cell, str) for cell in rows[0]) else float)


def _named(arrays: Arrays, schema: Schema, labels: dict[str, tuple[str, ...]]) -> Dataset | list[Dataset]:
    """Return the runs as `read_table` would: one table of levels, or one for each code."""
    levels: list[tuple[Any, ...]] = [(x, y[:, 0] if y.shape[1] == 1 else y) for x, y in arrays]
    names, inputs, outputs = zip(*schema.simulators, strict=True)
    if schema.kind == "levels":
        return Dataset(levels, Names(inputs[0], outputs[0], names, categories=labels))
    return [
        Dataset([level], Names(*columns)) for level, *columns in zip(levels, inputs, outputs, strict=True)
    ]


def _has_enough(model: "Surrogate") -> bool:
    return model.data.levels[-1].size >= max(_FEWEST_FOR_TARGET, model.num_inputs + 2)


def _is_code(option: Any) -> bool:
    """A transformed model has the user's own as an option. That is callable, and yet can be saved."""
    from mfzoo.models import Surrogate

    parts = list(option.options.values()) if isinstance(option, Surrogate) else option
    return any(map(_is_code, parts)) if isinstance(parts, list | tuple) else callable(option)


def _starting_sizes(campaign: Campaign, runs: Sequence[RunRecord]) -> list[int]:
    sizes = []
    for level, simulator in enumerate(simulators_of(campaign)):
        own = at_level(runs, level)
        size = max(simulator.start + sum(run.origin == "table" for run in own), len(succeeded(own)))
        if size < FEWEST:
            raise OptionError(
                f"{simulator.name} needs at least {FEWEST} runs to start from. "
                "Give it a larger `start`, or runs in `table`."
            )
        sizes.append(size)
    return sizes


def _made_up(schema: Schema, domain: Domain, sizes: list[int]) -> Arrays:
    """Return smooth outputs in [0, 1], at inputs within the bounds, or in [0, 1] if they are passed on."""
    rng, arrays = np.random.default_rng(0), []
    for size, (_, inputs, outputs) in zip(sizes, schema.simulators, strict=True):
        own = Domain({name: domain.bounds.get(name, (0, 1)) for name in inputs})
        low, high = own.corners
        unit = rng.random((min(size, _LARGEST), len(inputs)))
        y = np.sin(unit @ rng.uniform(1, 2, (len(inputs), len(outputs)))) ** 2
        points = own.points(low + unit * (high - low))
        arrays.append((_as_array([list(point.values()) for point in points]), y))
    return arrays
