"""A script that watches over one run: `python guard.py TIMEOUT PROGRAM ARGUMENT...`, in the run's folder.

It is a process of its own so that it outlives a campaign that is killed. It then stops the simulator or, if
that has already ended, leaves the receipt from which the campaign recovers the run. It starts once for each
run, so it imports the standard library alone.
"""

import json
import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

TICKET = ".wanted"  # the run goes on for as long as this file exists
RECEIPT = ".ended"  # how the run ended; there is none if it was called off

_GRACE = 2.0  # seconds from SIGTERM, on which an MPI launcher stops its ranks, to SIGKILL


class CalledOff(Exception):
    """The run is no longer wanted, through no fault of the simulator."""


def main(timeout: float, command: list[str]) -> None:
    began = time.monotonic()
    with suppress(CalledOff):
        failure = _run(command, timeout)
        draft = Path(f"{RECEIPT}.tmp")
        draft.write_text(json.dumps({"failure": failure, "seconds": round(time.monotonic() - began, 3)}))
        draft.replace(RECEIPT)


def _run(command: list[str], timeout: float) -> str | None:
    """Run the simulator, leave none of its processes behind, and return the cause if it failed."""
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: Path(TICKET).unlink(missing_ok=True))
    _check_wanted()
    try:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, process_group=0)
    except OSError as error:
        return f"could not start {command[0]}: {error.strerror}"
    try:
        return _watch(process, timeout)
    finally:
        _stop_group(process)


def _watch(process: subprocess.Popen[bytes], timeout: float) -> str | None:
    for _ in _ticks(timeout):
        if process.poll() is not None:
            break
        _check_wanted()
    if (status := process.poll()) is None:
        return f"timed out after {timeout:g} s"
    if status != 0 and not Path(TICKET).exists():  # a scheduler signals the simulator and its guard at once
        raise CalledOff
    return _describe(status)


def _check_wanted() -> None:
    # Nothing is ever written to stdin, so it becomes readable only when the process at its other end dies.
    if not Path(TICKET).exists() or select.select([sys.stdin], [], [], 0)[0]:
        raise CalledOff


def _describe(status: int) -> str | None:
    if status < 0:
        return f"ended by signal {-status} ({signal.strsignal(-status)})"
    return f"exit status {status}" if status else None


def _stop_group(process: subprocess.Popen[bytes]) -> None:
    with suppress(ProcessLookupError, PermissionError):  # the group is empty
        os.killpg(process.pid, signal.SIGTERM)
        for _ in _ticks(_GRACE):
            process.poll()
            os.killpg(process.pid, 0)
        os.killpg(process.pid, signal.SIGKILL)
    process.kill()  # in case it has moved to another group
    process.wait()


def _ticks(seconds: float) -> Iterator[None]:
    """Yield until the time is up, often at first and then ten times a second."""
    began = time.monotonic()
    while (elapsed := time.monotonic() - began) < seconds:
        yield
        time.sleep(min(0.001 + elapsed / 10, 0.1))


if __name__ == "__main__":
    main(float(sys.argv[1]), sys.argv[2:])
