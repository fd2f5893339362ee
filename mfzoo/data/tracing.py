"""Whether a prediction is being recorded for export. Its steps may then not depend on the inputs' values."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_TRACING = ContextVar("tracing", default=False)


def is_tracing() -> bool:
    return _TRACING.get()


@contextmanager
def tracing() -> Iterator[None]:
    token = _TRACING.set(True)
    try:
        yield
    finally:
        _TRACING.reset(token)
