"""`Report`."""

import os
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mfzoo.acquisition.request import Run, as_costs
from mfzoo.data.aim import Constraints, GoalArgument
from mfzoo.data.checks import checked_seed, index_of
from mfzoo.data.files import write_atomically
from mfzoo.errors import OptionError, unknown
from mfzoo.evaluation.reports import answers, check_plots, curve_plots, page, sobol_plots
from mfzoo.evaluation.reports.analysis import Analysis, Shared
from mfzoo.evaluation.reports.decision import Decision
from mfzoo.evaluation.reports.level_plots import levels
from mfzoo.evaluation.reports.next_runs import next_runs
from mfzoo.evaluation.reports.parts import Answer, Panel
from mfzoo.evaluation.reports.slice_plots import slices
from mfzoo.evaluation.reports.subject import Subject, batch_member
from mfzoo.evaluation.reports.trust import trust
from mfzoo.models import Surrogate
from mfzoo.wording import counted, listed

if TYPE_CHECKING:
    from pandas import DataFrame
    from plotly.graph_objects import Figure

MOST_OUTPUTS = 8  # on a page, unless they are asked for


class Report:
    """A fitted model's answers to four questions, the plots behind them, and one HTML page with them all.

    Each part is worked out when it is first needed.

    Args:
        model: fitted.
        bounds: of the slices, the Sobol indices and the next runs, as in `suggest`; by default the runs' own.
        costs: of one run at each level, lowest first, for the next runs.
        q: how many runs to suggest.
        goal: of those runs, as in `suggest`. With objectives the page also has the recommended design or the
            Pareto front, and for `boundary` the probability of failure.
        constraints: the `(lower, upper)` limits of outputs, by name or index.
        candidates: `(k, d)` inputs to choose among.
        pending: runs under way, as `(x, level)` pairs.
        avoid: runs that failed, in the same form.
        distribution: of the inputs, for `explore` and `boundary`, as in `suggest`.
        journal: the runs of the model's campaign, from `read_journal`, for its progress against cost.
        integer: the names or indices of the inputs that take whole values only in those runs.
        member: the index of the one to report on, if the model is a batch; by default the first.
        seed: the same seed gives the same report.

    Raises:
        OptionError: if the model is not fitted, or `member` is not one of its batch.

    Example:
        >>> Report(model, costs=[1, 10]).save("report.html")
    """

    def __init__(
        self,
        model: Surrogate,
        bounds: Any = None,
        *,
        costs: Any = None,
        q: int = 4,
        goal: GoalArgument = "explore",
        constraints: Constraints | None = None,
        candidates: Any = None,
        pending: Iterable[Any] = (),
        avoid: Iterable[Any] = (),
        distribution: Any = None,
        journal: "DataFrame | None" = None,
        integer: Sequence[int | str] | None = None,
        member: int | Sequence[int] | None = None,
        seed: int = 0,
    ) -> None:
        if not isinstance(model, Surrogate) or not model.fitted:
            raise OptionError("A report needs a fitted model: one that mfzoo.fit or mfzoo.load returned.")
        as_costs(costs, model)
        self._batch_size, self._member = model.batch_shape.numel(), _member(member, tuple(model.batch_shape))
        single = batch_member(model, self._member) if self._member else model
        self._subject = subject = Subject(single, bounds, checked_seed(seed))
        problem = {
            "bounds": bounds,
            "goal": goal,
            "constraints": constraints,
            "candidates": candidates,
            "avoid": list(avoid),
            "integer": integer,
            "seed": seed,
        }
        self._decision = decision = Decision(subject, problem, distribution, journal)
        runs = {"costs": costs, "q": q, "pending": list(pending), "distribution": distribution}
        self._suggest = partial(next_runs, subject, decision.aim.kind, **problem, **runs)
        shared = Shared(subject)
        self._analyses = [Analysis(shared, output) for output in range(len(subject.outputs))]
        self._plots: dict[str, Callable[[Analysis], Panel | None]] = {
            "front": lambda _: decision.front(),
            "progress": lambda _: decision.progress(),
            "overview": partial(check_plots.overview, whole=model),
            "curves": curve_plots.curves,
            "q2": curve_plots.q2,
            "leave-one-out": check_plots.leave_one_out,
            "calibration": check_plots.calibration,
            "suspicious": check_plots.suspicious,
            "levels": levels,
            "slices": slices,
            "sobol": sobol_plots.sobol,
            "sobol-by-time": sobol_plots.sobol_by_time,
        }

    def answers(self, output: int | str = 0) -> list[Answer]:
        """Return the four answers: on trust, the cheap runs, the inputs and the next runs.

        Args:
            output: the name or index of the one that they are about.

        Returns:
            The answers, each with a `question`, a `verdict`, a `tone` and `reasons`.

        Example:
            >>> verdicts = [answer.verdict for answer in Report(model).answers()]
        """
        analysis = self._analysis(output)
        upcoming, runs = self._next_runs  # early, so that wrong arguments fail first
        first = trust(analysis)
        trusted = first.tone in ("good", "caution")
        return [first, answers.cheap_runs(analysis, runs), answers.inputs(analysis, trusted), upcoming]

    def decision(self) -> Answer | None:
        """Return the answer that the goal adds: the best design, the front, or the probability of failure.

        Returns:
            An answer like the others, or `None` for the goal `explore`.

        Example:
            >>> best = Report(model, goal="minimize").decision().verdict
        """
        return self._decision.answer

    def plot(self, name: str, output: int | str = 0, view: int | str = 0) -> "Figure":
        """Return one of the page's plots as a plotly figure.

        Args:
            name: leave-one-out, calibration, suspicious, levels, slices or sobol; for curves also curves, q2
                and sobol-by-time; for a batch or over four outputs, overview; with several objectives, front;
                with a journal, progress.
            output: its name or index.
            view: the name or index of an entry in the plot's menu, such as the point that slices go through.

        Returns:
            A new `plotly.graph_objects.Figure`.

        Raises:
            OptionError: if the plot, the output or the view is unknown, or does not apply to this model.

        Example:
            >>> figure = Report(model).plot("leave-one-out")
        """
        from plotly.graph_objects import Figure

        if name not in self._plots:
            raise OptionError(unknown("plot", name, self._plots))
        if (panel := self._plots[name](self._analysis(output))) is None:
            raise OptionError(f"The plot {name!r} does not apply to this model, so its page has none.")
        figure = list(panel.views.values())[index_of("view", view, list(panel.views))]
        return Figure(figure["data"], figure["layout"] | {"template": "none"})

    def html(self, outputs: Sequence[int | str] | None = None, title: str | None = None) -> str:
        """Return the page, which needs no other file and no network.

        Args:
            outputs: the names or indices of those to report on; by default the first eight.
            title: by default the outputs' names.

        Returns:
            The HTML text.

        Example:
            >>> page = Report(model).html(title="Wing drag")
        """
        wanted = [outputs] if isinstance(outputs, int | str) else outputs
        chosen = list(map(self._analysis, wanted)) if wanted else self._analyses[:MOST_OUTPUTS]
        chapters = [
            page.Chapter(
                each.name,
                [*self.answers(each.output), *filter(None, [self.decision()])],
                each.findings,
                self._panels(each),
            )
            for each in chosen
        ]
        title = title or f"A model of {listed([each.name for each in chosen])}"
        return page.render(title, self._facts(len(chosen)), chapters, self._subject.summary)

    def save(
        self,
        path: str | os.PathLike[str],
        outputs: Sequence[int | str] | None = None,
        title: str | None = None,
    ) -> None:
        """Write the page to a file.

        Args:
            path: of the file, which is replaced if it exists.
            outputs: as for `html`.
            title: as for `html`.

        Example:
            >>> Report(model).save("report.html")
        """
        write_atomically(path, self.html(outputs, title))

    @cached_property
    def _next_runs(self) -> tuple[Answer, list[Run]]:
        return self._suggest()

    def _analysis(self, output: int | str) -> Analysis:
        return self._analyses[index_of("output", output, self._subject.outputs)]

    def _panels(self, analysis: Analysis) -> dict[str, Panel]:
        return {name: panel for name, plot in self._plots.items() if (panel := plot(analysis))}

    def _facts(self, shown: int) -> list[str]:
        subject, model = self._subject, self._subject.model
        facts = [f"model {model.name}", counted(model.num_inputs, "input")]
        for level, runs in enumerate(model.data.levels):
            facts.append(counted(runs.size, "run") + f" of {subject.level_name(level)}" * (subject.top > 0))
        if subject.times is not None:
            drawn = f", {len(subject.times)} drawn" if len(subject.times) < model.num_outputs else ""
            facts.append(counted(model.num_outputs, "step") + drawn)
        if shown < len(subject.outputs):
            facts.append(f"{shown} of {len(subject.outputs)} outputs shown")
        if index := ",".join(map(str, self._member)):
            facts.append(f"member {index} of a batch of {self._batch_size}")
        return facts


def _member(member: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    if member is None:
        return (0,) * len(shape)
    if not shape:
        raise OptionError("member chooses among a batch of models, and this is a single one. Leave it out.")
    if (index := tuple(np.ravel(member).tolist())) not in np.ndindex(*shape):
        raise OptionError(f"member must index the batch's shape {shape}, counting from 0; got {member}.")
    return tuple(map(int, index))
