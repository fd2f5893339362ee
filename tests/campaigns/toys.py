"""Small campaigns whose simulators start quickly, and ways to watch their processes."""

import json
import subprocess
import sys
import time
from pathlib import Path

from mfzoo.campaigns import Campaign, Simulator
from mfzoo.models import AR1, Kriging

PYTHON = [sys.executable, "-I", "-S"]
JOURNAL = Path("out/journal.jsonl")
PATIENCE = 300  # seconds before a test gives up on something that must happen


def quick(kind=AR1):
    return kind(estimator="ml", restarts=1)


def formula(name, expression, takes="x", **options):
    """Return a simulator of a function, or of an expression, whose bare interpreter starts sooner."""
    if callable(expression):
        return Simulator(name, expression, **options)
    values = "".join(f"{each} = {{{each}}}; " for each in takes)
    return Simulator(
        name, command=[*PYTHON, "-c", f"from math import *; {values}print({expression})"], **options
    )


def two_levels(low="sin(9 * x)", high="2 * sin(9 * x) + x", **settings):
    """Return a campaign whose starting design costs 4 × 1 + 3 × 3."""
    levels = [formula("low", low, cost=1, start=4), formula("high", high, cost=3, start=3)]
    defaults = {"bounds": {"x": (0, 1)}, "outputs": "y", "levels": levels, "budget": 13, "model": quick()}
    return Campaign(**defaults | settings)


def one_level(expression="(x - 0.3) ** 2", start=3, cost=1, **settings):
    level = formula("only", expression, start=start, cost=cost)
    return two_levels(**{"levels": [level], "budget": start, "model": quick(Kriging)} | settings)


def lines(path=JOURNAL):
    return [json.loads(line) for line in path.read_text().splitlines()]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return result


def is_gone(pid):
    """Whether a process has ended. It stays listed, as a zombie, until its parent takes note."""
    stat = Path("/proc", str(pid), "stat")
    if not Path("/proc/self").exists():
        state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
        return state.strip()[:1] in ("", "Z")
    try:
        return stat.read_text().rpartition(")")[2].split()[0] == "Z"
    except OSError:
        return True
