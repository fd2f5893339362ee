"""All that the report works out about a model, each part once and only when it is asked for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.stats import qmc

from mfzoo.data.dataset import Dataset
from mfzoo.evaluation.metrics import Array, as_numpy
from mfzoo.evaluation.region import as_points
from mfzoo.evaluation.reports.checks import Check, fitted, left_out
from mfzoo.evaluation.reports.subject import Band, Subject, evenly, refit
from mfzoo.evaluation.sobol import SobolIndices, sobol_indices
from mfzoo.models.auto.findings import BASELINE
from mfzoo.wording import number

_REGION_POINTS = 256
_COMPARED_TIMES = 16  # of a curve, at each of which the top level alone gets a GP of its own


@dataclass(frozen=True)
class Shared:
    """What is worked out for all outputs together."""

    subject: Subject

    @cached_property
    def left_out(self) -> list[Check]:
        """The top level's check, or that of each code of a chain."""
        subject = self.subject
        if subject.is_chain:
            return [left_out(code, subject.level_name(index)) for index, code in enumerate(subject.codes)]
        return [left_out(subject, subject.level_name(subject.top))]

    @cached_property
    def cheap(self) -> list[Check]:
        subject = self.subject
        if subject.times is not None or subject.model.names.tuning:  # those runs are at other values of it
            return []
        return [fitted(subject, level) for level in subject.cheap_levels]

    @cached_property
    def compared(self) -> Any:
        """The columns at which the model is compared with the top level alone."""
        count = len(self.subject.kept)
        return np.arange(count) if self.subject.times is None else evenly(count, _COMPARED_TIMES)

    @cached_property
    def alone(self) -> Subject:
        """A model of the top level's runs alone: kriging, or for `auto` its own kind."""
        subject, top = self.subject, self.subject.model.data.levels[-1]
        runs = top.select(outputs=subject.kept[self.compared])
        gradients = None if runs.gradients is None else [runs.gradients[..., : top.x.shape[-1]]]
        names = replace(subject.model.names, outputs=(), levels=(), curve=(), tuning=(), rows=())
        table = Dataset([runs[:3]], names, gradients=gradients)
        return Subject(refit(table, seed=subject.seed, **subject.model.baseline()))

    @cached_property
    def single_fidelity(self) -> Check:
        return left_out(self.alone, self.alone.model.name)

    @cached_property
    def mean_alone(self) -> Array:
        return self.alone.mean(self.points)

    @cached_property
    def expected_errors(self) -> Array:
        """The RMSE to expect over the region, for each column."""
        whole = self.subject.bounds is None
        return self.expected_errors_at(None if whole else as_points(self.subject.model, self.points))

    def expected_errors_at(self, x: Any) -> Array:
        return as_numpy(self.subject.model.expected_error(x)).reshape(-1)[self.subject.kept]

    @cached_property
    def indices(self) -> SobolIndices:
        subject = self.subject
        samples = 50 if subject.is_chain else 100  # each of a chain's needs a factorisation of its own
        return sobol_indices(subject.model, subject.bounds, samples=samples, seed=subject.seed)

    @cached_property
    def points(self) -> Array:
        """Space-filling points in the region."""
        region = self.subject.region
        return region.from_unit(qmc.Sobol(len(region.names), rng=self.subject.seed).random(_REGION_POINTS))

    @cached_property
    def outside(self) -> float:
        """The share of those points at which the model extrapolates."""
        model = self.subject.model
        return float(model.outside_runs(as_points(model, self.points), self.subject.top).double().mean())

    @cached_property
    def band(self) -> Band:
        """The prediction at those points."""
        return self.subject.band(self.points)


class Analysis:
    """What concerns one output. A curve is one output, with a column for each time."""

    def __init__(self, shared: Shared, output: int) -> None:
        self.shared, self.subject, self.output = shared, shared.subject, output
        self.name = self.subject.outputs[output]
        self.title = self.subject.model.names.with_unit(self.name)
        self.columns = slice(output, output + 1) if self.subject.times is None else slice(None)
        self._errors_away: dict[tuple[int, ...], tuple[Array, Any]] = {}

    @property
    def findings(self) -> list[str]:
        """What the fit found, less what concerns other outputs alone, and what the answers say."""
        others = tuple(f"{name}: " for name in self.subject.outputs if name != self.name)
        summary, several = self.subject.summary, len(self.subject.cheap_levels) > 1
        own = (finding for finding in summary.findings if not finding.startswith(others))
        return [finding for finding in own if several or BASELINE not in finding] + summary._cautions()

    def with_unit(self, value: float, digits: int = 2) -> str:
        """Return a value of the output, with its unit."""
        return number(value, digits) + self.subject.model.names.unit_after(self.name)

    @cached_property
    def check(self) -> Check:
        """Leave-one-out at the top level, or of a chain's last code."""
        return self.shared.left_out[-1].of(self.columns, self.name)

    @cached_property
    def checks(self) -> list[Check]:
        """That check, and then one for each value that a chain's codes pass on."""
        earlier = zip(self.shared.left_out[:-1], self.subject.codes, strict=False)
        passed = [check.of([i], name) for check, code in earlier for i, name in enumerate(code.outputs)]
        return [self.check, *passed]

    @cached_property
    def screened(self) -> list[Check]:
        """All checks in which to look for suspicious runs, those of the cheap levels last."""
        cheap = (check.of(self.columns, self.name) for check in reversed(self.shared.cheap))
        return self.checks + [check for check in cheap if len(check)]

    @cached_property
    def comparison(self) -> tuple[Check, Check]:
        """Leave-one-out with the cheap runs and without them, on the same values."""
        with_cheap = self.shared.left_out[-1].of(self.shared.compared[self.columns], self.name)
        return with_cheap, self.shared.single_fidelity.of(self.columns, self.name)

    def expected_error(self, suspicious: list[int]) -> float:
        return float(np.sqrt((self._away_from(suspicious)[0][self.columns] ** 2).mean()))

    def region_comparison(self, suspicious: list[int]) -> tuple[float, float]:
        """Return the RMSE to expect with the cheap runs and without, both under this model's posterior."""
        shared, (errors, kept) = self.shared, self._away_from(suspicious)
        changes = (shared.band.mean[:, shared.compared] - shared.mean_alone)[kept][:, self.columns]
        with_cheap = (errors[shared.compared][self.columns] ** 2).mean()
        return float(with_cheap**0.5), float((with_cheap + (changes**2).mean()) ** 0.5)

    def _away_from(self, suspicious: list[int]) -> tuple[Array, Any]:
        """Return the expected errors, less the points nearest to these rows of `check`, and those kept."""
        if (rows := tuple(suspicious)) not in self._errors_away:
            self._errors_away[rows] = self._errors_away_from(suspicious)
        return self._errors_away[rows]

    def _errors_away_from(self, suspicious: list[int]) -> tuple[Array, Any]:
        shared, region = self.shared, self.subject.region
        if not suspicious:
            return shared.expected_errors, slice(None)
        nearest = [(region.gaps(self.check.x, point) ** 2).sum(1).argmin() for point in shared.points]
        near = np.isin(nearest, suspicious)
        kept = ~near | near.all()
        return shared.expected_errors_at(as_points(self.subject.model, shared.points[kept])), kept

    @cached_property
    def indices(self) -> SobolIndices:
        """The Sobol indices, with `(samples, d)` shares."""
        indices = self.shared.indices
        return indices.pooled(self.columns) if indices.variance.ndim > 2 else indices

    @cached_property
    def ranking(self) -> list[int]:
        """The inputs that vary, the most important first."""
        total = self.indices.total.median
        return sorted(self.subject.region.varying, key=lambda column: -total[column])

    @cached_property
    def half_widths(self) -> Array:
        """Half the width of the 90% interval, without noise, at each of the region's points."""
        _, lower, upper = self.shared.band
        return np.sqrt(((upper - lower)[:, self.columns] ** 2).mean(1)) / 2
