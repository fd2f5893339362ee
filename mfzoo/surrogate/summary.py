"""What a model learned, in the user's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any, NamedTuple

import numpy as np

from mfzoo.data.dataset import Names
from mfzoo.surrogate.verdict import QUESTION
from mfzoo.wording import counted, number

EXPECTED_RMSE = "expected RMSE"
_DIGITS = 4
_IN_OUTPUT_UNITS = ("RMSE", "RMSE alone", " std", "trend at the centre")  # how such labels end
# Notebooks drop style sheets, so each element carries its own. The classes keep MathJax off a `$` in a name.
_FRAME = '<div class="mfzoo-summary tex2jax_ignore mathjax_ignore">{}</div>'
_ROW_OF_TABLES = '<div style="display:flex;flex-wrap:wrap;gap:0.5em 2.5em;align-items:flex-start">{}</div>'
_LEFT = 'style="text-align:left"'


class Headline(NamedTuple):
    """An output's name, the verdict on the model of it, and the few metrics behind that, by their label."""

    output: str
    verdict: str
    rows: dict[str, str]


@dataclass(frozen=True, repr=False)
class Summary:
    """What a model learned. Printing it gives the verdict, the error, the coverage and the findings.

    `details()` adds the hyperparameters, and `levels` holds them as arrays.

    Args:
        title: the model and its estimator.
        levels: for each modelled level's index, values by name. Each is an array with the leading shape
            `(*batch)`, or `(*batch, m)` if `y` had an axis of outputs. One whose name ends in "by input" or
            "by level" has that axis last. Over samples of the hyperparameters, a value is the median.
        notes: what a reader should know.
        names: of the inputs, outputs and levels.
        batch_shape: of the model.
        output_axis: whether the values have an axis of outputs.
        findings: what `auto` found, in plain sentences.
        headlines: for each of the first outputs.
        method: those of the notes that only `details` gives.

    Example:
        >>> print(model.summary())
        >>> noise = model.summary().levels[1]["noise std"]
    """

    title: str
    levels: dict[int, dict[str, Any]]
    notes: list[str]
    names: Names
    batch_shape: tuple[int, ...]
    output_axis: bool
    findings: list[str] = field(default_factory=list, kw_only=True)
    headlines: list[Headline] = field(default_factory=list, kw_only=True)
    method: list[str] = field(default_factory=list, kw_only=True)

    def tables(self) -> dict[str, dict[str, str]]:
        """Return the values as they are printed: by heading, each table's cells by the name of their row.

        Returns:
            A table for each output and level.

        Example:
            >>> tables = model.summary().tables()
        """
        return {
            f"{name}, level {self.names.levels[level]}": self._rows(values, output)
            for output, name in enumerate(self.names.outputs)
            for level, values in self.levels.items()
        }

    def details(self) -> str:
        """Return the printed summary, followed by every level's hyperparameters and metrics.

        Returns:
            The text, in the user's units.

        Example:
            >>> print(model.summary().details())
        """
        tables = [_lines(heading, rows) for heading, rows in self.tables().items()]
        return self._text([*self._opening(), *tables, [f"Note: {note}" for note in self.notes]])

    def __repr__(self) -> str:
        return self._text([*self._opening(), [f"Note: {note}" for note in self._cautions()]])

    def _repr_html_(self) -> str:
        """Return a fragment of HTML for a notebook. Names and sentences stay text."""
        title = f"<p><strong>{escape(self.title)}</strong></p>"
        verdicts = _ROW_OF_TABLES.format(
            "".join(_table(self._heading(each), each.rows) for each in self.headlines)
        )
        details = f"<details><summary>Hyperparameters</summary>{self._tables_as_html(self.method)}</details>"
        return _FRAME.format(title + verdicts + _list(self._remarks() + self._cautions()) + details)

    def _tables_as_html(self, notes: Sequence[str]) -> str:
        return _ROW_OF_TABLES.format("".join(_table(*each) for each in self.tables().items())) + _list(notes)

    def _opening(self) -> list[list[str]]:
        return [
            [f"Model: {self.title}"],
            *(_lines(self._heading(each), each.rows) for each in self.headlines),
            self._remarks(),
        ]

    def _heading(self, headline: Headline) -> str:
        if not headline.verdict:
            return headline.output
        question = (
            QUESTION if len(self.names.outputs) == 1 else f"Can I trust this model of {headline.output}?"
        )
        return f"{question} {headline.verdict}."

    def _cautions(self) -> list[str]:
        return [note for note in self.notes if note not in self.method]

    def _text(self, paragraphs: list[list[str]]) -> str:
        return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)

    def _remarks(self) -> list[str]:
        remarks = [f"Medians over a batch of shape {self.batch_shape}."] if self.batch_shape else []
        hidden = len(self.names.outputs) - len(self.headlines)
        if self.headlines and hidden:
            remarks.append(f"The details have {counted(hidden, 'further output')}.")
        return remarks + self.findings

    def _rows(self, values: dict[str, Any], output: int) -> dict[str, str]:
        unit = self.names.unit_after(self.names.outputs[output])
        in_units = {
            name
            for name in values
            if name.endswith(_IN_OUTPUT_UNITS) and not name.startswith(("in log", "linear term"))
        }
        return {
            name: self._cell(name, value, output) + unit * (name in in_units)
            for name, value in values.items()
        }

    def _cell(self, name: str, value: Any, output: int) -> str:
        value = np.median(value, axis=tuple(range(len(self.batch_shape))))
        value = value[output] if self.output_axis else value
        if np.ndim(value) == 0:
            return number(value, _DIGITS)
        axis = {"input": self.names.inputs, "level": self.names.levels}.get(name.split()[-1])
        if axis is None:
            return ", ".join(number(item, _DIGITS) for item in np.ravel(value))
        units = self.names.unit_after if name.endswith("length scale by input") else lambda _: ""
        pairs = zip(axis, value, strict=False)
        return ", ".join(f"{label}: {number(item, _DIGITS)}{units(label)}" for label, item in pairs)


def _lines(heading: str, rows: Mapping[str, str]) -> list[str]:
    width = max(map(len, rows))
    return [heading, *(f"  {name:<{width}}  {cell}" for name, cell in rows.items())]


def _table(heading: str, rows: Mapping[str, str]) -> str:
    cells = (
        f"<tr><td {_LEFT}>{escape(name)}</td><td {_LEFT}>{escape(cell)}</td></tr>"
        for name, cell in rows.items()
    )
    head = f'<thead><tr><th colspan="2" {_LEFT}>{escape(heading)}</th></tr></thead>'
    return f"<table>{head}<tbody>{''.join(cells)}</tbody></table>"


def _list(sentences: Sequence[str]) -> str:
    items = "".join(f"<li>{escape(sentence)}</li>" for sentence in sentences)
    return f"<ul>{items}</ul>" if items else ""
