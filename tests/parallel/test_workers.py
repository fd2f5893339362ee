"""Tasks on local processes and on the user's executor. None of these workers imports torch."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest
import torch

from mfzoo.errors import MfzooWarning, OptionError
from mfzoo.parallel import calls, local, threads, workers
from mfzoo.parallel.calls import Failure
from mfzoo.parallel.workers import Workers, open_workers
from tests.campaigns.toys import is_gone, wait_until

# It has no `if __name__ == "__main__"`, which the standard library's pool would need.
ENDLESS = """
import os, pathlib, signal, time
from mfzoo.parallel.workers import Workers
signal.signal(signal.SIGINT, signal.default_int_handler)
task = lambda _: pathlib.Path(f"pid-{os.getpid()}").touch() or time.sleep(3600)
try:
    list(Workers(2).each(task, range(4)))
except KeyboardInterrupt:
    pass
"""
# The task that starts first ends first.
OVERLAPPING = """
import numpy, pathlib, time
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
from mfzoo.parallel.calls import pack, unpack
counts = lambda: {library["num_threads"] for library in threadpool_info()}
def wait(name):
    while not pathlib.Path(name).exists():
        time.sleep(0.01)
def start(name, until):
    future = pool.submit(pack(lambda: pathlib.Path(name).touch() or wait(until) or counts()))
    return wait(name) or future
before, pool = counts(), ThreadPoolExecutor(2)
first, second = start("a", until="b"), start("b", until="c")
print(before, unpack(first.result()), pathlib.Path("c").touch() or unpack(second.result()), counts())
"""


def test_processes_return_results_failures_and_warnings(capfd):
    def task(number):
        print("chatter")
        if number == 2:
            warnings.warn("look", MfzooWarning, stacklevel=1)
        return 12 // number, os.getpid()

    with pytest.warns(MfzooWarning, match="look"):
        ended = dict(Workers(2).each(task, range(5)))
    assert ended.pop(0) == Failure("ZeroDivisionError: integer division or modulo by zero")
    assert {number: value for number, (value, _) in ended.items()} == {1: 12, 2: 6, 3: 4, 4: 3}
    assert all(pid != os.getpid() and is_gone(pid) for _, pid in ended.values())
    said = capfd.readouterr()
    assert (said.out, said.err.count("chatter")) == ("", 5)


def test_a_task_outlives_its_process_and_one_that_always_kills_fails_alone():
    def task(name):
        with Path(name).open("a") as file:
            file.write(".")
        if name == "always" or (name == "once" and Path(name).read_text() == "."):
            os.kill(os.getpid(), signal.SIGKILL)
        return name.upper()

    names = ["a", "once", "b", "always", "c"]
    ended = dict(Workers(2).each(task, names))
    assert "died 3 times, of signal 9" in ended.pop("always").reason
    assert ended == {"a": "A", "once": "ONCE", "b": "B", "c": "C"}
    assert [len(Path(name).read_text()) for name in names] == [1, 2, 1, local.TRIES, 1]


@pytest.mark.parametrize("stop", [(os.kill, signal.SIGKILL), (os.killpg, signal.SIGINT)], ids=["kill", "^C"])
def test_no_process_outlives_its_parent(stop):
    send, number = stop
    with subprocess.Popen([sys.executable, "-c", ENDLESS], stderr=subprocess.PIPE, process_group=0) as parent:
        wait_until(lambda: len(list(Path().glob("pid-*"))) == 2 or parent.poll() is not None)
        send(parent.pid, number)
        assert parent.stderr.read() == b""
    wait_until(lambda: all(is_gone(path.name[4:]) for path in Path().glob("pid-*")))


def test_what_cannot_travel_fails_alone():
    lock = threading.Lock()
    ended = dict(Workers(2).each(lambda item: item or threading.Lock(), [lock, 0, 1]))
    assert "cannot be sent to another process" in ended[lock].reason
    assert "cannot pickle" in ended[0].reason
    assert ended[1] == 1


@pytest.mark.parametrize(("seconds", "item", "here"), [(0.1, 0, 4), (20, 0, 1), (20, threading.Lock(), 4)])
def test_by_default_processes_start_only_where_they_pay(monkeypatch, seconds, item, here):
    clock = iter(range(1000))
    monkeypatch.setattr(time, "thread_time", lambda: seconds * next(clock))
    monkeypatch.setattr(threads, "cores", lambda: 2)
    pids = [pid for _, pid in Workers().each(lambda _: os.getpid(), [item] * 4)]
    assert (len(pids), pids.count(os.getpid())) == (4, here)


@pytest.mark.parametrize(
    ("cores", "asked", "each"), [(5, "", "2"), (5, "5", "2"), (8, "1", "1"), (1, "", "1")]
)
def test_processes_share_the_cores(monkeypatch, cores, asked, each):
    monkeypatch.setattr(threads, "cores", lambda: cores)
    monkeypatch.setenv("OMP_NUM_THREADS", asked)
    monkeypatch.setenv("MKL_NUM_THREADS", "64")
    names = ["OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"]
    assert dict(Workers(2).each(os.getenv, names)) == dict.fromkeys(names, each)


def test_a_containers_quota_counts(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(threads, "_QUOTA", Path("quota"))
    for quota, cores in {"250000 100000": 2, "50000 100000": 1, "max 100000": 64}.items():
        Path("quota").write_text(quota)
        assert threads.cores() == cores


def test_on_the_users_executor_torch_has_one_thread_for_a_while(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    before, show = torch.get_num_threads(), warnings.showwarning
    torch.set_num_threads(2)
    try:
        with ThreadPoolExecutor(3) as pool, ThreadPoolExecutor(1) as later:
            counts = dict(Workers(executor=pool).each(lambda _: torch.get_num_threads(), range(6)))
            assert counts == dict.fromkeys(range(6), 1)
            assert (later.submit(torch.get_num_threads).result(), warnings.showwarning) == (2, show)
    finally:
        torch.set_num_threads(before)


@pytest.mark.skipif(threads.cores() < 2, reason="BLAS has one thread anyway")
def test_on_the_users_executor_blas_has_one_thread_until_the_last_task_ends(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    assert subprocess.check_output([sys.executable, "-c", OVERLAPPING], text=True) == "{2} {1} {1} {2}\n"


def test_a_broken_executor_keeps_what_had_ended():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        ended = dict(Workers(1, pool).each(lambda number: number or os._exit(1), [1, 0, 2]))
    assert ended[1] == 1
    assert all("BrokenProcessPool" in ended[number].reason for number in (0, 2))


def test_tasks_are_sent_as_they_are_needed_and_dropped_when_no_longer(monkeypatch):
    monkeypatch.setattr(workers, "_MOST_SENT", 2)
    with ThreadPoolExecutor(8) as pool:
        results = Workers(executor=pool).each(lambda name: Path(name).touch(), "abcdefgh")
        next(results)
        results.close()
    assert {path.name for path in Path().iterdir()} <= {"a", "b"}


def test_a_worker_with_another_version_refuses():
    parcel = calls.Parcel(calls.pack(os.getpid).task, "0.0.1")
    assert "Install 0.0.1 there" in calls.unpack(parcel()).reason


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"workers": 0}, "workers: expected a whole number"),
        ({"scheduler": 8786}, "scheduler: expected a Dask scheduler's address"),
        ({"scheduler": ""}, "scheduler: expected a Dask scheduler's address"),
        ({"executor": ThreadPoolExecutor}, "executor: expected a concurrent.futures.Executor"),
        ({"scheduler": "none://a:1", "executor": ThreadPoolExecutor()}, "either a `scheduler` or"),
    ],
)
def test_a_bad_choice_is_refused(choice, message):
    with pytest.raises(OptionError, match=message), open_workers(**choice):
        pass
