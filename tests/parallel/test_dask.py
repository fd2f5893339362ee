"""Groups, studies and campaigns on a real Dask cluster on loopback, whose workers get killed."""

import os
import signal
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
import yaml

import mfzoo
from mfzoo.campaigns import Simulator, run_campaign
from mfzoo.cli.main import main
from mfzoo.parallel.workers import open_workers
from tests.campaigns.toys import JOURNAL, PATIENCE, PYTHON, is_gone, lines, one_level, wait_until
from tests.parallel.toys import GROUPS, QUICK, STUDY, assert_as_if_alone

dask, distributed = map(pytest.importorskip, ["dask", "distributed"])

# At first, run 2 leaves a file about and kills its worker. It then ignores SIGTERM, as it lingers.
SIMULATOR = """
import math, os, pathlib, signal, sys, time
here, home = pathlib.Path.cwd(), pathlib.Path(sys.argv[2])
if "WORKER" in os.environ and here.name == "0002":
    if not (home / "first").exists():
        (home / "first").write_text(str(os.getpid()))
        (here / "litter").touch()
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        os.kill(int(os.environ["WORKER"]), signal.SIGKILL)
        time.sleep(3600)
    assert not (here / "litter").exists()
    assert not pathlib.Path("/proc", (home / "first").read_text()).exists()
with (home / "finished").open("a") as file:
    print(here.parent.parent.name, here.name, file=file)
print(math.sin(9 * float(sys.argv[1])))
"""


def local_cluster(workers, **options):
    no_dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs=no_dashboard,
        **options,
    )


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    # Workers are forked from one import of the libraries, so that a killed one is cheap to replace.
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        distributed.utils.get_mp_context().set_forkserver_preload(["botorch", "distributed", "pandas"])
        with (
            local_cluster(2, local_directory=tmp_path_factory.mktemp("dask")) as cluster,
            distributed.Client(cluster, set_as_default=False) as client,
        ):
            yield client


@pytest.fixture
def address(client):
    client.wait_for_workers(2, PATIENCE)  # the last test's victim has been replaced
    return client.scheduler.address


@pytest.fixture
def deadly(client, address):
    """The cluster's address. The worker that ends the second task dies before it can say so."""
    folder = Path.cwd()

    class Killer(distributed.WorkerPlugin):
        name = "killer"

        def transition(self, key, start, finish, **_):
            if start == "executing" and not self.is_first_to("end") and self.is_first_to("die"):
                os.kill(os.getpid(), signal.SIGKILL)

        def is_first_to(self, deed):
            with suppress(FileExistsError):
                return (folder / deed).mkdir() is None

    client.register_plugin(Killer())
    yield address
    client.unregister_worker_plugin("killer")
    assert (folder / "die").exists()


def test_groups_equal_the_serial_ones_though_a_worker_is_killed(deadly):
    with pytest.warns(mfzoo.MfzooWarning, match="1 of 5 groups failed"):
        models, failures = mfzoo.fit_groups(GROUPS | {"empty": []}, "ar1", scheduler=deadly, **QUICK)
    assert_as_if_alone(models)
    assert list(failures) == ["empty"]


def test_a_study_equals_the_serial_one_though_a_worker_is_killed(deadly, monkeypatch, capsys):
    monkeypatch.setattr("mfzoo.studies.runner.write_plots", lambda *_: None)
    Path("s.yaml").write_text(yaml.safe_dump(STUDY))
    assert main(["study", "--config", "s.yaml", "--scheduler", deadly]) == 0
    assert capsys.readouterr().out == mfzoo.run_study("s.yaml", "serial", workers=1)
    rows, serial = (pd.read_csv(f"{folder}/results.csv") for folder in ("results/s", "serial"))
    pd.testing.assert_frame_equal(rows, serial, rtol=1e-9)
    assert rows["rmse"].count() == 8


def test_a_campaign_equals_the_serial_one_though_a_worker_is_killed_during_a_run(client, address):
    client.run(lambda: os.environ.update(WORKER=str(os.getpid())))
    level = Simulator("only", command=[*PYTHON, "-c", SIMULATOR, "{x}", Path.cwd()], start=3)
    campaign, said = one_level(levels=[level], budget=4), []
    assert run_campaign(campaign, "out", scheduler=address, progress=said.append).spent == 4
    run_campaign(campaign, "serial")
    assert Path("out/runs.csv").read_text() == Path("serial/runs.csv").read_text()
    assert Path("finished").read_text().splitlines()[:5] == [*(f"out 000{n}" for n in "1234"), "serial 0001"]
    assert len(lines(JOURNAL)) == 1 + 2 * 4
    assert ["started 2 times" in line for line in said] == [False, True, False, False]


def test_an_interrupted_campaign_leaves_no_simulator_on_the_cluster(address):
    def interrupt(line):
        wait_until(Path("out/runs/0002/pid").exists)
        raise KeyboardInterrupt

    script = 'case $PWD in *1) echo 1;; *) trap "" TERM; echo $$ > p; mv p pid; exec sleep 3600;; esac'
    campaign = one_level(levels=[Simulator("only", command=["sh", "-c", script], start=3)], workers=2)
    with pytest.raises(KeyboardInterrupt):
        run_campaign(campaign, "out", scheduler=address, progress=interrupt)
    assert is_gone(Path("out/runs/0002/pid").read_text().strip())
    assert [line["end"] for line in lines() if "end" in line] == [1]


def test_tasks_that_dask_blames_together_are_tried_alone():
    class Blaming(ThreadPoolExecutor):
        verdicts = iter([True, True, False, False, True])

        def submit(self, task):
            if next(self.verdicts):
                raise distributed.KilledWorker("task", SimpleNamespace(address="there"), 3)
            return super().submit(task)

    with Blaming(1) as pool, open_workers(executor=pool) as workers:
        ended = dict(workers.each(str.upper, "abc"))
    assert "KilledWorker" in ended.pop("b").reason
    assert ended == {"a": "A", "c": "C"}


def test_a_scheduler_with_no_workers_is_pointed_out_and_its_end_fails_the_tasks(recwarn):
    with (
        local_cluster(0) as cluster,
        dask.config.set({"distributed.comm.timeouts.connect": "5s"}),  # for which a client tries again
        open_workers(2, cluster.scheduler_address) as workers,
        ThreadPoolExecutor(1) as aside,
    ):
        aside.submit(lambda: wait_until(lambda: len(cluster.scheduler.tasks) == 2) and cluster.close())
        ended = dict(workers.each(abs, range(4)))
    assert "no workers yet" in str(recwarn.pop(mfzoo.MfzooWarning).message)
    assert "scheduler goes away" in ended[0].reason
    assert all(each.reason for each in ended.values())
    assert len(ended) == 4


@pytest.mark.parametrize("listening", [False, True], ids=["closed", "silent"])
@pytest.mark.parametrize("command", ["study", "run"])
def test_an_unreachable_scheduler_is_one_message_and_leaves_nothing(command, listening, monkeypatch, capsys):
    monkeypatch.setattr("mfzoo.parallel.cluster.PATIENCE", 0.2)
    level = {"name": "only", "command": ["echo", "1"], "start": 2}
    campaign = {"bounds": {"x": [0, 1]}, "outputs": "y", "levels": [level], "budget": 2}
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        if not listening:
            server.close()
        settings = (STUDY if command == "study" else campaign) | {"scheduler": address}
        Path("c.yaml").write_text(yaml.safe_dump(settings))
        assert main([command, "--config", "c.yaml"]) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n"), Path("results").exists()) == ("", 1, False)
    assert f"Cannot reach a Dask scheduler at {address}" in err


def test_a_workers_address_is_no_schedulers(client, address):
    with pytest.raises(mfzoo.WorkerError, match="that is a Worker"):
        mfzoo.fit_groups(GROUPS, scheduler=next(iter(client.nthreads())))


def test_the_extra_is_named_when_dask_is_absent(address, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(mfzoo.MissingExtraError, match=r"mfzoo\[dask\]"):
        mfzoo.fit_groups(GROUPS, scheduler=address)


def test_a_task_that_kills_every_worker_fails_alone(address):
    """It comes last, since after so many deaths a nanny does not always start its worker again."""
    with open_workers(scheduler=address) as workers:
        ended = dict(workers.each(lambda number: number or os._exit(1), range(6)))
    assert "KilledWorker" in ended.pop(0).reason
    assert ended == {number: number for number in range(1, 6)}
