"""Slices: the prediction along each input in turn, with the others held at one point, and the runs nearby."""

from typing import Any, NamedTuple

import numpy as np

from mfzoo.evaluation.metrics import Array
from mfzoo.evaluation.reports.analysis import Analysis
from mfzoo.evaluation.reports.subject import Band, Subject, evenly

_MOST_INPUTS, _MOST_LABELS = 24, 4
_CANDIDATES = 20_000  # runs of a level among which the nearest are sought
_POINTS = {1: 201, 2: 81}  # along an input, by how many inputs share the page's width
_FEWEST_POINTS = 41


class Cut(NamedTuple):
    """The predictions along one input: the top level's, and the mean of each cheap one."""

    column: int
    values: Array
    top: Band
    cheap: dict[int, Array]


class NumberedRuns(NamedTuple):
    """Some of a level's runs: their places in it from 1, `(n, d)` inputs and `(n, m)` outputs."""

    numbers: Any
    x: Array
    y: Array


class Slicer:
    """Cuts through one output, along its most important inputs."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._subject, self._region = analysis, analysis.subject, analysis.subject.region
        self.columns = analysis.ranking[:_MOST_INPUTS]
        levels = [self._subject.top, *reversed(self._subject.cheap_levels)]
        self.runs = {level: _runs(self._subject, level) for level in levels}

    def centre(self) -> Array:
        """Return the middle of the region, with the first label of each category."""
        region = self._region
        return region.from_unit(np.array([0.5 * (i not in region.labels) for i in range(len(region.names))]))

    def points(self) -> dict[str, Array]:
        """Return the points worth a slice: the centre, the extreme runs, and the centre with other labels."""
        analysis, region, points = self._analysis, self._region, {"the centre": self.centre()}
        if len(self.columns) == 1:
            return points
        (_, x, y), kind = self.runs[self._subject.top], "run"
        if len(x) < 2:
            x, y, kind = analysis.shared.points, analysis.shared.band.mean, "prediction"
        y = y[:, analysis.output]
        points |= {f"the highest {kind}": x[np.nanargmax(y)], f"the lowest {kind}": x[np.nanargmin(y)]}
        for column in [column for column in self.columns if column in region.labels][:1]:
            values = region.along(column)[1 : _MOST_LABELS + 1]
            for value, point in zip(values, _moved(self.centre(), column, values), strict=True):
                points[f"the centre, with {region.names[column]} = {region.show(column, value)}"] = point
        return points

    def cuts(self, point: Array) -> list[Cut]:
        subject, count = self._subject, _POINTS.get(len(self.columns), _FEWEST_POINTS)
        along = {column: self._region.along(column, count) for column in self.columns}
        x = np.concatenate([_moved(point, column, values) for column, values in along.items()])
        owners = np.concatenate([np.full(len(values), column) for column, values in along.items()])
        top, cheap = subject.band(x), {level: subject.mean(x, level) for level in subject.cheap_levels}

        def cut(column: int) -> Cut:
            rows = owners == column
            means = {level: mean[rows] for level, mean in cheap.items()}
            return Cut(column, along[column], Band(*(part[rows] for part in top)), means)

        return list(map(cut, self.columns))

    def nearest(self, point: Array, column: int, level: int, count: int) -> tuple[NumberedRuns, Array]:
        """Return the runs nearest to a cut, and their distances, in which an input counts as it matters."""
        runs = self.runs[level]
        weights = np.where(np.arange(len(point)) == column, 0, self._analysis.indices.total.median)
        distances = np.sqrt(self._region.gaps(runs.x, point) ** 2 @ weights)
        shuffled = np.random.default_rng(0).permutation(len(distances))  # so that ties are spread out
        rows = shuffled[distances[shuffled].argsort(kind="stable")[:count]]
        return NumberedRuns(*(part[rows] for part in runs)), distances[rows]


def _moved(point: Array, column: int, values: Array) -> Array:
    return np.where(np.arange(len(point)) == column, values[:, None], point)


def _runs(subject: Subject, level: int) -> NumberedRuns:
    if subject.is_chain:
        return _whole_runs(subject)
    rows = evenly(subject.model.data.levels[level].size, _CANDIDATES)
    return NumberedRuns(rows + 1, *subject.runs(level, rows))


def _whole_runs(chain: Subject) -> NumberedRuns:
    """Return the last code's runs that were fed by runs of all codes before it, in the chain's inputs."""
    x, y = chain.runs(0)
    for code in range(1, chain.top + 1):
        (z, result), passed = chain.runs(code), y.shape[1]
        sources = {tuple(values): row for row, values in enumerate(y)}
        fed_by = np.array([sources.get(tuple(values), -1) for values in z[:, :passed]])
        rows = np.flatnonzero(fed_by >= 0)
        x, y = np.c_[x[fed_by[rows]], z[rows, passed:]], result[rows]
    return NumberedRuns(rows + 1, x, y)
