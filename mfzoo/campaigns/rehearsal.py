"""A first fit and suggestion on made-up runs, so that a bad option shows before any simulator is paid for."""

import warnings
from collections.abc import Sequence

import numpy as np

from mfzoo.campaigns.adviser import Adviser, Arrays
from mfzoo.campaigns.campaign import Campaign, schema_of, simulators_of
from mfzoo.campaigns.records import RunRecord, at_level, succeeded
from mfzoo.campaigns.starting import FEWEST
from mfzoo.errors import DataError, FitError, OptionError

_LARGEST = 64  # made-up runs at a level


def rehearse(campaign: Campaign, adviser: Adviser, runs: Sequence[RunRecord]) -> None:
    """Raise any error that the settings would cause once the starting design has been added to `runs`."""
    sizes = _sizes(campaign, runs)
    with warnings.catch_warnings(action="ignore"):
        try:
            adviser.ask(adviser.fit(_made_up(campaign, sizes)))
        except FitError:
            pass  # the fault of these runs, which says nothing of the real ones
        except DataError:
            if max(sizes) <= _LARGEST:  # otherwise the real runs, being more, may be enough
                raise


def _sizes(campaign: Campaign, runs: Sequence[RunRecord]) -> list[int]:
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
