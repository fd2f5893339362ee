"""Minibatch training under Lightning, in one process and in two on loopback."""

import os
import subprocess
import sys
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from lightning.pytorch.loggers import CSVLogger

import mfzoo
from mfzoo.gp.sparse import approximation, minibatch
from mfzoo.training.trainer import quiet_trainer
from tests.runs import X, assert_same_prediction, draw, truth

LOOPBACK = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo"}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="forks, and names Linux's loopback interface")
pytestmark = pytest.mark.usefixtures("miniature")


def fit(**options):
    return mfzoo.fit(draw((128, 128, 8)), "ar1", samples=1, restarts=1, **options)


plain = cache(fit)


def test_one_process_gives_the_plain_model_and_logs_its_minibatches(tmp_path):
    logger = CSVLogger(tmp_path, name="", version="")
    model = fit(trainer=quiet_trainer(accelerator="cpu", logger=logger, log_every_n_steps=5))
    assert_same_prediction(model.predict(X), plain().predict(X), 0)
    assert pd.read_csv(tmp_path / "metrics.csv")["level 1/minibatch_loss"].count() == minibatch._STEPS // 5


@on_linux
def test_two_processes_each_do_half_of_the_work_and_reach_the_same_model(tmp_path):
    likelihood, whitened = minibatch.block_likelihood, approximation.Approximation._whitened

    def record(kind, count):
        with (tmp_path / f"{kind}-{os.getpid()}").open("a") as file:
            print(count, file=file)

    def count_blocks(covariances, columns, ridge, group):
        if group.size > 1:
            record("blocks", len(covariances))
        return likelihood(covariances, columns, ridge, group)

    def count_runs(problem, rows):
        record("runs", len(rows))
        return whitened(problem, rows)

    with (
        patch.dict(os.environ, LOOPBACK),
        patch.object(minibatch, "block_likelihood", count_blocks),
        patch.object(approximation.Approximation, "_whitened", count_runs),
    ):
        model = fit(trainer=quiet_trainer(accelerator="cpu", devices=2, strategy="ddp_fork"))
    done = {
        kind: [np.loadtxt(path).sum() for path in tmp_path.glob(f"{kind}-*")] for kind in ("blocks", "runs")
    }
    assert done == {"blocks": 2 * [minibatch._STEPS * minibatch._BLOCKS], "runs": [128, 128]}
    assert_same_prediction(model.predict(X), plain().predict(X), 1e-5)


@on_linux
def test_the_command_line_fits_in_two_processes_and_saves_once(tmp_path):
    x, y = draw((140,))[0]
    pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": y}).to_csv(tmp_path / "runs.csv", index=False)
    flags = "--model kriging --model.approximate true --trainer.accelerator cpu --trainer.devices 2"
    done = subprocess.run(
        [
            sys.executable,
            "-m",
            "mfzoo",
            "fit",
            "runs.csv",
            "--outputs",
            "y",
            "--out",
            "m.mfzoo",
            *flags.split(),
        ],
        cwd=tmp_path,
        env=os.environ | LOOPBACK,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("is approximate") == 1
    np.testing.assert_allclose(mfzoo.load(tmp_path / "m.mfzoo").predict(X).mean, truth(X, 0), atol=0.05)
