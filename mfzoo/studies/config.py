"""The keys of a study's file that the kinds share."""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

from mfzoo.config.models import build_model
from mfzoo.config.section import Section
from mfzoo.data.checks import Keys, entries, expect, mapping, probability, text, whole
from mfzoo.errors import OptionError
from mfzoo.studies.contract import Method, SummaryEntry

# The last two say where the study runs, and are read by `run_study`.
_COMMON_KEYS = ("models", "repetitions", "seed", "out", "workers", "scheduler")
TEST_POINTS = 1000


class StudyKeys(Keys):
    """A study's file: the keys that are one kind's `own`, and those that all have."""

    def __init__(self, values: Any, *own: str) -> None:
        super().__init__(values, (*own, *_COMMON_KEYS))

    def repetitions(self) -> int:
        return self.get("repetitions", whole(1), 10)

    def method(self) -> Method:
        """Return the method, with the defaults of `interval` and `figures` for a kind that lacks them."""
        hyperparameters = self.get("figures", entries(_summary_entry), ())
        return Method(self.get("seed", whole(0), 0), self.get("interval", probability, 0.9), hyperparameters)


class Entrant(NamedTuple):
    """A model of the study: what to call it, the arguments of `mfzoo.fit`, and those as they were written."""

    label: str
    name: str
    options: dict[str, Any]
    definition: dict[str, Any]


def model_options(name: str, given: dict[str, Any]) -> dict[str, Any]:
    """Return all the options of a model of the zoo, with those `given` read as `mfzoo fit` reads them."""
    return build_model(Section("model", given, [], name)).options


def read_entrant(
    value: Any, complete: Callable[[str, dict[str, Any]], dict[str, Any]] = model_options
) -> Entrant:
    given = {"name": value} if isinstance(value, str) else mapping(value)
    keys, options = Keys(given, given), {key: given[key] for key in given if key not in ("name", "label")}
    name = keys.require("name", text)
    return Entrant(keys.get("label", text, name), name, complete(name, options), {"name": name} | options)


def _summary_entry(value: Any) -> SummaryEntry:
    keys = Keys({"name": value} if isinstance(value, str) else value, ("name", "level"))
    return SummaryEntry(keys.require("name", text), keys.get("level", whole(0), None))


def swept(keys: Keys, allowed: tuple[str, ...]) -> list[Keys]:
    """Return the entry once for each combination of the values in its `sweep`."""
    sweep: dict[str, Any] = keys.get("sweep", lambda values: Keys(values, allowed).values, {})
    for key, choices in sweep.items():
        expect(
            isinstance(choices, list) and bool(choices), f"a list of values to sweep `{key}` over", choices
        )
        if key in keys.values:
            raise OptionError(f"`{key}` is both set and swept. Keep one of the two.")
    merged = [keys.values | dict(zip(sweep, choice, strict=True)) for choice in product(*sweep.values())]
    return [Keys(values, values) for values in merged]
