import os
import signal

import numpy as np
import pandas as pd
import pytest
import torch
from gpytorch.kernels import MaternKernel
from lightning import Callback, Trainer
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

import mfzoo
from mfzoo.data.dataset import Names
from mfzoo.models import AR1
from mfzoo.models.registry import MODELS, build
from mfzoo.training.lightning import RunsDataModule, StageModule
from mfzoo.training.trainer import quiet_trainer
from tests.runs import assert_same_prediction

FIN = mfzoo.problems.get("cooling-fin")
RUNS = FIN.draw([14, 7], seed=0, noise=0.05)
X = FIN.draw([5, 5], seed=1)[0][0]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module", params=MODELS)
def plain(request):
    """Each model of the zoo, fitted without Lightning."""
    return mfzoo.fit(RUNS, request.param, seed=3)


def on_cpu(**options):
    return quiet_trainer(accelerator="cpu", **options)


def assert_same(model, other):
    first, second = model.predict(X), other.predict(X)
    np.testing.assert_array_equal(first.mean, second.mean)
    np.testing.assert_array_equal(first.std, second.std)


class AfterEachEpoch(Callback):
    def __init__(self, action):
        self.action = action

    def on_train_epoch_end(self, trainer, module):
        self.action(trainer)


@pytest.fixture(scope="module")
def checkpoint(tmp_path_factory):
    """The checkpoint of an `ar1` fit that was stopped after its first stage."""
    saver = ModelCheckpoint(tmp_path_factory.mktemp("checkpoints"))
    with pytest.raises(mfzoo.FitError, match=r"stopped after 1 of \d+ stages.*ckpt_path=.*\.ckpt"):
        mfzoo.fit(RUNS, "ar1", seed=3, trainer=on_cpu(max_steps=1, callbacks=[saver]))
    return saver.best_model_path


@pytest.mark.parametrize("max_epochs", [None, 1, 2])
def test_a_plain_trainer_gives_the_plain_loops_model(plain, max_epochs):
    trainer = Trainer(accelerator="cpu", max_epochs=max_epochs)
    assert_same(mfzoo.fit(RUNS, plain.name, seed=3, trainer=trainer), plain)
    assert trainer.current_epoch == min(len(plain.stages()), max_epochs or 1000)


@pytest.mark.filterwarnings("ignore:Be aware that when using `ckpt_path`")
def test_every_checkpoint_resumes_to_the_same_model_without_repeating_a_stage(plain, tmp_path):
    saver = ModelCheckpoint(tmp_path, filename="{epoch}", save_top_k=-1)
    mfzoo.fit(RUNS, plain.name, seed=3, trainer=on_cpu(callbacks=[saver]))
    total = len(plain.stages())
    for epoch in range(total):
        epochs = []
        trainer = on_cpu(callbacks=[AfterEachEpoch(epochs.append)])
        model = mfzoo.fit(RUNS, plain.name, seed=3, trainer=trainer, ckpt_path=f"epoch={epoch}.ckpt")
        assert_same(model, plain)
        assert len(epochs) == max(total - epoch - 1, 1)  # a finished fit needs one epoch to say so


def test_each_stages_figures_reach_the_logger(plain, tmp_path):
    mfzoo.fit(RUNS, plain.name, seed=3, trainer=on_cpu(logger=CSVLogger(tmp_path, name="", version="")))
    logged = pd.read_csv("metrics.csv")
    model = build(plain.name)
    model.prepare(RUNS, seed=3)
    expected = [
        (epoch, f"{stage.name}/{name}", value)
        for epoch, stage in enumerate(model.stages())
        for name, value in stage.run().items()
    ]
    assert expected
    for epoch, column, value in expected:
        assert logged[column][logged.epoch == epoch].item() == pytest.approx(value, rel=1e-5)


def test_the_quiet_trainer_prints_writes_and_changes_nothing(tmp_path, capfd, recwarn):
    def global_state():
        flags = torch.get_default_dtype(), torch.are_deterministic_algorithms_enabled()
        return (
            flags,
            torch.get_rng_state().tolist(),
            signal.getsignal(signal.SIGTERM),
            torch.is_grad_enabled(),
        )

    before = global_state()
    mfzoo.fit(RUNS, "ar1", trainer=quiet_trainer())
    assert global_state() == before
    assert list(tmp_path.iterdir()) == []
    assert capfd.readouterr().out == ""
    assert [
        str(each.message) for each in recwarn if issubclass(each.category, UserWarning | FutureWarning)
    ] == []


@pytest.mark.parametrize("precision", ["bf16-true", "bf16-mixed", "64-true"])
def test_the_trainers_precision_does_not_reach_the_model(precision):
    model = mfzoo.fit(RUNS, "ar1", trainer=on_cpu(precision=precision))
    assert_same(model, mfzoo.fit(RUNS, "ar1"))


def test_one_process_ignores_the_batch_job_around_it(monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "4")
    monkeypatch.setenv("SLURM_JOB_NAME", "study")
    assert mfzoo.fit(RUNS, "kriging", trainer=on_cpu()).fitted


def test_the_module_works_under_a_users_own_call_of_fit(plain):
    model = build(plain.name)
    model.prepare(RUNS, seed=3)
    on_cpu().fit(StageModule(model))
    assert_same(model, plain)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs CUDA")
def test_a_fit_on_cuda_comes_back_to_the_datas_device(plain):
    model = mfzoo.fit(RUNS, plain.name, seed=3, trainer=quiet_trainer(accelerator="cuda"))
    assert {value.device.type for value in model.state_dict().values()} == {"cpu"}
    assert np.all(np.abs(model.predict(X).mean - plain.predict(X).mean) < plain.predict(X).std)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"levels": FIN.draw([14, 7], seed=5)}, "other runs"),
        ({"levels": FIN.draw([15, 7], seed=0)}, "other runs"),
        ({"seed": 4}, "seed 3, not 4"),
        ({"model": "kriging"}, "model ar1, not kriging"),
        ({"noise": "zero"}, "noise learned, not zero"),
    ],
)
def test_resuming_another_fit_is_refused(checkpoint, change, message):
    same = {"levels": RUNS, "model": "ar1", "seed": 3}
    with pytest.raises(mfzoo.OptionError, match=message):
        mfzoo.fit(**same | change, trainer=on_cpu(), ckpt_path=checkpoint)


def test_a_users_kernel_and_trend_are_recognised_on_resuming(tmp_path):
    def fit(nu, **more):
        return mfzoo.fit(RUNS, "kriging", kernel=MaternKernel(nu), trend=lambda x: x[:, :1], **more)

    model = fit(1.5, trainer=on_cpu(callbacks=[ModelCheckpoint(tmp_path, filename="fit")]))
    assert_same(fit(1.5, trainer=on_cpu(), ckpt_path="fit.ckpt"), model)
    with pytest.raises(mfzoo.OptionError, match="kernel MaternKernel"):
        fit(2.5, trainer=on_cpu(), ckpt_path="fit.ckpt")


@pytest.mark.parametrize("spoil", [lambda path: path.write_bytes(b"PK"), lambda path: torch.save({}, path)])
def test_a_damaged_or_foreign_checkpoint_is_refused(tmp_path, spoil):
    spoil(tmp_path / "bad.ckpt")
    with pytest.raises(mfzoo.ModelFileError, match="not a checkpoint of an mfzoo fit"):
        mfzoo.fit(RUNS, "ar1", trainer=on_cpu(), ckpt_path="bad.ckpt")


@pytest.mark.parametrize("limit", [{"max_epochs": 0}, {"max_steps": 1}, {"limit_train_batches": 0}])
def test_stopping_early_without_a_checkpoint_says_how_to_get_one(limit):
    with pytest.raises(mfzoo.FitError, match=r"not fitted.*ModelCheckpoint"):
        mfzoo.fit(RUNS, "ar1", trainer=on_cpu(**limit))


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("number", "error"), [(signal.SIGTERM, mfzoo.FitError), (signal.SIGINT, KeyboardInterrupt)]
)
def test_a_signal_is_an_exception_and_not_an_exit(number, error):
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore SIGINT
    try:
        callback = AfterEachEpoch(lambda trainer: signal.raise_signal(number))
        with pytest.raises(error):
            mfzoo.fit(RUNS, "ar1", trainer=on_cpu(callbacks=[callback]))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)


def test_the_best_checkpoint_is_the_finished_model(tmp_path):
    saver = ModelCheckpoint(tmp_path, monitor="level 0/loss")
    model = mfzoo.fit(RUNS, "ar1", samples=2, trainer=on_cpu(callbacks=[saver]))
    best = AR1(samples=2)
    best.load_state_dict(torch.load(saver.best_model_path, weights_only=True)["state_dict"])
    assert_same_prediction(best.predict(X), model.predict(X))


def test_a_checkpoint_resumes_from_any_fsspec_address(tmp_path):
    saver = ModelCheckpoint(f"memory://{tmp_path.name}", save_last=True)
    model = mfzoo.fit(RUNS, "ar1", samples=2, trainer=on_cpu(callbacks=[saver]))
    resumed = mfzoo.fit(RUNS, "ar1", samples=2, trainer=on_cpu(), ckpt_path=saver.last_model_path)
    assert_same_prediction(resumed.predict(X), model.predict(X))


@pytest.mark.parametrize(
    ("callbacks", "data", "message"),
    [
        ([EarlyStopping("level 0/loss")], {}, "nothing to watch"),
        ([ModelCheckpoint(monitor="val_loss")], {}, "cannot monitor 'val_loss'"),
        ([], {"train_dataloaders": [0]}, "takes no others"),
        ([], {"datamodule": RunsDataModule(runs=RUNS)}, "takes no others"),
    ],
)
def test_what_the_stages_cannot_honour_is_refused_before_any_runs(callbacks, data, message):
    model = AR1().prepare(RUNS)
    with pytest.raises(mfzoo.OptionError, match=message):
        on_cpu(callbacks=callbacks).fit(StageModule(model), **data)
    assert model.finished == 0


def test_progress_has_the_users_labels_and_the_metrics_keep_their_names():
    runs = mfzoo.Dataset(list(RUNS), Names(levels=("coarse", "fine")))
    said, trainer = [], on_cpu(max_epochs=1)
    trainer.fit(StageModule(AR1().prepare(runs), said.append))
    assert said == ["level coarse", "level fine"]
    assert {name.split("/")[0] for name in trainer.callback_metrics} == {"level 0", "level 1"}
