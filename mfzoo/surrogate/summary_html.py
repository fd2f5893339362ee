"""A summary as HTML, for a notebook and for the report."""

from collections.abc import Mapping, Sequence
from html import escape

# Notebooks drop style sheets, so each element carries its own. The classes keep MathJax off a `$` in a name.
_FRAME = '<div class="mfzoo-summary tex2jax_ignore mathjax_ignore">{}</div>'
_ROW_OF_TABLES = '<div style="display:flex;flex-wrap:wrap;gap:0.5em 2.5em;align-items:flex-start">{}</div>'
_LEFT = 'style="text-align:left"'


def as_html(
    title: str, findings: Sequence[str], tables: Mapping[str, Mapping[str, str]], notes: Sequence[str]
) -> str:
    """Return a fragment of HTML in which all that is given stays text.

    Args:
        title: of the summary.
        findings: sentences to go above the tables.
        tables: by heading, each one's cells by the name of their row.
        notes: sentences to go below them.
    """
    body = _ROW_OF_TABLES.format("".join(_table(heading, rows) for heading, rows in tables.items()))
    return _FRAME.format(f"<p><strong>{escape(title)}</strong></p>{_list(findings)}{body}{_list(notes)}")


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
