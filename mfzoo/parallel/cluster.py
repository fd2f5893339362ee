"""The workers of a Dask scheduler, as an executor."""

import asyncio
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from mfzoo.errors import MfzooWarning, WorkerError
from mfzoo.extras import require

PATIENCE = 5.0  # seconds for a scheduler to answer


@contextmanager
def connected(address: str) -> Iterator[Executor]:
    """Yield an executor on the scheduler at `address`, which is left running afterwards."""
    distributed = require("distributed", "dask")
    if not _scheduler_at(address)["workers"]:
        message = f"The Dask scheduler at {address} has no workers yet. The work starts when one joins."
        warnings.warn(message, MfzooWarning, stacklevel=2)
    with distributed.Client(address, set_as_default=False) as client:
        yield client.get_executor(pure=False)


def is_blamed(future: Future[Any]) -> bool:
    """Whether Dask gave a task up for its workers' deaths. It also blames those only queued there."""
    distributed = sys.modules.get("distributed")
    if distributed is None or future.cancelled():
        return False
    return isinstance(future.exception(), distributed.KilledWorker)


def _scheduler_at(address: str) -> dict[str, Any]:
    """Return how the scheduler describes itself. A client would wait long, or for ever, for a wrong one."""
    try:
        with ThreadPoolExecutor(1) as thread:  # a notebook's own thread already runs an event loop
            identity = thread.submit(asyncio.run, asyncio.wait_for(_identity(address), PATIENCE)).result()
    except Exception as error:  # what answers at a wrong address decides what is raised
        raise _unreachable(address, str(error).rstrip(".") or f"no answer in {PATIENCE:g} s") from error
    if identity["type"] != "Scheduler":
        raise _unreachable(address, f"that is a {identity['type']}")
    return identity


async def _identity(address: str) -> dict[str, Any]:
    distributed = require("distributed", "dask")
    security = distributed.Security().get_connection_args("client")
    async with distributed.rpc(address, connection_args=security) as server:
        return await server.identity()


def _unreachable(address: str, cause: str) -> WorkerError:
    return WorkerError(
        f"Cannot reach a Dask scheduler at {address} ({cause}). Give the address that `dask scheduler` "
        "prints, as tcp://HOST:PORT, or leave the scheduler out to work on this machine."
    )
