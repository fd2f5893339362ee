"""A task's way to a worker and back.

Both ways it travels as bytes from cloudpickle. Any executor can then carry a lambda or a notebook's class,
none moves tensors into shared memory, and a scheduler that only passes tasks on need not import torch.
"""

import pickle
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any, TypeVar

import cloudpickle

from mfzoo.errors import MfzooError, OptionError
from mfzoo.parallel import threads
from mfzoo.wording import one_line

T = TypeVar("T")


@dataclass(frozen=True)
class Failure:
    """Why a task has no result, on one line."""

    reason: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        message = one_line(error)
        kind = "" if isinstance(error, MfzooError) and message else type(error).__name__
        return cls(": ".join(filter(None, [kind, message])))


def attempt(task: Callable[[], T]) -> T | Failure:
    try:
        return task()
    except Exception as error:  # the user's own code may raise anything
        return Failure.of(error)


def pack(task: Callable[[], Any]) -> "Parcel":
    try:
        return Parcel(cloudpickle.dumps(task), _version())
    except Exception as error:  # the user's objects decide what is raised
        raise OptionError(
            f"It cannot be sent to another process ({error}). Let your own code open its files and "
            "connections itself, or use one worker."
        ) from error


def unpack(reply: bytes) -> Any:
    """Return a task's result or its `Failure`, and give its warnings here."""
    result, warned = pickle.loads(reply)
    for message, category in warned:
        warnings.warn(message, category, stacklevel=2)
    return result


def on_worker() -> bool:
    """Whether this thread is performing a task for another, and so should leave the terminal alone."""
    return threading.get_ident() in _HOST.warned


@dataclass(frozen=True, repr=False)
class Parcel:
    """A packed task. A worker calls it, and gets the reply to send back."""

    task: bytes
    version: str

    __name__ = "mfzoo"  # what Dask calls the task

    def __call__(self) -> bytes:
        warned: list[tuple[str, type[Warning]]] = []
        result = attempt(lambda: self._perform(warned))
        return cloudpickle.dumps((result, warned))

    def _perform(self, warned: list[tuple[str, type[Warning]]]) -> Any:
        if self.version != _version():
            raise OptionError(f"A worker has mfzoo {_version()}. Install {self.version} there, as here.")
        task = pickle.loads(self.task)  # first, since it imports the libraries that are to be limited
        with _HOST.hosting(warned):
            return task()


class _Host:
    """A worker's process-wide settings. Of tasks on several threads, the first sets and the last restores."""

    def __init__(self) -> None:
        self.warned: dict[int, list[tuple[str, type[Warning]]]] = {}
        self._mutex, self._settings = threading.Lock(), ExitStack()

    @contextmanager
    def hosting(self, warned: list[tuple[str, type[Warning]]]) -> Iterator[None]:
        with self._mutex:
            if not self.warned:
                self._settings.enter_context(threads.limited_across_threads())
                self._settings.enter_context(self._keeping_warnings())
            self.warned[threading.get_ident()] = warned
        try:
            with threads.limited():  # some limits hold for one thread alone
                yield
        finally:
            with self._mutex:
                del self.warned[threading.get_ident()]
                if not self.warned:
                    self._settings.close()

    @contextmanager
    def _keeping_warnings(self) -> Iterator[None]:
        def keep(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            if on_worker():
                self.warned[threading.get_ident()].append((str(message), category))
            else:
                show(message, category, *place, **more)

        show = warnings.showwarning
        with warnings.catch_warnings():
            warnings.showwarning = keep
            yield


_HOST = _Host()


@cache
def _version() -> str:
    return version("mfzoo")
