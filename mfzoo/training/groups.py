"""`mfzoo.fit_groups`."""

import warnings
from collections.abc import Hashable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from mfzoo.data.checks import checked_seed
from mfzoo.errors import DataError, MfzooWarning
from mfzoo.models import registry
from mfzoo.parallel.calls import Failure
from mfzoo.parallel.workers import Workers, open_workers
from mfzoo.surrogate.base import Surrogate
from mfzoo.training.fit import fit
from mfzoo.training.progress import progress

Key = TypeVar("Key", bound=Hashable)


class Groups(NamedTuple, Generic[Key]):
    """The model of each group that was fitted, and the cause for each that was not, in the order given."""

    models: dict[Key, Surrogate]
    failures: dict[Key, str]


def fit_groups(
    groups: Mapping[Key, Any],
    model: str | Surrogate = registry.DEFAULT,
    *,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    executor: Executor | None = None,
    **options: Any,
) -> Groups[Key]:
    """Fit a model to each group of runs, as `mfzoo.fit` would. A group that fails leaves the others whole.

    Args:
        groups: each group's levels or table, by its name. Groups may differ in size.
        model: a name from the zoo, or an instance.
        seed: of every group's fit, so that a model does not depend on the other groups.
        workers: the most fits at once. By default, as many as the cores and the amount of work justify.
        scheduler: the address of a Dask scheduler, whose workers then do the fits.
        executor: any other place to do them. It is left open.
        options: of the model.

    Returns:
        `models`, by the name of their group, and `failures`, with the cause for each group that has no model.

    Raises:
        DataError: if `groups` is no mapping of runs.
        OptionError: if the model or one of its options is unknown.

    Example:
        >>> models, failures = mfzoo.fit_groups({"nose": levels, "tail": levels[1:]}, "ar1", workers=1)
    """
    with open_workers(workers, scheduler, executor) as pool:
        ended = dict(fit_each(groups, pool, model, seed=seed, **options))
    in_order = {key: ended[key] for key in groups}
    models = {key: each for key, each in in_order.items() if not isinstance(each, Failure)}
    failures = {key: each.reason for key, each in in_order.items() if isinstance(each, Failure)}
    if failures:
        key, reason = next(iter(failures.items()))
        message = (
            f"{len(failures)} of {len(groups)} groups failed; see `failures`. The first, {key!r}: {reason}"
        )
        warnings.warn(message, MfzooWarning, stacklevel=2)
    return Groups(models, failures)


def fit_each(
    groups: Mapping[Key, Any], workers: Workers, model: str | Surrogate, *, seed: int = 0, **options: Any
) -> Iterator[tuple[Key, Surrogate | Failure]]:
    """Yield each group's name with its model, or with why it has none, as soon as its fit ends."""
    if not isinstance(groups, Mapping):
        raise DataError(
            f"The groups must be a mapping from each one's name to its levels, not a {type(groups).__name__}."
        )
    registry.build(model, **options)  # a mistake that all groups share is an error, and no failure of each
    task = partial(_fit, model=model, seed=checked_seed(seed), **options)
    with progress(len(groups)) as show:
        show("the groups")
        for done, ((key, _), result) in enumerate(workers.each(task, groups.items()), 1):
            yield key, result
            if done < len(groups):
                show("the groups")


def _fit(group: tuple[Any, Any], **settings: Any) -> Surrogate:
    return fit(group[1], **settings)
