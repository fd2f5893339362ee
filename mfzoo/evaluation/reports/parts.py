"""What a report is made of. All text here is plain, never markup."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mfzoo.surrogate.verdict import Tone

Figure = dict[str, Any]  # plotly's JSON form, which is far quicker to build than its objects


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Bar(NamedTuple):
    """A labelled bar, with its value as text in `figure`. `length` and `interval` lie between 0 and 1."""

    label: str
    length: float
    figure: str
    interval: tuple[float, float] | None = None
    muted: bool = False


@dataclass(frozen=True)
class Answer:
    """One of the four answers on the first screen.

    Args:
        question: in the reader's words.
        verdict: the answer in a few words.
        tone: good, caution, bad, unknown (too little to go on) or neutral.
        reasons: sentences with the numbers behind it.
        bars: some of those numbers, to draw.
        table: others.
    """

    question: str
    verdict: str
    tone: Tone
    reasons: Sequence[str]
    bars: Sequence[Bar] = ()
    table: Table | None = None

    def __str__(self) -> str:
        return f"{self.question} {self.verdict}. {' '.join(self.reasons)}"


@dataclass(frozen=True)
class Panel:
    """A plot in one or more `views`, between which the reader chooses by a menu labelled `choice`."""

    title: str
    caption: str
    views: dict[str, Figure]
    choice: str = "Show"
    wide: bool = False
    table: Table | None = None
