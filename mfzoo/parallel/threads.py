"""Sharing a machine's cores among workers."""

import os
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from threadpoolctl import threadpool_limits

OPENMP = "OMP_NUM_THREADS"

# These libraries follow OpenMP's variable only if their own is not set.
_OTHERS = ("MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_QUOTA = Path("/sys/fs/cgroup/cpu.max")


def cores() -> int:
    """Return how many cores this process may use, within a batch job's allocation or a container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # there is no quota
        quota, period = map(int, _QUOTA.read_text().split())
        count = min(count, max(1, quota // period))
    return count


def share(workers: int) -> int:
    """Return the threads for each of so many workers on this machine."""
    return max(1, cores() // workers)


def environment(workers: int) -> dict[str, str]:
    """Return the variables that keep each of so many new processes to its share, or to any lower limit."""
    threads = min(share(workers), _asked_for() or sys.maxsize)
    return dict.fromkeys((OPENMP, *_OTHERS), str(threads))


@contextmanager
def limited() -> Iterator[None]:
    """Keep torch and BLAS, once they are loaded, to a task's threads: one, unless the environment says."""
    count = _asked_for() or 1
    with _torch_limited(count), threadpool_limits(count):
        yield


@contextmanager
def limited_across_threads() -> Iterator[None]:
    """Be `limited` in a way that any thread may end. OpenBLAS obeys only the thread that first limits it."""
    with ThreadPoolExecutor(1) as keeper:
        limits = ExitStack()
        keeper.submit(limits.enter_context, limited()).result()
        try:
            yield
        finally:
            keeper.submit(limits.close).result()


@contextmanager
def _torch_limited(count: int) -> Iterator[None]:
    with ExitStack() as undo:
        if (torch := sys.modules.get("torch")) and torch.get_num_threads() != count:
            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(count)
        yield


def _asked_for() -> int:
    """Return the threads that the environment sets, or 0."""
    outermost = os.environ.get(OPENMP, "").partition(",")[0].strip()
    return int(outermost) if outermost.isdecimal() else 0
