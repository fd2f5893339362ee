"""What a report is made of, and how its words and numbers are put. All text here is plain, never markup."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

Figure = dict[str, Any]  # plotly's JSON form, which is far quicker to build than its objects
Tone = Literal["good", "caution", "bad", "unknown", "neutral"]


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Bar(NamedTuple):
    """A labelled bar whose `length`, and the ends of whose `interval`, lie between 0 and 1."""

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
        reasons: sentences with the figures behind it.
        bars: some of those figures, to draw.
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


def number(value: float, digits: int = 3) -> str:
    return f"{value:.0f}" if 10**digits <= abs(value) + 0.5 < 1e7 else f"{value:.{digits}g}"


def percent(share: float) -> str:
    if share < 0.001:
        return "under 0.1%"
    return f"{share:.1%}" if share < 0.0995 else f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def listed(words: Sequence[str], most: int = 4) -> str:
    """Return `a, b and c`, with a count in place of those past `most`."""
    shown = list(words) if len(words) <= most else [*words[: most - 1], f"{len(words) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))
