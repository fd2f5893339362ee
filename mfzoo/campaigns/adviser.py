"""The model of a campaign's runs: its error, and the runs that it suggests."""

import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mfzoo.campaigns.campaign import Campaign, box_of, schema_of, simulators_of
from mfzoo.campaigns.records import RunRecord, Schema, Values, at_level, ordered, succeeded
from mfzoo.campaigns.starting import FEWEST
from mfzoo.data.dataset import Dataset, Names
from mfzoo.data.designs import latin_hypercube
from mfzoo.errors import DataError, FitError, OptionError

if TYPE_CHECKING:
    from mfzoo.models import Surrogate

Arrays = list[tuple[np.ndarray, np.ndarray]]

_ERROR_POINTS = 512
_FEWEST_FOR_TARGET = 5  # top-level runs, and at least d + 2: on fewer, a small error may be luck
_LARGEST = 64  # made-up runs at a level


class Adviser:
    """Fits a campaign's model, once for each set of runs. Every method takes all the runs so far."""

    def __init__(self, campaign: Campaign) -> None:
        self._campaign, self._schema = campaign, schema_of(campaign)
        self._costs = [each.cost for each in simulators_of(campaign)]
        self._fitted: dict[int, Surrogate] = {}

    def model(self, runs: Sequence[RunRecord]) -> "Surrogate":
        """Return the model of the runs that succeeded, whose number only ever grows."""
        if (count := len(succeeded(runs))) not in self._fitted:
            self._fitted = {count: self.fit(_arrays(runs, self._schema))}
        return self._fitted[count]

    def fit(self, arrays: Arrays) -> "Surrogate":
        """Fit `(n, d)` inputs and `(n, m)` outputs for each level or code."""
        from mfzoo.training.fit import fit  # here and below: a campaign is checked before torch is imported

        return fit(_named(arrays, self._schema), self._unfitted, seed=self._campaign.seed)

    def save(self, runs: Sequence[RunRecord], path: Path) -> "Surrogate":
        """Save the model, without any option that is the user's own code, and return it."""
        model = self.model(runs)
        model.save(path, without=[name for name, value in model.options.items() if _is_code(value)])
        return model

    def error(self, runs: Sequence[RunRecord]) -> float:
        """Return the worst output's expected RMSE within the bounds, over its runs' standard deviation.

        Noise counts, since a model may take for noise what it cannot follow. An output that has never varied
        gives NaN: it is still unknown.
        """
        model, (low, high) = self.model(runs), box_of(self._campaign)[1]
        x = low + (high - low) * latin_hypercube(_ERROR_POINTS, len(low), seed=0)
        y = model.data.levels[-1].y.cpu().numpy()
        std = np.where(np.ptp(y, axis=0) > 0, y.std(axis=0), np.nan)
        return float(np.max(model.expected_error(x, noise=True) / std))

    def meets_target(self, runs: Sequence[RunRecord]) -> bool:
        if self._campaign.target is None:
            return False
        return all(map(_has_enough, self._scored_models(runs))) and self.error(runs) <= self._campaign.target

    def suggest(self, runs: Sequence[RunRecord], levels: list[int], count: int) -> list[RunRecord]:
        """Return up to `count` runs at these levels, and none if no point is left."""
        model, pending = self.model(runs), [run for run in runs if run.pending]
        try:
            return self.ask(
                model,
                q=count,
                pending=[point for run in pending for point in self._points(run)],
                avoid=[next(self._points(run)) for run in runs if run.failure],
                levels=None if self._campaign.criterion == "chained" else levels,
            )
        except DataError:  # each one is finished, or next to a failed run
            return []

    def ask(self, model: "Surrogate", **request: Any) -> list[RunRecord]:
        """Return the suggestions as runs. Under the chained criterion, one run leads to the others."""
        from mfzoo.acquisition.suggestions import suggest

        campaign = self._campaign
        request |= {"goal": campaign.goal, "criterion": campaign.criterion, "seed": campaign.seed}
        found = suggest(model, box_of(campaign)[1], costs=self._costs, **request)
        size = len(self._costs) if campaign.criterion == "chained" else 1
        return [self._run(found[index : index + size]) for index in range(0, len(found), size)]

    def rehearse(self, runs: Sequence[RunRecord]) -> None:
        """Raise any error that the settings would cause once the starting design has been added to `runs`.

        It fits and suggests on made-up runs, so that a bad option shows before any simulator is paid for.
        """
        sizes = _starting_sizes(self._campaign, runs)
        with warnings.catch_warnings(action="ignore"):
            try:
                self.ask(self.fit(_made_up(self._campaign, sizes)))
            except FitError:
                pass  # the fault of these runs, which says nothing of the real ones
            except DataError:
                if max(sizes) <= _LARGEST:  # otherwise the real runs, being more, may be enough
                    raise

    @cached_property
    def _unfitted(self) -> "Surrogate":
        from mfzoo.models import NestedCodes, registry

        chosen, is_chain = self._campaign.model, bool(self._campaign.codes)
        model = registry.build(
            (NestedCodes() if is_chain else registry.DEFAULT) if chosen is None else chosen
        )
        if model.is_chain != is_chain:
            raise OptionError(
                f"The model {model.name} does not fit {self._schema.kind}. Choose another, or leave it out."
            )
        return model

    def _scored_models(self, runs: Sequence[RunRecord]) -> list["Surrogate"]:
        model: Any = self.model(runs)
        return list(model.codes) if self._campaign.codes else [model]

    def _run(self, found: Sequence[Any]) -> RunRecord:
        inputs, *then = (self._values(x, level) for x, level in found)
        return RunRecord(found[0].level, inputs, "suggestion", self._costs[found[0].level], tuple(then))

    def _values(self, x: np.ndarray, level: int) -> Values:
        return dict(zip(self._schema.simulators[level].inputs, x.tolist(), strict=True))

    def _points(self, run: RunRecord) -> Iterator[tuple[list[float], int]]:
        """Yield a run as `mfzoo.suggest` takes it, and then those that are to follow it."""
        for level, inputs in enumerate([run.inputs, *run.then], start=run.level):
            if set(names := self._schema.simulators[level].inputs) <= inputs.keys():
                yield ordered(inputs, names), level


def _arrays(runs: Sequence[RunRecord], schema: Schema) -> Arrays:
    levels = [at_level(succeeded(runs), level) for level in range(len(schema.simulators))]
    return [
        (
            np.array([ordered(r.inputs, inputs) for r in own]),
            np.array([ordered(r.outputs, outputs) for r in own]),
        )
        for own, (_, inputs, outputs) in zip(levels, schema.simulators, strict=True)
    ]


def _named(arrays: Arrays, schema: Schema) -> Dataset | list[Dataset]:
    """Return the runs as `read_table` would: one table of levels, or one for each code."""
    levels: list[tuple[Any, ...]] = [(x, y[:, 0] if y.shape[1] == 1 else y) for x, y in arrays]
    names, inputs, outputs = zip(*schema.simulators, strict=True)
    if schema.kind == "levels":
        return Dataset(levels, Names(inputs[0], outputs[0], names))
    return [
        Dataset([level], Names(*columns)) for level, *columns in zip(levels, inputs, outputs, strict=True)
    ]


def _has_enough(model: "Surrogate") -> bool:
    return model.data.levels[-1].size >= max(_FEWEST_FOR_TARGET, model.num_inputs + 2)


def _is_code(option: Any) -> bool:
    return any(map(_is_code, option)) if isinstance(option, list | tuple) else callable(option)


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


def _made_up(campaign: Campaign, sizes: list[int]) -> Arrays:
    """Return smooth outputs in [0, 1], at inputs within the bounds, or in [0, 1] if they are passed on."""
    rng, arrays = np.random.default_rng(0), []
    for size, (_, inputs, outputs) in zip(sizes, schema_of(campaign).simulators, strict=True):
        low, high = np.array([campaign.bounds.get(name, (0, 1)) for name in inputs]).T
        unit = rng.random((min(size, _LARGEST), len(inputs)))
        y = np.sin(unit @ rng.uniform(1, 2, (len(inputs), len(outputs)))) ** 2
        arrays.append((low + unit * (high - low), y))
    return arrays
