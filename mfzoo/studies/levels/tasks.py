"""The unit of work: some repetitions of one model on one case, as a pure function that can be pickled."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, product
from typing import Any, NamedTuple

import numpy as np

from mfzoo.data.designs import Array
from mfzoo.errors import FitError
from mfzoo.models import Surrogate
from mfzoo.parallel.calls import Failure
from mfzoo.studies.levels.cases import Case
from mfzoo.studies.levels.config import Entrant, Method, Study, SummaryFigure
from mfzoo.studies.levels.scores import scores
from mfzoo.studies.levels.sources import Draw
from mfzoo.training.fit import fit

Row = dict[str, Any]

# A batch saves overhead on small fits only, and an interruption loses the batch in hand.
_MOST_FITS, _MOST_COVARIANCES, _MOST_POINTS = 25, 400_000, 250_000


@dataclass(frozen=True)
class Task:
    """Repetitions that are fitted as one batch."""

    case: Case
    entrant: Entrant
    repetitions: tuple[int, ...]
    method: Method

    def row(self, repetition: int, failure: str = "") -> Row:
        """Return a row of results with no numbers yet."""
        fit = {"model": self.entrant.label, "repetition": repetition, "failure": failure}
        return self.case.key._asdict() | fit


class Outcome(NamedTuple):
    """A row for each repetition, and the first repetition's predictions on the case's slices.

    Attributes:
        slices: `(q, 4)` the mean, standard deviation and interval, at the points of one slice after another.
    """

    rows: list[Row]
    slices: Array | None = None


def plan(study: Study, done: Collection[tuple[Any, ...]]) -> Iterator[Task]:
    """Yield the tasks for all fits but those `done`, each given as `(*case.key, model, repetition)`."""
    sizes = {case.key: _batch_size(case) for case in study.cases}
    for case, entrant in product(study.cases, study.models):
        left = [each for each in range(study.repetitions) if (*case.key, entrant.label, each) not in done]
        for _, batch in groupby(left, key=lambda each: each // sizes[case.key]):
            yield Task(case, entrant, tuple(batch), study.method)


def perform(task: Task) -> Outcome:
    """Fit and score. If a batch fails its members are fitted alone, and one that fails alone says why."""
    try:
        return _perform(task)
    except Exception as error:  # whatever a model or the user's own kernel raises is a result
        if len(task.repetitions) == 1:
            return Outcome([task.row(task.repetitions[0], Failure.of(error).reason)])
    alone = [perform(replace(task, repetitions=(each,))) for each in task.repetitions]
    return Outcome([outcome.rows[0] for outcome in alone], alone[0].slices)


def _batch_size(case: Case) -> int:
    points = len(case.draw(0, 0).X) + sum(len(each.points) for each in case.slices)
    return max(1, min(_MOST_FITS, _MOST_COVARIANCES // sum(case.design.sizes) ** 2, _MOST_POINTS // points))


def _perform(task: Task) -> Outcome:
    (seed, interval, figures), entrant = task.method, task.entrant
    draws = _stacked([task.case.draw(seed, repetition) for repetition in task.repetitions])
    model = fit(draws.levels, entrant.name, seed=seed, **entrant.options)
    columns = scores(model, draws, interval) | _figures(model, figures)
    if not np.isfinite([columns["rmse"], columns["piw"]]).all():
        raise FitError("The predictions are not finite.")
    rows = [
        task.row(repetition) | {name: float(values[member]) for name, values in columns.items()}
        for member, repetition in enumerate(task.repetitions)
    ]
    return Outcome(rows, _on_slices(model, task) if task.case.slices and task.repetitions[0] == 0 else None)


def _stacked(draws: Sequence[Draw]) -> Draw:
    levels, *tests = zip(*draws, strict=True)
    stacked = [tuple(map(np.stack, zip(*level, strict=True))) for level in zip(*levels, strict=True)]
    return Draw(stacked, *(np.stack(part) for part in tests if part[0] is not None))


def _figures(model: Surrogate, figures: Sequence[SummaryFigure]) -> dict[str, Array]:
    """Return those figures that this model's summary has, as one number for each fit."""
    levels = model.summary().levels if figures else {}
    found = {
        figure.column: levels.get(max(levels) if figure.level is None else figure.level, {}).get(figure.name)
        for figure in figures
    }
    fits = model.batch_shape[0]
    return {name: each.ravel() for name, each in found.items() if each is not None and each.size == fits}


def _on_slices(model: Surrogate, task: Task) -> Array:
    prediction = model.predict(np.concatenate([each.points for each in task.case.slices]))
    return np.stack([prediction.mean, prediction.std, *prediction.interval(task.method.interval)], -1)[0]
