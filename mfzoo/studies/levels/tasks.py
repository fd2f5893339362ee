"""Some repetitions of one model on one case, fitted as one batch."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from mfzoo.data.designs import Array
from mfzoo.errors import FitError
from mfzoo.evaluation.markup import csv_lines
from mfzoo.models import Surrogate
from mfzoo.parallel.calls import Failure
from mfzoo.studies.config import Entrant
from mfzoo.studies.contract import SummaryEntry, Task, TaskOutput
from mfzoo.studies.levels.cases import Case
from mfzoo.studies.levels.config import LevelStudy
from mfzoo.studies.levels.scores import scores
from mfzoo.studies.levels.sources import Draw
from mfzoo.training.fit import fit

# A batch saves overhead on small fits only, and an interruption loses the batch in hand.
_MOST_FITS, _MOST_COVARIANCES, _MOST_POINTS = 25, 400_000, 250_000


class LevelTask(Task[Entrant, Case]):
    """The task with the first repetition also gives a file of its predictions on the case's slices."""

    def perform(self) -> TaskOutput:
        """If the batch fails its repetitions are fitted alone, and one that fails alone says why."""
        try:
            return self._as_batch()
        except Exception as error:  # whatever a model or the user's own kernel raises is a result
            if len(self.repetitions) == 1:
                return TaskOutput(self.blank_rows(Failure.of(error).reason))
        alone = [replace(self, repetitions=(each,)).perform() for each in self.repetitions]
        return TaskOutput([output.rows[0] for output in alone], alone[0].files)

    def _as_batch(self) -> TaskOutput:
        (case,) = self.cases
        seed, interval, hyperparameters = self.method
        draws = _stacked([case.draw(seed, repetition) for repetition in self.repetitions])
        model = fit(draws.levels, self.model.name, seed=seed, **self.model.options)
        columns = scores(model, draws, interval) | _hyperparameters(model, hyperparameters)
        if not np.isfinite([columns["rmse"], columns["piw"]]).all():
            raise FitError("The predictions are not finite.")
        rows = [
            row | {name: float(values[index]) for name, values in columns.items()}
            for index, row in enumerate(self.blank_rows())
        ]
        if case.slices and self.repetitions[0] == 0:
            return TaskOutput(rows, {case.slices_path(self.model.label): _on_slices(model, case, interval)})
        return TaskOutput(rows)


def level_tasks(study: LevelStudy) -> Iterator[LevelTask]:
    repetitions = tuple(range(study.repetitions))
    for case in study.cases:
        size = _batch_size(case)
        for model, first in product(study.models, repetitions[::size]):
            yield LevelTask(model, (case,), repetitions[first : first + size], study.method)


def _batch_size(case: Case) -> int:
    points = len(case.draw(0, 0).X) + sum(len(each.points) for each in case.slices)
    return max(1, min(_MOST_FITS, _MOST_COVARIANCES // sum(case.design.sizes) ** 2, _MOST_POINTS // points))


def _stacked(draws: Sequence[Draw]) -> Draw:
    levels, *tests = zip(*draws, strict=True)
    stacked = [tuple(map(np.stack, zip(*level, strict=True))) for level in zip(*levels, strict=True)]
    return Draw(stacked, *(np.stack(part) for part in tests if part[0] is not None))


def _hyperparameters(model: Surrogate, entries: Sequence[SummaryEntry]) -> dict[str, Array]:
    """Return those of the entries that this model's summary has, as one number for each fit."""
    levels = model.summary().levels if entries else {}
    found = {
        entry.column: levels.get(max(levels) if entry.level is None else entry.level, {}).get(entry.name)
        for entry in entries
    }
    fits = model.batch_shape[0]
    return {name: each.ravel() for name, each in found.items() if each is not None and each.size == fits}


def _on_slices(model: Surrogate, case: Case, interval: float) -> str:
    """Return the first fit's predictions as CSV, at the points of one slice after another."""
    prediction = model.predict(np.concatenate([each.points for each in case.slices]))
    values = np.stack([prediction.mean, prediction.std, *prediction.interval(interval)], -1)[0].tolist()
    places = [[each.title, *point] for each in case.slices for point in each.points.tolist()]
    header = ["slice", *case.source.names.inputs, "mean", "std", "lower", "upper"]
    return csv_lines([header, *(place + numbers for place, numbers in zip(places, values, strict=True))])
