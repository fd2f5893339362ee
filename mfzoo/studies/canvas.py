"""What a study's plots share: a grid of panels, a colour for each model, a legend and the credits."""

import io
import math
import textwrap
from collections.abc import Iterable, Mapping

from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mfzoo.evaluation.markup import literal
from mfzoo.studies.contract import Study

Colour = tuple[float, float, float, float]

_PANEL_HEIGHT, _CHARACTERS_PER_INCH = 2.9, 12


def grid(count: int, columns: int = 3, width: float = 3.8) -> tuple[Figure, list[Axes]]:
    """Return a figure of `count` panels, each `width` inches wide, in even rows of at most `columns`."""
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = Figure(figsize=(max(6, columns * width), rows * _PANEL_HEIGHT + 0.5), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def colours(study: Study) -> dict[str, Colour]:
    """Return each model's colour: ten strong ones, then their pale twins."""
    palette, labels = colormaps["tab20"], [model.label for model in study.models]
    return {label: palette((2 * i + i // 10) % 20) for i, label in enumerate(labels)}


def label(axes: Axes, heading: str, x: str, y: str) -> None:
    axes.set_title(literal(textwrap.fill(heading, 44)), fontsize="medium")
    axes.set(xlabel=literal(x), ylabel=literal(y))


def legend(figure: Figure, handles: Mapping[str, Artist]) -> None:
    fitting = int(figure.get_figwidth() * _CHARACTERS_PER_INCH) // (max(map(len, handles)) + 6)
    columns = math.ceil(len(handles) / math.ceil(len(handles) / max(1, fitting)))
    labels = list(map(literal, handles))
    figure.legend(list(handles.values()), labels, loc="outside upper center", ncols=columns, frameon=False)


def model_legend(figure: Figure, study: Study, models: Iterable[str]) -> None:
    shown = set(models)
    legend(figure, {model: Patch(color=colour) for model, colour in colours(study).items() if model in shown})


def credited(figure: Figure, credits: Iterable[str]) -> Figure:
    """Return the figure, with each of the credits written once at its foot."""
    if credit := " ".join(dict.fromkeys(filter(None, credits))):
        wrapped = textwrap.fill(credit, int(figure.get_figwidth() * _CHARACTERS_PER_INCH * 1.3))
        figure.supxlabel(literal(wrapped), fontsize="x-small", color="0.35")
    return figure


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=100)
    return buffer.getvalue()
