"""Lightning modules: `GPModule` trains plain GPs by gradient steps, and `StageModule` steps through a fit."""

from mfzoo.training.lightning.data import RunsDataModule
from mfzoo.training.lightning.module import GPModule
from mfzoo.training.lightning.stages import StageModule, train

__all__ = ["GPModule", "RunsDataModule", "StageModule", "train"]
