"""Progress of a long fit, on stderr."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from typing import TYPE_CHECKING

from mfzoo.parallel.calls import on_worker

if TYPE_CHECKING:
    from rich.progress import Progress

PATIENCE = 1.0  # seconds; a fit that ends sooner shows nothing


@contextmanager
def progress(total: int) -> Iterator[Callable[[str], None]]:
    """Yield a function to call with the name of each of `total` stages as it begins.

    The bar appears once the fit has proved long, and only on a terminal. It leaves no trace.
    """
    if sys.stderr is None or not sys.stderr.isatty() or on_worker():
        yield lambda stage: None
        return
    bar, done = _bar(), count()
    task = bar.add_task("", total=total)
    with _shown_late(bar):
        yield lambda stage: bar.update(task, description=stage, completed=next(done))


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
def _shown_late(bar: "Progress") -> Iterator[None]:
    # A timer, because the first stage may be the long one.
    timer = threading.Timer(PATIENCE, bar.start)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
