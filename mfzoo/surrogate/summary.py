"""What a model learned, in the user's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np

from mfzoo.data.dataset import Names
from mfzoo.wording import number

EXPECTED_RMSE = "expected RMSE"
_DIGITS = 4
# Notebooks drop style sheets, so each element carries its own. The classes keep MathJax off a `$` in a name.
_FRAME = '<div class="mfzoo-summary tex2jax_ignore mathjax_ignore">{}</div>'
_ROW_OF_TABLES = '<div style="display:flex;flex-wrap:wrap;gap:0.5em 2.5em;align-items:flex-start">{}</div>'
_LEFT = 'style="text-align:left"'


@dataclass(frozen=True, repr=False)
class Summary:
    """Hyperparameters and metrics for each level, and notes. Printing it gives a table.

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
    """

    title: str
    levels: dict[int, dict[str, Any]]
    notes: list[str]
    names: Names
    batch_shape: tuple[int, ...]
    output_axis: bool
    findings: list[str] = field(default_factory=list, kw_only=True)

    def tables(self) -> dict[str, dict[str, str]]:
        """Return the values as they are printed: by heading, each table's cells by the name of their row."""
        return {
            f"{name}, level {self.names.levels[level]}": self._rows(values, output)
            for output, name in enumerate(self.names.outputs)
            for level, values in self.levels.items()
        }

    def __repr__(self) -> str:
        lines = [self.title, *self._remarks()]
        for heading, rows in self.tables().items():
            width = max(map(len, rows))
            lines += ["", heading, *(f"  {name:<{width}}  {cell}" for name, cell in rows.items())]
        return "\n".join(lines + ([""] if self.notes else []) + [f"Note: {note}" for note in self.notes])

    def _repr_html_(self) -> str:
        """Return a fragment of HTML, for a notebook and for the report. Names and sentences stay text."""
        body = _ROW_OF_TABLES.format("".join(_table(*each) for each in self.tables().items()))
        title = f"<p><strong>{escape(self.title)}</strong></p>"
        return _FRAME.format(title + _list(self._remarks()) + body + _list(self.notes))

    def _remarks(self) -> list[str]:
        batch = [f"Medians over a batch of shape {self.batch_shape}."] if self.batch_shape else []
        return batch + self.findings

    def _rows(self, values: dict[str, Any], output: int) -> dict[str, str]:
        return {name: self._cell(name, value, output) for name, value in values.items()}

    def _cell(self, name: str, value: Any, output: int) -> str:
        value = np.median(value, axis=tuple(range(len(self.batch_shape))))
        value = value[output] if self.output_axis else value
        if np.ndim(value) == 0:
            return number(value, _DIGITS)
        axis = {"input": self.names.inputs, "level": self.names.levels}.get(name.split()[-1])
        if axis is None:
            return ", ".join(number(item, _DIGITS) for item in np.ravel(value))
        pairs = zip(axis, value, strict=False)
        return ", ".join(f"{label}: {number(item, _DIGITS)}" for label, item in pairs)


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
