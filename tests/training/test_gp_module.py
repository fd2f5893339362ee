"""`GPModule` and `RunsDataModule` do what a Lightning user expects."""

import os
import runpy
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from gpytorch.mlls import ExactMarginalLogLikelihood
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from numpy.testing import assert_allclose
from torch.utils.data import DataLoader, TensorDataset

import mfzoo
from mfzoo import evaluation
from mfzoo.training.lightning import GPModule, RunsDataModule
from mfzoo.training.trainer import quiet_trainer
from tests.runs import RUNS, X, draw

ROOT = Path(__file__).parents[2]
MODELS = ["ar1", "cokriging", "residual-shared", "nargp", "hyperkriging"]
park = partial(RunsDataModule, problem="park", sizes=[30, 10], noise=0.3, validation=40, test=50)
pytestmark = pytest.mark.filterwarnings("ignore:.*(many workers|LeafSpec|training batches)")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def trainer(epochs=5, **options):
    return quiet_trainer(max_epochs=epochs, accelerator="cpu", **options)


def trained(model="ar1", data=None, epochs=5, **options):
    module = GPModule(model)
    trainer(epochs, **options).fit(module, data or park())
    return module


@pytest.mark.parametrize("model", MODELS)
def test_it_trains_scores_predicts_and_comes_back_from_its_best_checkpoint(model):
    module, data, saver = GPModule(model), park(), ModelCheckpoint("saved", monitor="val_rmse")
    own = trainer(40, callbacks=[saver], check_val_every_n_epoch=10)
    (untrained,) = own.validate(module, data, verbose=False)
    own.fit(module, data)
    (scores,) = own.test(module, data, ckpt_path="best", verbose=False)
    best = GPModule.load_from_checkpoint(saver.best_model_path)
    ((x, y, *_),) = data.test_dataloader()
    assert saver.best_model_score < untrained["val_rmse"]
    expected = [
        metric(best(x), y[:, 0]) for metric in (evaluation.rmse, evaluation.log_score, evaluation.coverage)
    ]
    assert_allclose(
        [scores[f"test_{name}"] for name in ("rmse", "log_score", "coverage")], expected, rtol=1e-5
    )
    (predicted,) = trainer().predict(best, data)
    torch.testing.assert_close(predicted["mean"], module(x).mean)
    # Lightning evaluates in inference mode, whose tensors must not stay behind in a cache.
    best(x.clone().requires_grad_()).std.sum().backward()


@pytest.mark.parametrize("model", ["ar1", "cokriging"])
def test_an_epoch_is_a_step_of_adam_on_the_marginal_likelihood(model):
    module, twin = trained(model, epochs=3), trained(model, epochs=0)
    optimiser = twin.configure_optimizers()
    for _ in range(3):
        optimiser.zero_grad()
        for gp in twin.gps:
            (
                -ExactMarginalLogLikelihood(gp.likelihood, gp.train())(gp(*gp.train_inputs), gp.train_targets)
            ).backward()
        optimiser.step()
    torch.testing.assert_close(module.state_dict(), twin.state_dict())
    assert len(module.gps) == (2 if model == "ar1" else 1)


def test_early_stopping_stops():
    own = trainer(500, callbacks=[EarlyStopping("val_log_score", mode="max", patience=3)])
    own.fit(GPModule("ar1"), park())
    assert 3 < own.current_epoch < 200


def test_a_resumed_run_ends_where_an_unbroken_one_does():
    saver, resumed = ModelCheckpoint("saved", save_last=True), GPModule("hyperkriging")
    data = partial(RunsDataModule, runs=draw((16, 9, 7)))
    trained("hyperkriging", data(), 3, callbacks=[saver])
    trainer(6).fit(resumed, data(), ckpt_path=saver.last_model_path)
    torch.testing.assert_close(resumed(X).mean, trained("hyperkriging", data(), 6)(X).mean)
    for model, runs, message in (("hyperkriging", RUNS, "other runs"), ("ar1", draw((16, 9, 7)), "not ar1")):
        with pytest.raises(mfzoo.OptionError, match=message):
            trainer(6).fit(GPModule(model), RunsDataModule(runs=runs), ckpt_path=saver.last_model_path)


@pytest.mark.parametrize("model", ["nargp", "residual-shared"])
def test_a_batch_trains_each_problem_as_if_alone(model):
    x = np.random.default_rng(0).random((5, 4))
    batch, alone = trained(model, park(draws=3)), trained(model, park(seed=2))
    torch.testing.assert_close(batch(x).mean[2], alone(x).mean)


def test_a_table_is_split_by_its_distinct_top_level_inputs():
    rows = [
        (*x, level, value)
        for level, (X, y) in enumerate(draw((16, 10)))
        for x, value in zip(X, y, strict=True)
    ]
    table = pd.DataFrame(rows + rows[16:], columns=["a", "b", "fidelity", "y"])
    table.assign(y=table["y"] + 0.01 * np.arange(len(table))).to_csv("runs.csv", index=False)
    data = RunsDataModule("runs.csv", outputs="y", test=3)
    (validation,), (test,) = data.val_dataloader(), data.test_dataloader()
    parts = [{tuple(row) for row in x.tolist()} for x in (data.levels[-1].x, validation.x, test.x)]
    assert [*map(len, parts), len(set.union(*parts)), data.levels[0].size] == [5, 2, 3, 10, 16]
    module = trained(data=data)
    (scores,) = trainer().validate(module, data, verbose=False)
    assert_allclose(
        scores["val_log_score"],
        evaluation.log_score(module(validation.x, noise=True), validation.y[:, 0]),
        rtol=1e-5,
    )
    torch.testing.assert_close(module(table[["b", "a"]]).mean, module(table[["a", "b"]].to_numpy()).mean)


def test_no_validation_and_ones_own_loaders():
    module = trained(data=RunsDataModule(runs=[(x, y, 0.01) for x, y in RUNS], validation=0))
    x, y = map(torch.tensor, RUNS[-1])
    loader = DataLoader(TensorDataset(x, y), batch_size=3)
    assert_allclose(
        trainer().test(module, loader, verbose=False)[0]["test_rmse"],
        evaluation.rmse(module(x), y),
        rtol=1e-5,
    )
    assert trainer().predict(module, loader)[0]["std"].shape == (3,)
    assert_allclose(module.gp.likelihood.noise, 0.01)


def test_a_second_fit_goes_on_with_the_same_runs_and_starts_afresh_with_others():
    module = trained()
    first = module.gp
    trainer().fit(module, park())
    assert module.gp is first
    trainer().fit(module, park(sizes=[20, 6]))
    assert len(module.gp.train_targets) == 6


def test_rows_that_would_give_wrong_scores_are_refused_and_untrained_gps_named():
    runs = [(pd.DataFrame(x, columns=["a", "b"]), y) for x, y in draw((16, 10))]
    module = trained(data=RunsDataModule(runs=runs))
    with pytest.raises(mfzoo.DataError, match="trained on some of these rows"):
        trainer().test(module, RunsDataModule(runs=runs, test=3))
    with pytest.raises(mfzoo.DataError, match=r"inputs \['b', 'a'\]"):
        trainer().validate(module, RunsDataModule(runs=[(x[["b", "a"]], y) for x, y in runs]))
    with pytest.warns(mfzoo.MfzooWarning, match="not trained"):
        trainer().test(GPModule(), park(), verbose=False)


def test_the_script_takes_an_optimiser_and_a_scheduler(monkeypatch):
    flags = [
        "--model.optimizer=torch.optim.LBFGS",
        "--model.optimizer.max_iter=3",
        "--model.optimizer.lr=0.5",
        "--trainer.max_epochs=50",
        "--data.sizes=[12,6]",
    ]
    flags += ["--model.scheduler=torch.optim.lr_scheduler.ExponentialLR", "--model.scheduler.gamma=0.5"]
    folder = run_script(monkeypatch, ROOT / "configs/lightning/cokriging.yaml", *flags)
    last = torch.load(folder / "checkpoints/last.ckpt", weights_only=True)
    (group,) = last["optimizer_states"][0]["param_groups"]
    assert (last["epoch"], group["max_iter"], group["lr"]) == (49, 3, 0.5**51)
    assert GPModule.load_from_checkpoint(folder / "checkpoints/last.ckpt").gp.levels == 2


def run_script(monkeypatch, config, *flags):
    monkeypatch.setattr(sys, "argv", ["train.py", "fit", f"--config={config}", *flags])
    monkeypatch.setattr(os, "environ", dict(os.environ))  # `seed_everything` writes to it
    runpy.run_path(str(ROOT / "scripts/train.py"), run_name="__main__")
    (folder,) = Path("lightning_logs").glob("*/version_0")
    return folder


@pytest.mark.parametrize("config", sorted(ROOT.glob("configs/lightning/*.yaml")), ids=lambda path: path.stem)
def test_the_script_runs_each_config(config, monkeypatch):
    shorter = ["--trainer.max_epochs=2", "--trainer.check_val_every_n_epoch=1", "--data.validation=3"]
    Path("configs").symlink_to(ROOT / "configs")
    folder = run_script(monkeypatch, config, *shorter)
    assert pd.read_csv(folder / "metrics.csv")["train_loss"].dropna().is_monotonic_decreasing
    module = GPModule.load_from_checkpoint(folder / "checkpoints/best.ckpt")
    assert module(np.ones((1, 3 if config.stem == "table" else 4))).mean.shape == (
        (256, 1) if config.stem == "batched" else (1,)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GPModule("auto"), "Unknown model"),
        (lambda: GPModule()(X), "no GPs yet"),
        (lambda: trainer().fit(GPModule(), park().train_dataloader()), "RunsDataModule"),
        (lambda: RunsDataModule(), "exactly one"),
        (lambda: RunsDataModule(problem="park"), "Give sizes"),
        (lambda: RunsDataModule(runs=RUNS, noise=1.0), "noise applies only to a problem"),
        (lambda: RunsDataModule(runs=RUNS[:1]), "two levels"),
        (lambda: RunsDataModule(runs=RUNS, validation=6), "Leave two"),
        (lambda: RunsDataModule(runs=RUNS, validation=1.5), "whole number"),
        (lambda: RunsDataModule(runs=RUNS).test_dataloader(), "no test set"),
        (lambda: RunsDataModule(problem="pendulum", sizes=[5, 3]), "one output"),
        (
            lambda: RunsDataModule(runs=[(pd.DataFrame({"k": list("abab")}), np.arange(4))] * 2),
            "k is categorical",
        ),
        (
            lambda: trained("cokriging", RunsDataModule(runs=[RUNS[0], (*RUNS[1], 0.1)])),
            "all levels or of none",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(mfzoo.MfzooError, match=message):
        call()
