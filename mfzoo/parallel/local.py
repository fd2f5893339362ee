"""An executor of local processes that outlives its workers.

The standard library's pool fails every task when one process dies, runs the user's script again in each
process, and leaves them running when it is killed. Here each process has a thread and two pipes of its own.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import IO, Any, NoReturn

from mfzoo.errors import WorkerError
from mfzoo.parallel import threads

TRIES = 3  # a task that has seen so many workers die is taken for the cause


class LocalProcesses(ThreadPoolExecutor):
    """Up to `count` processes, which share the cores. One that dies is replaced, and its task tried again."""

    def __init__(self, count: int) -> None:
        super().__init__(count)
        self._environment = threads.environment(count) | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        self._processes: dict[int, _WorkerProcess] = {}  # by the thread that waits for it
        self._mutex, self._stopped = threading.Lock(), False

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._perform, pickle.dumps(partial(fn, *args, **kwargs)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the processes: at once with `cancel_futures`, and otherwise after their tasks."""
        super().shutdown(wait=not cancel_futures, cancel_futures=cancel_futures)
        with self._mutex:
            self._stopped = True
            processes = list(self._processes.values())
        for process in processes:
            process.kill()
        super().shutdown()
        for process in processes:
            process.close()

    def _perform(self, request: bytes) -> Any:
        for _ in range(TRIES):
            process = self._own_process()
            try:
                result, error = process.ask(request)
            except (EOFError, OSError, pickle.UnpicklingError):
                process.close()
                continue
            if error is not None:
                raise error
            return result
        raise WorkerError(f"Its worker died {TRIES} times, {_cause(process.returncode)}")

    def _own_process(self) -> "_WorkerProcess":
        with self._mutex:
            if self._stopped:
                raise WorkerError("The workers were stopped.")
            process = self._processes.get(thread := threading.get_ident())
            if process is None or process.returncode is not None:
                process = self._processes[thread] = _WorkerProcess(self._environment)
            return process


class _WorkerProcess(subprocess.Popen[bytes]):
    stdin: IO[bytes]
    stdout: IO[bytes]

    def __init__(self, environment: dict[str, str]) -> None:
        command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
        super().__init__(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | environment)

    def ask(self, request: bytes) -> tuple[Any, BaseException | None]:
        _send(request, self.stdin)
        return pickle.loads(pickle.load(self.stdout))

    def close(self) -> None:
        with suppress(OSError):  # a request that was cut short cannot be flushed
            self.stdin.close()
        self.stdout.close()
        self.wait()


def serve() -> NoReturn:
    """Be a worker: answer the requests on stdin, for as long as the process that sends them lives."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to act on
    incoming, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what a task prints is neither a reply nor a result
    sys.stdout, requests = sys.stderr, SimpleQueue[bytes]()
    threading.Thread(target=_listen, args=(incoming, requests), daemon=True).start()
    while True:
        _send(_answer(requests.get()), replies)


def _listen(incoming: IO[bytes], requests: SimpleQueue[bytes]) -> None:
    try:
        while True:
            requests.put(pickle.load(incoming))
    finally:
        os._exit(1)  # the parent has gone, so even a task under way is of no use


def _answer(request: bytes) -> bytes:
    try:
        return pickle.dumps((pickle.loads(request)(), None))
    except Exception as error:
        return pickle.dumps((None, error))


def _send(message: bytes, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _cause(status: int) -> str:
    if status >= 0:
        return f"with exit status {status}."
    hint = " If memory ran out, use fewer workers." if -status == signal.SIGKILL else ""
    return f"of signal {-status} ({signal.strsignal(-status)}).{hint}"
