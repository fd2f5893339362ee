"""Studies on local processes, and on an executor that loses a task."""

from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
import yaml

import mfzoo
from mfzoo.cli.main import main
from tests.parallel.toys import QUICK, STUDY

CHAIN = QUICK | {"problem": "analytic", "sizes": [6, 7], "test": 20, "trend": "paper"}
CHAINS = {"chains": [CHAIN], "models": [{"label": "plain"}], "repetitions": 2}
CURVES = {
    "curves": {"problem": "pendulum", "sizes": [12, 4], "test": 20},
    "models": [{"name": "network", "steps": 5}],
    "repetitions": 2,
}


@pytest.fixture(autouse=True)
def no_plots(monkeypatch):
    monkeypatch.setattr("mfzoo.studies.runner.write_plots", lambda *_: None)


class LosesTheFirst(ThreadPoolExecutor):
    submitted = 0

    def submit(self, task):
        self.submitted += 1
        if self.submitted == 1:
            raise BrokenExecutor("a node went down")
        return super().submit(task)


@pytest.mark.parametrize(("study", "lost"), [(STUDY, 2), (CURVES, 1)], ids=["levels", "curves"])
def test_a_lost_task_leaves_the_others_whole_and_is_made_up_for(study, lost):
    Path("s.yaml").write_text(yaml.safe_dump(study))
    summary, serial = mfzoo.run_study("s.yaml", "serial", workers=1), pd.read_csv("serial/results.csv")
    with LosesTheFirst(2) as pool:
        with pytest.raises(mfzoo.WorkerError, match=rf"{lost} fit\(s\) were lost.*a node went down"):
            mfzoo.run_study("s.yaml", "out", executor=pool)
        assert len(pd.read_csv("out/results.csv")) == len(serial) - lost
        assert Path("out/summary.md").read_text(encoding="utf-8") != summary
        before = pool.submitted
        assert mfzoo.run_study("s.yaml", "out", executor=pool) == summary
        assert pool.submitted == before + 1
    pd.testing.assert_frame_equal(pd.read_csv("out/results.csv"), serial, rtol=1e-9)


def test_a_local_process_gives_the_serial_rows(monkeypatch):
    Path("s.yaml").write_text(yaml.safe_dump(CHAINS | {"repetitions": 1, "workers": 2}))
    assert main(["study", "--config", "s.yaml", "--workers", "1", "--out", "serial"]) == 0
    monkeypatch.delattr("mfzoo.studies.chains.tasks.fit_nested")  # so it cannot happen here
    assert main(["study", "--config", "s.yaml"]) == 0
    rows, serial = (pd.read_csv(f"{folder}/results.csv") for folder in ("results/s", "serial"))
    pd.testing.assert_frame_equal(rows, serial, rtol=1e-6)
    assert rows["nmse"].count() == 2


def test_a_table_is_not_overwritten_by_the_summary():
    Path("s.yaml").write_text(
        yaml.safe_dump(STUDY | {"cases": [{"table": "out/summary.csv", "outputs": "y", "sizes": [3]}]})
    )
    Path("out").mkdir()
    Path("out/summary.csv").write_text("x,y\n0,0\n1,1\n2,4\n3,9\n4,16\n5,25\n")
    with pytest.raises(mfzoo.OptionError, match="would be overwritten"):
        mfzoo.run_study("s.yaml", "out")
