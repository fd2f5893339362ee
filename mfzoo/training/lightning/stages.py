"""`mfzoo.fit` under a Lightning trainer: one stage of the model an epoch."""

import os
import re
import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from itertools import count
from typing import Any

import torch
from lightning import LightningModule, Trainer
from lightning.fabric.utilities.cloud_io import get_filesystem
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.utilities.exceptions import MisconfigurationException, SIGTERMException

from mfzoo.errors import FitError, ModelFileError, OptionError
from mfzoo.gp.sparse.process_group import ProcessGroup, working_in
from mfzoo.models import Surrogate
from mfzoo.training.progress import progress
from mfzoo.wording import one_line

# Advice for networks trained on minibatches, and a notice from torch to Lightning's own code.
_IRRELEVANT = r".*(`max_epochs` was not set|number of training batches|LeafSpec)"
_ONE_STEP = range(1)  # a DataLoader would draw from the global random generator
_INSTEAD = "To train by gradient steps on a data module, use GPModule."


def train(model: Surrogate, trainer: Trainer, ckpt_path: str | os.PathLike[str] | None = None) -> Surrogate:
    """Run the stages of a prepared model under `trainer`, and return the model, fitted.

    Args:
        model: A model that has been given its runs by `prepare`.
        trainer: Supplies the device, the loggers and the callbacks.
        ckpt_path: A checkpoint of the same fit to resume from, or Lightning's `"last"`.

    Returns:
        The same model.

    Raises:
        FitError: if the trainer stops before the last stage.

    Example:
        >>> model = train(AR1().prepare(levels), lightning.Trainer())
    """
    if not isinstance(trainer, Trainer):
        raise OptionError(f"`trainer` must be a lightning.Trainer, not {type(trainer).__name__}.")
    ckpt_path = None if ckpt_path is None else os.fspath(ckpt_path)
    if ckpt_path is not None and ckpt_path != "last":
        _check_readable(ckpt_path)
    silent = trainer.progress_bar_callback or trainer.world_size > 1  # a bar cannot go to other processes
    bar = nullcontext(_ignore) if silent else progress(len(model.stages()))
    with bar as announce, _adapted():
        trainer.fit(StageModule(model, announce), ckpt_path=ckpt_path, weights_only=True)
    if not model.fitted:
        raise FitError(_stopped_early(model, trainer))
    return model


def _ignore(stage: str) -> None:
    """Announce nothing."""


class StageModule(LightningModule):
    """Steps through a prepared model's stages, one an epoch, and logs their metrics as `stage/metric`.

    Training stops after the last stage. The last epoch that `max_epochs` allows runs all that remain. A stage
    has its own search and gives its metrics once, so there are no gradient steps to stop early or to choose
    among, and no use for a data loader. `GPModule` has those.

    Args:
        model: with its runs, from `prepare`.
        announce: is told the name of each stage as it begins, with the user's own label for its level.

    Example:
        >>> lightning.Trainer().fit(StageModule(AR1().prepare(levels)))
    """

    model: Surrogate

    def __init__(self, model: Surrogate, announce: Callable[[str], None] = _ignore) -> None:
        super().__init__()
        # Not a submodule: the model keeps its own mode and float64, whatever the strategy does to modules.
        self.__dict__["model"] = model
        self.announce = announce
        self.automatic_optimization = False
        # Stages bring their own optimisers, but Lightning tells time, and so when to log and to save, by
        # counting optimiser steps. This parameter gives it one to count.
        self.clock = torch.nn.Parameter(torch.zeros(()))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.SGD([self.clock], lr=0.0)

    def train_dataloader(self) -> range:
        return _ONE_STEP

    def on_fit_start(self) -> None:
        for stopper in self.trainer.early_stopping_callbacks:
            raise OptionError(
                f"EarlyStopping has nothing to watch in `{stopper.monitor}`, since each stage runs once. "
                + _INSTEAD
            )
        stages = self.model.stage_names()
        for key in self._monitored():
            if not key.startswith(tuple(f"{stage}/" for stage in stages)):
                raise OptionError(
                    f"ModelCheckpoint cannot monitor {key!r}. The stages log their own metrics, such as "
                    f"'{stages[0]}/loss', and none on validation runs. {_INSTEAD}"
                )

    def on_train_start(self) -> None:
        if self.trainer.train_dataloader is not _ONE_STEP or self.trainer.datamodule is not None:  # type: ignore[attr-defined]
            raise OptionError(
                f"StageModule fits the runs that its model was prepared with, and takes no others. {_INSTEAD}"
            )
        self._home = self.model.device
        self.model.to("cpu" if self.device.type == "mps" else self.device)  # MPS has no float64

    def training_step(self, batch: int) -> None:
        remaining = self.model.stages()[self.model.finished :]
        # The best checkpoint by a stage's metric would otherwise be that of a half-fitted model.
        at_once = self.current_epoch + 1 == self.trainer.max_epochs or self._monitored()
        for stage in remaining if at_once else remaining[:1]:
            self.announce(self.model.stage_label(stage.name))
            with working_in(self._process_group(stage.name)):
                metrics = {f"{stage.name}/{name}": value for name, value in stage.run().items()}
            self.log_dict(metrics, on_step=False, on_epoch=True, batch_size=1, sync_dist=True)
        self.optimizers().step()  # type: ignore[union-attr]
        self.trainer.should_stop |= self.model.fitted

    def _monitored(self) -> list[str]:
        savers = (each for each in self.trainer.checkpoint_callbacks if isinstance(each, ModelCheckpoint))
        return [saver.monitor for saver in savers if saver.monitor not in (None, "epoch", "step")]

    def _process_group(self, stage: str) -> ProcessGroup:
        """Return the trainer's processes, among which a sparse level shares out its minibatches and runs."""
        strategy, steps = self.trainer.strategy, count()
        interval = max(1, self.trainer.log_every_n_steps)  # type: ignore[attr-defined]

        def log(metrics: dict[str, torch.Tensor]) -> None:
            if (step := next(steps)) % interval == 0:
                for logger in self.loggers:
                    logger.log_metrics({f"{stage}/{k}": float(v.mean()) for k, v in metrics.items()}, step)

        def all_reduce(own: torch.Tensor) -> torch.Tensor:
            return strategy.reduce(own.contiguous(), reduce_op="sum")

        return ProcessGroup(self.global_rank, self.trainer.world_size, all_reduce, log)

    def on_train_end(self) -> None:
        self.model.to(self._home)

    def state_dict(self, *args: Any, **kwargs: Any) -> dict[str, Any]:  # type: ignore[override]
        return self.model.state_dict()

    def load_state_dict(self, state_dict: Mapping[str, Any], *args: Any, **kwargs: Any) -> Any:
        return self.model.load_state_dict(state_dict)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["mfzoo"] = _settings(self.model)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if difference := _difference(checkpoint, self.model):
            raise OptionError(
                f"The checkpoint comes from a fit with {difference}. "
                "Resume with the same runs, model, options and seed, or leave out ckpt_path to start afresh."
            )


def _settings(model: Surrogate) -> dict[str, str]:
    """Return all that decides a fit, apart from the runs, in words that are the same in every process."""
    settings = {"model": model.name, **model.options, "seed": model.seed}
    return {key: _describe(value) for key, value in settings.items()}


def _describe(value: object) -> str:
    if not isinstance(value, torch.nn.Module):
        return re.sub(r" at 0x\w+", "", str(value))
    # A kernel's repr leaves out what sets it apart from others of its class, such as the Matérn ν.
    plain = [
        (type(part).__name__, key, item)
        for part in value.modules()
        for key, item in vars(part).items()
        if isinstance(item, int | float | str) and key != "training"
    ]
    tensors = [tensor.tolist() for tensor in value.state_dict().values()]
    return f"{type(value).__name__} #{zlib.crc32(repr((plain, tensors)).encode()):08x}"


def _runs(state: Mapping[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    """Return the runs in a form in which a missing output equals itself."""
    return {key: value.cpu().nan_to_num(torch.inf) for key, value in state.items() if key.startswith("runs.")}


def _difference(checkpoint: dict[str, Any], model: Surrogate) -> str | None:
    """Say what sets the checkpoint's fit apart from the model's, if anything does."""
    for key, value in _settings(model).items():
        if (saved := checkpoint.get("mfzoo", {}).get(key)) != value:
            return f"{key} {saved}, not {value}"
    old, new = _runs(checkpoint["state_dict"]), _runs(model.state_dict())
    same = old.keys() == new.keys() and all(torch.equal(old[key], new[key]) for key in new)
    return None if same else "other runs"


def _check_readable(path: str) -> None:
    with get_filesystem(path).open(path, "rb") as file:
        try:
            with warnings.catch_warnings(action="ignore"):
                torch.load(file, map_location="meta", weights_only=True)["mfzoo"]
        except Exception:  # a damaged archive can fail in any way
            raise ModelFileError(
                f"{path} is damaged, or is not a checkpoint of an mfzoo fit. "
                "Give ckpt_path a .ckpt file that a ModelCheckpoint callback wrote."
            ) from None


@contextmanager
def _adapted() -> Iterator[None]:
    """Turn Lightning's refusals and exits into exceptions of ours, and drop advice that does not apply."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _IRRELEVANT)
        try:
            yield
        except MisconfigurationException as error:
            raise OptionError(f"trainer: {one_line(error)}") from error
        except SIGTERMException:
            pass  # Lightning would exit with status 0; the unfinished fit is reported instead
        except SystemExit as stop:
            if isinstance(stop.__context__, KeyboardInterrupt):
                raise KeyboardInterrupt from None
            raise


def _stopped_early(model: Surrogate, trainer: Trainer) -> str:
    saved = getattr(trainer.checkpoint_callback, "best_model_path", "")
    remedy = f"resume with ckpt_path={saved}" if saved else "add a ModelCheckpoint and resume with ckpt_path"
    return (
        f"The trainer stopped after {model.finished} of {len(model.stages())} stages, so the model is not "
        f"fitted. Use a new trainer without that limit, or {remedy}."
    )
