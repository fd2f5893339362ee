"""Progress of a long fit, on stderr."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import count
from typing import TYPE_CHECKING

from mfzoo.parallel.calls import on_worker

if TYPE_CHECKING:
    from rich.progress import Progress

PATIENCE = 1.0  # seconds; a fit that ends sooner shows nothing
_PATIENCE_OF_A_LOG = 3.0


_ANNOUNCE = ContextVar[Callable[[str], None] | None]("announce", default=None)
_SHOWING = ContextVar("showing", default=False)


@contextmanager
def announced(say: Callable[[str], None]) -> Iterator[None]:
    """Where no bar can be drawn, as in a log, let long fits `say` a line for each stage instead."""
    token = _ANNOUNCE.set(say)
    try:
        yield
    finally:
        _ANNOUNCE.reset(token)


@contextmanager
def progress(total: int) -> Iterator[Callable[[str], None]]:
    """Yield a function to call with the name of each of `total` stages as it begins.

    A bar appears once the fit has proved long, on a terminal or in a notebook, and leaves no trace. A fit
    within a longer task that shows its own progress shows none.
    """
    can_draw = sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)
    if on_worker() or _SHOWING.get() or not (can_draw or _ANNOUNCE.get()):
        yield lambda stage: None
        return
    token = _SHOWING.set(True)
    try:
        with _as_a_bar(total) if can_draw else _as_lines(total, _ANNOUNCE.get() or print) as show:
            yield show
    finally:
        _SHOWING.reset(token)


@contextmanager
def _as_a_bar(total: int) -> Iterator[Callable[[str], None]]:
    bar, done = _bar(), count()
    task = bar.add_task("", total=total)
    try:
        with _after(PATIENCE, bar.start):
            yield lambda stage: bar.update(task, description=stage, completed=next(done))
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def _as_lines(total: int, say: Callable[[str], None]) -> Iterator[Callable[[str], None]]:
    lines, is_long = list[str](), threading.Event()

    def begin(stage: str) -> None:
        lines.append(f"fitting {stage} ({len(lines) + 1} of {total})")
        if is_long.is_set():
            say(lines[-1])

    def catch_up() -> None:
        is_long.set()
        say(lines[-1] if lines else "fitting")

    with _after(_PATIENCE_OF_A_LOG, catch_up):
        yield begin


def _bar() -> "Progress":
    from rich import progress as rich
    from rich.console import Console

    return rich.Progress(
        rich.SpinnerColumn(),
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        rich.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )


@contextmanager
def _after(seconds: float, action: Callable[[], None]) -> Iterator[None]:
    # A timer, because the first stage may be the long one.
    timer = threading.Timer(seconds, action)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
