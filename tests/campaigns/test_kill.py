"""Campaigns that are killed or interrupted, with real signals."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
import yaml

from mfzoo.campaigns import read_journal, run_campaign
from mfzoo.cli.main import main
from tests.campaigns.toys import JOURNAL, PYTHON, is_gone, lines, one_level, wait_until

# Run N waits while the file hold-N exists. Its last act is to add its input to the file `finished`.
SIMULATOR = """
import math, os, sys, time
home, x = os.path.dirname(__file__), float(sys.argv[1])
number = int(os.path.basename(os.getcwd()))
os.close(os.open(f"{home}/pid-{number}-{os.getpid()}", os.O_CREAT))
while os.path.exists(f"{home}/hold-{number}"):
    time.sleep(0.01)
print(math.sin(9 * x))
with open(f"{home}/finished", "a") as file:
    print(repr(x), file=file)
"""
# A job in a shell's background starts with SIGINT ignored, unlike one at a terminal.
MAIN = """
import signal, sys
from mfzoo.cli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main())
"""
RUN = ["run", "--config", "campaign.yaml", "--out", "out"]


@pytest.fixture(autouse=True)
def config(folder, unrehearsed):
    Path("simulator.py").write_text(SIMULATOR)
    level = {"name": "only", "command": [*PYTHON, "{config_dir}/simulator.py", "{x}"], "start": 5}
    model = {"name": "kriging", "estimator": "ml", "restarts": 1}
    settings = {"bounds": {"x": [0, 1]}, "outputs": "y", "levels": [level], "model": model}
    Path("campaign.yaml").write_text(yaml.safe_dump(settings | {"budget": 7, "workers": 2}))


@contextmanager
def held_at(*numbers):
    """Yield a campaign in another process, and its simulators' ids, once these runs are under way."""
    for number in numbers:
        Path(f"hold-{number}").touch()
    with subprocess.Popen([sys.executable, "-c", MAIN, *RUN], start_new_session=True) as campaign:
        try:
            wait_until(lambda: campaign.poll() is not None or all(map(pid_of, numbers)))
            assert campaign.poll() is None
            yield campaign, list(map(pid_of, numbers))
        finally:
            campaign.kill()
            for hold in Path().glob("hold-*"):
                hold.unlink()


def pid_of(number):
    return next((int(path.name.split("-")[2]) for path in Path().glob(f"pid-{number}-*")), None)


def assert_each_ran_once():
    finished, runs = list(map(float, Path("finished").read_text().split())), read_journal(JOURNAL)
    assert sorted(finished) == sorted(set(runs["x"]))
    assert list(runs["run"]) == [1, 2, 3, 4, 5, 6, 7]
    assert runs["y"].count() == 7


def test_sigkill_in_the_starting_design(capsys):
    with held_at(3, 4) as (campaign, (_, running)):
        before = JOURNAL.read_bytes()
        assert main(RUN) == 2
        assert "Another campaign is running" in capsys.readouterr().err

        # Run 3 ends when the campaign can no longer journal it, and run 4 never does.
        campaign.send_signal(signal.SIGSTOP)
        os.waitpid(campaign.pid, os.WUNTRACED)
        Path("hold-3").unlink()
        wait_until(Path("out/runs/0003/.ended").exists)
        campaign.kill()
        wait_until(lambda: is_gone(running))
    assert JOURNAL.read_bytes() == before
    JOURNAL.write_bytes(before + b'{"end": 3, "outp')
    assert main(RUN) == 0
    assert JOURNAL.read_bytes().startswith(before)
    assert_each_ran_once()


def test_ctrl_c_among_the_suggestions():
    with held_at(6, 7) as (campaign, running):
        os.killpg(campaign.pid, signal.SIGINT)
        assert campaign.wait() == 130
        assert all(map(is_gone, running))
    assert len(Path("out/runs.csv").read_text().splitlines()) == 1 + 5
    assert main([*RUN, "--budget", "6"]) == 0
    assert len(read_journal(JOURNAL)) == 6
    assert main(RUN) == 0
    assert_each_ran_once()


def test_a_journal_cut_after_any_line_resumes_to_the_same_runs():
    run_campaign(one_level(start=2, budget=3), "whole")
    whole = Path("whole/journal.jsonl").read_bytes().splitlines(keepends=True)
    for count in range(1, len(whole)):
        Path(str(count)).mkdir()
        journal = Path(str(count), "journal.jsonl")
        journal.write_bytes(b"".join(whole[:count]) + whole[count][:11])
        run_campaign(one_level(start=2, budget=3), journal.parent)
        assert journal.with_name("runs.csv").read_text() == Path("whole/runs.csv").read_text()
        assert len(lines(journal)) == len(whole)
        assert len(list(journal.parent.glob("runs/*"))) == 3 - (count - 1) // 2
