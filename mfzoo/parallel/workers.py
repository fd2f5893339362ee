"""Choosing where independent tasks run, and collecting their results."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from mfzoo.data.checks import checked, expect, whole, within
from mfzoo.errors import OptionError, WorkerError
from mfzoo.parallel import cluster, threads
from mfzoo.parallel.calls import Failure, attempt, pack, unpack
from mfzoo.parallel.local import LocalProcesses

Item = TypeVar("Item")
Result = TypeVar("Result")
Waiting = deque[tuple[Any, Callable[[], Any]]]  # each item, with the task that it stands for

_SAMPLE = 3.0  # seconds of work from which the rest is estimated
_WORTH_A_PROCESS = 10.0  # seconds of work that repay a new process its import of torch
_MOST_SENT = 1000  # tasks that an executor of unknown size holds at once, each with a copy of its data


@dataclass(frozen=True)
class Workers:
    """At most `count` tasks at once, on `executor` or else on this machine."""

    count: int | None = None
    executor: Executor | None = None

    def each(
        self, function: Callable[[Item], Result], items: Iterable[Item]
    ) -> Iterator[tuple[Item, Result | Failure]]:
        """Yield each item with its result, or with why it has none, in the order in which they end."""
        waiting: Waiting = deque((item, partial(function, item)) for item in items)
        if self.executor is not None:
            yield from _distribute(waiting, self.executor, self.count or _MOST_SENT)
        elif self.count == 1:
            yield from ((item, attempt(task)) for item, task in waiting)
        else:
            count = self.count or (yield from _here_while_short(waiting))
            yield from _on_processes(waiting, min(count, len(waiting)))


@contextmanager
def open_workers(
    workers: int | None = None, scheduler: str | None = None, executor: Executor | None = None
) -> Iterator[Workers]:
    """Check the user's choice, and connect to any scheduler. The user's own executor is left open."""
    count = None if workers is None else checked("workers", whole(1), workers)
    with within("executor"):
        what = "a concurrent.futures.Executor (from a Dask client, client.get_executor())"
        expect(isinstance(executor, Executor | None), what, executor)
    if scheduler is None:
        yield Workers(count, executor)
        return
    with within("scheduler"):
        is_address = isinstance(scheduler, str) and ":" in scheduler and scheduler.isprintable()
        expect(is_address, "a Dask scheduler's address, as tcp://HOST:PORT", scheduler)
    if executor is not None:
        raise OptionError("Give either a `scheduler` or an `executor`.")
    with cluster.connected(scheduler) as remote:
        yield Workers(count, remote)


def result_of(future: Future[Result]) -> Result:
    """Return what a future holds. If it was the executor that gave up, say so in plain words."""
    try:
        return future.result()
    except CancelledError:
        raise WorkerError("The executor dropped it, as when a scheduler goes away.") from None


def _here_while_short(waiting: Waiting) -> Generator[tuple[Any, Any], None, int]:
    """Perform tasks in this process until the rest is worth several others, and return how many."""
    spent, done = 0.0, 0
    while waiting:
        worth = int(spent / done * len(waiting) / _WORTH_A_PROCESS) if spent > _SAMPLE else 0
        if (count := min(worth, len(waiting), threads.cores())) > 1 and _can_travel(waiting[0][1]):
            return count
        item, task = waiting.popleft()
        began = time.thread_time()
        result = attempt(task)
        spent += time.thread_time() - began
        done += 1
        yield item, result
    return 0


def _can_travel(task: Callable[[], Any]) -> bool:
    return not isinstance(attempt(partial(pack, task)), Failure)


def _on_processes(waiting: Waiting, count: int) -> Iterator[tuple[Any, Any]]:
    if waiting:
        pool = LocalProcesses(count)
        try:
            yield from _distribute(waiting, pool, 2 * count)  # so that none waits while a result is written
        finally:
            pool.shutdown(cancel_futures=True)


def _distribute(waiting: Waiting, executor: Executor, most: int) -> Iterator[tuple[Any, Any]]:
    in_flight: dict[Future[bytes], tuple[Any, Callable[[], Any]]] = {}
    ended, suspects = SimpleQueue[Future[bytes]](), Waiting()
    try:
        while waiting or in_flight:
            if waiting and len(in_flight) < most:
                item, task = waiting.popleft()
                future = _submit(executor, task)
                in_flight[future] = item, task
                future.add_done_callback(ended.put)
            elif cluster.is_blamed(future := ended.get()) and most > 1:
                suspects.append(in_flight.pop(future))
            else:
                yield in_flight.pop(future)[0], attempt(partial(_received, future))
    finally:
        for future in in_flight:
            future.cancel()
    if suspects:  # alone, only the guilty fail again
        yield from _distribute(suspects, executor, 1)


def _submit(executor: Executor, task: Callable[[], Any]) -> Future[bytes]:
    try:
        return executor.submit(pack(task))
    except Exception as error:  # each executor has its own way to say that it is broken or closed
        refused = Future[bytes]()
        refused.set_exception(error)
        return refused


def _received(future: Future[bytes]) -> Any:
    return unpack(result_of(future))
