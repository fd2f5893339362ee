"""How counts, lists and numbers are put in a sentence."""

import math
import re
from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import Any


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


def some(items: Sequence[Any], most: int = 8) -> str:
    """Return the first few items, with commas between them."""
    return ", ".join(map(str, items[:most])) + ", ..." * (len(items) > most)


def listed(words: Sequence[str], most: int = 4) -> str:
    """Return `a, b and c`, with a count in place of those past `most`."""
    shown = list(words) if len(words) <= most else [*words[: most - 1], f"{len(words) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def number(value: float, digits: int = 3) -> str:
    return f"{value:.0f}" if 10**digits <= abs(value) + 0.5 < 1e7 else f"{value:.{digits}g}"


def percent(share: float) -> str:
    if share < 0.001:
        return "under 0.1%"
    return f"{share:.1%}" if share < 0.0995 else f"{share:.0%}"


def one_line(text: object) -> str:
    return " ".join(str(text).split())


def may_be_the_same(first: str, second: str) -> bool:
    """Whether two names may be spellings of one, as `Mach` is of `mach_number`, or `L [m]` of `L [mm]`."""
    shorter, longer = sorted((name.casefold() for name in (first, second)), key=len)
    return (
        re.split(r"[\W_]", shorter)[0] == re.split(r"[\W_]", longer)[0]
        or SequenceMatcher(None, shorter, longer).ratio() >= 0.75
    )


def rounded(value: float, low: float, high: float, digits: int = 4) -> str:
    """Return an input to so many digits of its range, or of itself if it is near zero in a positive range.

    It stays within the range, whose ends are given whole.
    """
    if not low < value < high:
        return repr(value)
    scale = min(high - low, 10 * value) if low > 0 else high - low
    near = round(value, digits - 1 - math.floor(math.log10(scale))) + 0.0
    return repr(min(max(near, low), high))


def run_called(rows: Sequence[int], number: int) -> str:
    """Name a run, given its number from 1, by its row in a file if those `rows` are known."""
    return f"row {rows[number - 1]}" if rows else f"run {number}"
