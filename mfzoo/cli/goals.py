"""The flags that state a goal and its constraints, for `suggest`, `recommend` and `report`."""

import math
import re
from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

from mfzoo.cli.arguments import Arguments, text
from mfzoo.cli.queries import column_called
from mfzoo.data.aim import GOALS, SIGNS
from mfzoo.errors import OptionError, unknown

_COMPARISON = re.compile(r"\s*([<>])=?\s*")


def declare(arguments: Arguments, goals: Sequence[str] = GOALS) -> None:
    arguments.add("--goal", f"one of {', '.join(goals)}", type=text)
    for direction in SIGNS:
        arguments.add_repeatable(f"--{direction}", f"an output to {direction}", "OUTPUT")
    arguments.add_repeatable("--require", "a constraint, in quotes, such as 'lift>=0.5'", "LIMIT")


def check(settings: SimpleNamespace) -> None:
    """Refuse what is wrong whatever the model."""
    if settings.goal not in (None, *GOALS):
        raise OptionError(unknown("goal", settings.goal, GOALS))
    if settings.goal and (settings.minimize or settings.maximize):
        raise OptionError("--minimize and --maximize state the goal, so leave out --goal.")
    for requirement in settings.require or ():
        _limits(requirement)


def request(settings: SimpleNamespace, outputs: Sequence[str], default: str = GOALS[0]) -> dict[str, Any]:
    """Return the arguments `goal` and `constraints`, with the outputs as the model spells them."""
    check(settings)
    objectives, constraints = dict[str, str](), dict[str, tuple[float, float]]()
    for direction in SIGNS:
        for given in getattr(settings, direction) or ():
            name = column_called(given, outputs, f"--{direction}", "output")
            if objectives.setdefault(name, direction) != direction:
                raise OptionError(f"{name} is to be minimized and maximized at once. Choose one.")
    for requirement in settings.require or ():
        given, low, high = _limits(requirement)
        name = column_called(given, outputs, "--require", "output")
        before = constraints.get(name, (low, high))
        constraints[name] = max(low, before[0]), min(high, before[1])
    return {"goal": objectives or settings.goal or default, "constraints": constraints}


def _limits(requirement: str) -> tuple[str, float, float]:
    """Return the output and the limits of `a>=1`, `1<=a` or `1<=a<=2`."""
    parts = _COMPARISON.split(requirement.strip())
    terms, signs = parts[::2], set(parts[1::2])
    rising = terms[::-1] if signs == {">"} else terms
    values = list(map(_number, rising))
    if len(signs) == 1 and all(terms):
        match values:
            case [None, float(high)]:
                return rising[0], -math.inf, high
            case [float(low), None]:
                return rising[1], low, math.inf
            case [float(low), None, float(high)]:
                return rising[1], low, high
    raise OptionError(
        f"--require: expected a limit such as 'lift>=0.5' or '1<=mass<=2', not {requirement!r}. "
        "Put it in quotes, or the shell takes < and > for itself."
    )


def _number(word: str) -> float | None:
    try:
        return value if math.isfinite(value := float(word)) else None
    except ValueError:
        return None
