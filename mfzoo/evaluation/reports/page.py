"""One HTML file that holds its styles, its scripts and its data."""

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files
from typing import NamedTuple

from mfzoo.evaluation.reports.parts import Answer, Panel
from mfzoo.surrogate.summary import Summary


class Chapter(NamedTuple):
    """All about one output."""

    name: str
    answers: Sequence[Answer]
    findings: Sequence[str]
    panels: dict[str, Panel]


def render(title: str, facts: Sequence[str], chapters: Sequence[Chapter], summary: Summary) -> str:
    """Return the page. The template escapes every value, and the browser may run no script but ours."""
    from jinja2 import Environment, StrictUndefined
    from plotly.offline import get_plotlyjs

    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    scripts = [get_plotlyjs(), _asset("page.js")]
    return environment.from_string(_asset("page.html")).render(
        title=title,
        facts=facts,
        chapters=chapters,
        summary=summary._tables_as_html(summary.notes),
        style=_asset("page.css"),
        scripts=scripts,
        hashes=[base64.b64encode(hashlib.sha256(script.encode()).digest()).decode() for script in scripts],
    )


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")
