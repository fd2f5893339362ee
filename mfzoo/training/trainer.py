"""A `lightning.Trainer` that prints and writes nothing unless it is asked to."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from lightning import Trainer
from lightning.pytorch.callbacks import Checkpoint, ModelSummary, ProgressBar
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from mfzoo.errors import OptionError
from mfzoo.wording import one_line

DEFAULTS: dict[str, Any] = {"accelerator": "auto", "devices": 1, "logger": False}

# Lightning turns these on by default. Here each follows the presence of its callback.
_SWITCHES = {
    "enable_checkpointing": Checkpoint,
    "enable_model_summary": ModelSummary,
    "enable_progress_bar": ProgressBar,
}


def quiet_trainer(**options: Any) -> Trainer:
    """Return a trainer with these options, and otherwise one device and no logs, checkpoints or banners."""
    options = DEFAULTS | {key: value for key, value in options.items() if value is not None}
    if options["accelerator"] == "auto":  # Lightning would choose Apple's MPS, which has no float64
        options["accelerator"] = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        with no_banners():
            return Trainer(**_implied(options) | options)
    except (MisconfigurationException, ValueError, TypeError, RuntimeError, ImportError) as error:
        raise OptionError(f"trainer: {one_line(error)}") from error


def _implied(options: dict[str, Any]) -> dict[str, Any]:
    given = options.get("callbacks", [])
    callbacks = given if isinstance(given, list) else [given]
    switches = {key: any(isinstance(each, kind) for each in callbacks) for key, kind in _SWITCHES.items()}
    # One process must not take the SLURM or MPI job around it for its own cluster.
    alone = options["devices"] == 1 and options.get("num_nodes", 1) == 1
    return {**switches, "plugins": [LightningEnvironment()] if alone else None}


@contextmanager
def no_banners() -> Iterator[None]:
    """Hold back Lightning's announcements and tips. Its warnings still show."""
    levels = {log: log.level for log in map(logging.getLogger, ("lightning.pytorch", "lightning.fabric"))}
    for log in levels:
        log.setLevel(logging.WARNING)
    try:
        yield
    finally:
        for log, level in levels.items():
            log.setLevel(level)
