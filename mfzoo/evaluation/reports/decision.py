"""Which design is best, or how likely is a failure? With the Pareto front and a campaign's progress."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import torch
from botorch.utils.multi_objective.box_decompositions.dominated import DominatedPartitioning

from mfzoo.acquisition.outputs import CONFIDENCE
from mfzoo.acquisition.recommendation import Recommendation, recommend
from mfzoo.data.aim import Aim, checked_aim
from mfzoo.data.dataset import FIDELITY
from mfzoo.errors import DataError, MfzooWarning
from mfzoo.evaluation.metrics import Array, as_numpy
from mfzoo.evaluation.reliability import failure_probability
from mfzoo.evaluation.reports import drawing as draw
from mfzoo.evaluation.reports.next_runs import inputs_in_words, shown_inputs
from mfzoo.evaluation.reports.parts import Answer, Figure, Panel, Table, Tone
from mfzoo.evaluation.reports.subject import Subject
from mfzoo.wording import counted, number, percent

_QUESTION = "Which design is best?"
_DIGITS = 4
_WIDE = 3  # the ratio of an interval's ends, beyond which a failure probability is only roughly known


@dataclass
class Decision:
    """A report's goal, and what follows from it.

    Args:
        subject: of the report.
        problem: the arguments that `suggest` and `recommend` share, but for the model.
        distribution: of the inputs, for the goal `boundary`.
        journal: a campaign's runs, as `read_journal` returns them.
    """

    subject: Subject
    problem: dict[str, Any]
    distribution: Any
    journal: pd.DataFrame | None

    def __post_init__(self) -> None:
        model = self.subject.model
        self.outputs = model.output_names
        self.aim: Aim = checked_aim(self.problem["goal"], self.problem["constraints"], self.outputs)
        for name in (*self.outputs, "cost", FIDELITY):
            if self.journal is not None and self._column(name) not in self.journal:
                raise DataError(f"The journal has no column {name!r}, so it is not of this model's campaign.")

    @cached_property
    def designs(self) -> list[Recommendation]:
        with warnings.catch_warnings(action="ignore", category=MfzooWarning):  # the answer says it
            return recommend(self.subject.model, **self.problem) if self.aim.signs else []

    @cached_property
    def answer(self) -> Answer | None:
        if self.aim.kind == "boundary":
            return self._risk()
        if not self.designs:
            return None
        outside = any(bool(design.prediction.outside.any()) for design in self.designs)
        reasons = [
            "Outputs are predictions, with their 90% intervals. Confirm a design with an accurate run."
        ]
        if outside:
            reasons.append("One lies outside the region that the accurate runs cover.")
        tone: Tone = "caution" if outside else "neutral"
        if self.aim.limits and (likeliest := max(each.feasible for each in self.designs)) < CONFIDENCE - 0.01:
            verdict, tone = f"None is safely feasible; the likeliest has {percent(likeliest)}", "bad"
        elif self.aim.kind == "front":
            verdict = f"{counted(len(self.designs), 'design')} on the Pareto front"
        else:
            verdict = inputs_in_words(self.subject, self.designs[0].x)
        return Answer(_QUESTION, verdict, tone, reasons, table=self._table())

    def front(self) -> Panel | None:
        if self.aim.kind != "front":
            return None
        pairs = combinations(self.aim.signs, 2)
        views = {f"{self.outputs[b]} against {self.outputs[a]}": self._front(a, b) for a, b in pairs}
        caption = (
            "Designs in which one objective can be bettered only at another's expense, with 90% intervals."
        )
        return Panel("The Pareto front", caption, views)

    def progress(self) -> Panel | None:
        if self.journal is None or not self.aim.signs:
            return None
        y = self.journal[list(self.outputs)].to_numpy(float)
        cost = self.journal[self._column("cost")].cumsum().to_numpy()
        accurate = (self.journal[self._column(FIDELITY)] == self.subject.top).to_numpy() & ~np.isnan(y).any(1)
        if not (feasible := accurate & self._are_met(y)).any():
            return None
        signs, first = np.array(list(self.aim.signs.values())), next(iter(self.aim.signs))
        values, traces = y[feasible][:, list(self.aim.signs)] * signs, []
        if self.aim.kind == "front":
            name, best = "hypervolume of the accurate runs", _hypervolumes(values)
        else:
            name, best = self._title(first), np.maximum.accumulate(values[:, 0]) * signs
            traces = self._runs(cost[accurate], y[accurate, first], feasible[accurate])
        steps = np.append(cost[feasible], cost[-1]).repeat(2)[1:-1], best.repeat(2)
        figure = draw.figure(
            [*traces, draw.line(*steps, "best so far", draw.INK)],
            xaxis=draw.axis("cost", rangemode="tozero"),
            yaxis=draw.axis(name),
        )
        caption = "The best that feasible accurate runs had reached, against the cost of all runs until then."
        return Panel("The campaign's progress", caption, {name: figure})

    def _risk(self) -> Answer:
        with warnings.catch_warnings(record=True, action="always") as said:
            risk = failure_probability(
                self.subject.model, self.problem["constraints"], self._inputs(), seed=self.subject.seed
            )
        lower, upper = risk.interval(0.9)
        reasons = [f"With 90% it lies between {number(lower, 2)} and {number(upper, 2)}."]
        if self.distribution is None:
            reasons.append("No distribution was given, so all inputs within the bounds count equally.")
        reasons += [str(each.message) for each in said if each.category is MfzooWarning]
        tone: Tone = "caution" if upper > _WIDE * lower else "neutral"
        return Answer("How likely is it that a limit is broken?", number(risk.estimate, 2), tone, reasons)

    def _inputs(self) -> Any:
        """Return the distribution, or else points that fill the report's region."""
        if self.distribution is not None:
            return self.distribution
        box = self.subject.region.box
        return box.from_unit(box.sobol(2**15, np.random.default_rng(self.subject.seed)))

    def _table(self) -> Table:
        shown, rows = list({**self.aim.signs, **self.aim.limits}), []
        for design in self.designs:
            mean, lower, upper = (part[shown] for part in _statistics(design))
            cells = [
                "{} ({} to {})".format(*(number(value, _DIGITS) for value in each))
                for each in zip(mean, lower, upper, strict=True)
            ]
            rows.append([*shown_inputs(self.subject, design.x).values(), *cells, percent(design.feasible)])
        header = [*shown_inputs(self.subject, self.designs[0].x), *map(self._title, shown), "feasible"]
        certain = all(design.feasible == 1 for design in self.designs) and not self.aim.limits
        return Table(header[:-1], [row[:-1] for row in rows]) if certain else Table(header, rows)

    def _front(self, a: int, b: int) -> Figure:
        mean, lower, upper = np.array(list(map(_statistics, self.designs))).transpose(1, 2, 0)
        bars: dict[str, Any] = {
            f"error_{axis}": draw.whiskers(mean[at], lower[at], upper[at], draw.colour(0))
            for axis, at in (("x", a), ("y", b))
        }
        runs = self.subject.model.data.levels[-1]
        y = as_numpy(runs.y).reshape(runs.size, -1)
        traces = [
            *self._runs(y[:, a], y[:, b], self._are_met(y)),
            draw.dots(mean[a], mean[b], "predicted front", draw.colour(0), **bars),
        ]
        return draw.figure(traces, xaxis=draw.axis(self._title(a)), yaxis=draw.axis(self._title(b)))

    def _runs(self, x: Array, y: Array, feasible: Any) -> list[draw.Trace]:
        kinds = (("accurate runs", draw.BLUE, feasible), ("infeasible ones", draw.GREY, ~feasible))
        return [draw.dots(x[rows], y[rows], name, colour) for name, colour, rows in kinds if rows.any()]

    def _title(self, output: int) -> str:
        return self.subject.model.names.with_unit(self.outputs[output])

    def _are_met(self, y: Array) -> Any:
        return np.array([self.aim.is_met_by(row) for row in y.tolist()], bool)

    def _column(self, name: str) -> str:
        """Return a journal's column of facts, which has a leading `_` if the user has taken its name."""
        is_fact = name in ("cost", FIDELITY) and self.journal is not None
        return f"_{name}" if is_fact and f"_{name}" in self.journal else name  # type: ignore[operator]


def _statistics(design: Recommendation) -> list[Array]:
    return [as_numpy(part).ravel() for part in (design.prediction.mean, *design.prediction.interval(0.9))]


def _hypervolumes(values: Array) -> Array:
    """Return the hypervolume of the first 1, 2, ... of `(n, k)` objectives, as a share of that of all."""
    widths = np.ptp(values, axis=0)
    scaled = torch.tensor((values - values.min(0)) / np.where(widths > 0, widths, 1), device="cpu")
    reference = torch.full_like(scaled[0], -0.1)
    partitions = (DominatedPartitioning(reference, scaled[: n + 1]) for n in range(len(values)))
    volumes = np.array([float(each.compute_hypervolume()) for each in partitions])
    return volumes / volumes[-1]
