"""One run: how inputs reach a simulator, how outputs come back, and how it is stopped."""

import json
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from mfzoo.campaigns import Simulator
from mfzoo.campaigns.answers import read_outputs
from mfzoo.campaigns.jobs import Job
from mfzoo.campaigns.programs import Program
from mfzoo.campaigns.records import Signature
from mfzoo.errors import DataError
from tests.campaigns.toys import PYTHON, is_gone, wait_until

AWKWARD = -0.1 - 0.2e-7


def prepared(function=None, outputs=("y",), **options):
    simulator = Simulator("toy", function, **options)
    program = Program.of(simulator, Signature("toy", ("x",), outputs))
    job = Job(program, {"x": AWKWARD}, Path("a {run}").absolute(), {})
    job.prepare()
    return job


def script(code, *arguments, **options):
    return prepared(command=[*PYTHON, "-c", f"import os, sys\n{code}", *arguments], **options)


def test_arguments_keep_every_digit():
    assert script("print('log'); print(sys.argv[1][2:])", "x={x}").perform().outputs == {"y": AWKWARD}


def test_files_keep_every_digit():
    code = "import json; open('r.txt', 'w').write(repr(json.load(open('inputs.json'))['x'])); print(7)"
    assert script(code, output_file="r.txt").perform().outputs == {"y": AWKWARD}


def test_no_shell_reads_the_arguments():
    words = ["$HOME; touch made", "*", "two words", "'", ""]
    job = script("import json; print(json.dumps(sys.argv[1:])); print(1)", *words, "{{x}}")
    job.perform()
    assert json.loads((job.folder / "stdout.txt").read_text().splitlines()[0]) == [*words, "{x}"]


def test_a_function_may_print_and_keeps_the_working_folder():
    Path("factor").write_text("2")
    job = prepared(lambda x: print("5 6") or {"b": x, "a": float(Path("factor").read_text())}, ("a", "b"))
    assert job.perform().outputs == {"a": 2, "b": AWKWARD}


def test_a_function_may_return_an_array():
    assert prepared(lambda x: np.array([[x, 1]]), ("a", "b")).perform().outputs == {"a": AWKWARD, "b": 1}


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: 1 / 0, "exit status 1: ZeroDivisionError: division by zero"),
        (lambda x: float("nan"), "returned nan for y"),
        (lambda x: None, "expected 1 number(s) for y, but got 'null'"),
        (lambda x: 1j, "returned a complex for y"),
        (lambda x: os._exit(0), "wrote no outputs.json"),
        (lambda x: os.killpg(0, signal.SIGKILL), "ended by signal 9"),
    ],
)
def test_a_failure_has_its_cause(function, cause):
    outcome = prepared(function).perform()
    assert outcome.outputs is None
    assert cause in outcome.failure


def test_a_number_does_not_excuse_an_exit_status():
    assert (
        script("print(1); sys.exit('no\\x1b[0m licence')").perform().failure
        == "exit status 1: no [0m licence"
    )


def test_a_function_that_hangs_times_out():
    assert prepared(lambda x: time.sleep(3600), timeout=0.1).perform().failure == "timed out after 0.1 s"


def test_a_timeout_stops_the_whole_group():
    # The child holds the pipe open for as long as it lives, however late it starts.
    os.mkfifo(pipe := Path("pipe").absolute())
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    job = prepared(command=["sh", "-c", 'sleep 3600 > "$0" & wait', pipe], timeout=0.3)
    assert job.perform().failure == "timed out after 0.3 s"
    os.set_blocking(reader, True)
    assert os.read(reader, 1) == b""
    os.close(reader)


def test_a_run_that_is_called_off_is_killed_though_it_ignores_sigterm():
    job = prepared(command=["sh", "-c", "trap '' TERM; sleep 3600 & echo $$ $! > p; mv p pids; wait"])
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(job.perform)
        wait_until((job.folder / "pids").exists)
        job.call_off()
    assert outcome.result() is None
    wait_until(lambda: all(map(is_gone, (job.folder / "pids").read_text().split())))


def test_what_a_finished_run_left_running_is_stopped():
    outcome = prepared(command=["sh", "-c", "sleep 3600 & echo $!"]).perform()
    wait_until(lambda: is_gone(int(outcome.outputs["y"])))


def test_a_job_that_is_performed_twice_runs_once():
    job = script("print(os.getpid())")
    assert job.perform() == job.perform()


@pytest.mark.parametrize(
    "text",
    [
        "1.5 -2e3",
        "step 1\n0.1 0.2\n 1.5,  -2000 \r\n\n",
        "1.5\n-2.0D+03\n",
        "\ufeff[1.5, -2000]",
        '{\n "b": -2000,\n "steps": 3,\n "a": 1.5\n}',
        'converged\n{"b": -2000, "a": 1.5}',
        pytest.param("residual\n" * 200_000 + "1.5 -2000", id="a long log"),
    ],
)
def test_outputs_are_read(text):
    Path("answer").write_text(text, encoding="utf-8")
    assert read_outputs(Path("answer"), ["a", "b"]) == {"a": 1.5, "b": -2000}


@pytest.mark.parametrize(
    "text",
    [
        "",
        "1",
        "1 2 3",
        "1,5 2,5",
        "1 2\ndone",
        "a=1 b=2",
        "1 NaN",
        "1 -inf",
        "1 1e200",
        "[1, true]",
        '{"a": 1}',
    ],
)
def test_doubtful_outputs_are_a_failure(text):
    Path("answer").write_text(text)
    with pytest.raises(DataError):
        read_outputs(Path("answer"), ["a", "b"])
