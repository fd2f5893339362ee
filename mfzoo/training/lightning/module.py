"""A model's plain GPs as a `LightningModule`, trained by gradient steps on their marginal likelihood."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import torch
from gpytorch.mlls import ExactMarginalLogLikelihood
from gpytorch.utils.warnings import GPInputWarning
from lightning import LightningModule
from lightning.pytorch.cli import LRSchedulerCallable, OptimizerCallable
from lightning.pytorch.trainer.states import TrainerFn
from torch import Tensor

from mfzoo.data.dataset import Names
from mfzoo.data.layout import at_level
from mfzoo.data.levels import Runs, as_query
from mfzoo.errors import DataError, FitError, MfzooWarning, OptionError, unknown
from mfzoo.gp.named_kernels import KernelName
from mfzoo.gp.plain.base import PlainGP
from mfzoo.gp.plain.single import LowestGP
from mfzoo.models import (
    AutoregressiveGP,
    CokrigingGP,
    HyperkrigingGP,
    NonlinearAutoregressiveGP,
    ResidualSharedGP,
)
from mfzoo.surrogate.prediction import Prediction
from mfzoo.training.lightning.data import HeldOut, RunsDataModule

_JOINT: dict[str, Callable[..., PlainGP]] = {"cokriging": CokrigingGP, "residual-shared": ResidualSharedGP}
_STACKED: dict[str, Callable[..., PlainGP]] = {
    "ar1": AutoregressiveGP,
    "nargp": NonlinearAutoregressiveGP,
    "hyperkriging": HyperkrigingGP,
}
_PROBABILITY = 0.9  # of the interval whose coverage is logged
_POINTS_AT_ONCE = 256  # GPyTorch forms the covariance between all the points of a call


class GPModule(LightningModule):
    """Trains a model's plain GPs on the runs of a `RunsDataModule`. An epoch is one step of the optimiser.

    The loss is the negative log marginal likelihood with the priors, over the number of runs. A recursive
    model has a GP and such a term for each level. No gradient passes down, so each level ends where it would
    if they were trained in turn, and every checkpoint holds a whole model.

    It logs `train_loss`, and `val_` or `test_` before `rmse`, `log_score` and `coverage`, which is that of
    the 90% interval. For a batch of problems each is the mean.

    Args:
        model: which of the zoo's models the GPs make up.
        kernel: on the inputs.
        lr: Adam's learning rate. The hyperparameters are logarithms, so 0.1 is a change of a tenth.
        optimizer: in place of Adam: a function from the parameters to an optimiser.
        scheduler: a function from the optimiser to a scheduler of its learning rate.

    Attributes:
        gps: the one joint GP, or one for each level, the lowest first. They are built when training starts,
            or from the runs in a checkpoint.

    Raises:
        OptionError: if the model is not one of the five plain GPs.

    Example:
        >>> module = GPModule("residual-shared")
        >>> lightning.Trainer(max_epochs=20).fit(module, RunsDataModule(runs=levels, validation=0))
        >>> lower, upper = module(X).interval(0.9)
    """

    def __init__(
        self,
        model: Literal["ar1", "cokriging", "residual-shared", "nargp", "hyperkriging"] = "residual-shared",
        kernel: KernelName = "gaussian",
        lr: float = 0.1,
        optimizer: OptimizerCallable | None = None,
        scheduler: LRSchedulerCallable | None = None,
    ) -> None:
        super().__init__()
        if not isinstance(model, str) or model not in _JOINT | _STACKED:
            raise OptionError(unknown("model for a GPModule", model, _JOINT | _STACKED))
        self.save_hyperparameters(ignore=["optimizer", "scheduler"])  # a checkpoint holds no code
        self.optimizer, self.scheduler = optimizer, scheduler
        self.gps: Any = torch.nn.ModuleList()
        self._levels: list[Runs] = []
        self._names, self._trained = Names(), False
        self._scores: list[Tensor] = []

    @property
    def gp(self) -> PlainGP:
        """The GP that predicts the top level: a BoTorch model, for acquisition functions."""
        if not self.gps:
            raise FitError(
                "This GPModule has no GPs yet. Give it to Trainer.fit, or use load_from_checkpoint."
            )
        return self.gps[-1]

    def forward(self, X: Any, noise: bool = False) -> Prediction:
        """Return the top level's predictive distribution.

        Args:
            X: `(*batch, q, d)` inputs.
            noise: predict a new run, instead of the function beneath it.

        Returns:
            A Gaussian for each point, of `(*batch, q)` tensors.

        Raises:
            FitError: if the module has been neither trained nor loaded.

        Example:
            >>> module = GPModule("ar1")
            >>> lightning.Trainer(max_epochs=20).fit(module, RunsDataModule(runs=levels, validation=0))
            >>> mean = module(X).mean
        """
        like = self.gp.train_targets
        x = as_query(X, (self._levels[-1].x.shape[-1],), self._names, like.device).to(like.dtype)
        x = at_level(x, len(self._levels) - 1) if self.hparams["model"] in _JOINT else x
        with warnings.catch_warnings(action="ignore", category=GPInputWarning):  # on predicting at the runs
            parts = [
                self.gp.posterior(part, observation_noise=noise) for part in x.split(_POINTS_AT_ONCE, -2)
            ]
        mean = torch.cat([part.mean for part in parts], -2)
        return Prediction.gaussian(mean[..., 0], torch.cat([part.variance for part in parts], -2)[..., 0])

    def setup(self, stage: str) -> None:
        """Build the GPs on the data module's runs, unless they are those already. Only `fit` replaces any."""
        data = self.trainer.datamodule  # type: ignore[attr-defined]
        if self.trainer.strategy.root_device.type == "mps":
            raise OptionError(
                "Apple's MPS has no float64, which a GP needs. Give the trainer accelerator='cpu'."
            )
        if isinstance(data, RunsDataModule) and (stage == TrainerFn.FITTING or not self.gps):
            if not _same_runs(data.levels, self._levels):
                self._build(data.levels, data.names)
        elif stage == TrainerFn.FITTING:
            raise OptionError(
                "A GP is built on its runs, so give them as Trainer.fit(module, RunsDataModule(...))."
            )
        if stage == TrainerFn.FITTING:
            self.train()

    def training_step(self, batch: list[Runs]) -> Tensor:
        self._trained = True
        losses = []
        for gp, runs in zip(self.gps, self._runs_of_each(batch), strict=True):
            likelihood = ExactMarginalLogLikelihood(gp.likelihood, gp.train())
            losses.append(-likelihood(gp(runs.x), runs.y.squeeze(-1)))
        loss = torch.stack(losses).sum(0)
        self.log("train_loss", loss.mean(), prog_bar=True, on_step=False, on_epoch=True, batch_size=1)
        return loss.sum()  # so that a problem's steps do not depend on the size of its batch

    def validation_step(self, batch: HeldOut) -> None:
        self._score(batch)

    def on_validation_epoch_end(self) -> None:
        self._log_scores("val")

    def test_step(self, batch: HeldOut) -> None:
        self._score(batch)

    def on_test_epoch_end(self) -> None:
        self._log_scores("test")

    def on_test_start(self) -> None:
        if not self._trained:
            warnings.warn(
                "These GPs are not trained. Fit them first, or give ckpt_path.", MfzooWarning, stacklevel=2
            )

    on_predict_start = on_test_start

    def predict_step(self, batch: Any) -> dict[str, Tensor]:
        """Return the `mean` and the `std` of the function, at a batch of inputs or its first entry."""
        self._check(batch)
        prediction = self(batch[0] if isinstance(batch, tuple | list) else batch)
        return {"mean": prediction.mean, "std": prediction.std}

    def configure_optimizers(self) -> Any:
        # The first gradients dwarf the later ones, which Adam's usual memory would then slow for long.
        adam = partial(torch.optim.Adam, lr=self.hparams["lr"], betas=(0.9, 0.99))
        optimizer = (self.optimizer or adam)(self.parameters())
        if self.scheduler is None:
            return optimizer
        return {
            "optimizer": optimizer,
            "lr_scheduler": {"scheduler": self.scheduler(optimizer), "monitor": "train_loss"},
        }

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["runs"] = [tuple(runs) for runs in self._levels]
        checkpoint["input_names"] = self._names.inputs

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        saved = checkpoint.get("hyper_parameters", {})
        if "runs" not in checkpoint:
            raise OptionError("This checkpoint is not one of a GPModule.")
        for key in ("model", "kernel"):
            if saved.get(key) != self.hparams[key]:
                raise OptionError(f"The checkpoint has the {key} {saved.get(key)}, not {self.hparams[key]}.")
        levels = [Runs(*runs) for runs in checkpoint["runs"]]
        if not _same_runs(levels, self._levels):
            if self._trainer is not None and self.trainer.state.fn == TrainerFn.FITTING:
                raise OptionError(
                    "The checkpoint comes from other runs. Resume on those, or leave out ckpt_path."
                )
            self._build(levels, Names(tuple(checkpoint["input_names"])))
        self._trained = True

    def _build(self, levels: list[Runs], names: Names) -> None:
        model, kernel = self.hparams["model"], self.hparams["kernel"]
        with torch.inference_mode(False):
            first, *above = self._runs_of_each(levels)
            gps = [_JOINT.get(model, LowestGP)(*first[:3], kernel=kernel)]
            for runs in above:
                lower = list(gps) if model == "hyperkriging" else gps[-1]
                gps.append(_STACKED[model](*runs[:3], lower=lower, kernel=kernel))
        self._levels, self._names, self._trained = levels, names, False
        self.gps = torch.nn.ModuleList(gps).to(self.device).train()

    def _runs_of_each(self, levels: list[Runs]) -> list[Runs]:
        """Return the runs that each GP holds."""
        if self.hparams["model"] in _STACKED:
            return levels
        noises = [runs.noise for runs in levels if runs.noise is not None]
        if 0 < len(noises) < len(levels):
            raise DataError("A joint GP takes the noise variances of all levels or of none. These have some.")
        x = torch.cat([at_level(runs.x, level) for level, runs in enumerate(levels)], -2)
        return [
            Runs(x, torch.cat([runs.y for runs in levels], -2), torch.cat(noises, -2) if noises else None)
        ]

    def _check(self, batch: Any) -> None:
        """Refuse rows of another data module than that of the fit, if they would give wrong scores."""
        if not isinstance(batch, HeldOut):
            return
        if batch.inputs and self._names.inputs and batch.inputs != self._names.inputs:
            raise DataError(
                f"These rows have the inputs {list(batch.inputs)}, but the GPs were trained on "
                f"{list(self._names.inputs)}. Give RunsDataModule those as its inputs."
            )
        runs = self._levels[-1].x.to(batch.x)
        if batch.measured and (batch.x.unsqueeze(-2) == runs.unsqueeze(-3)).all(-1).any():
            raise DataError(
                "The GPs were trained on some of these rows. Give RunsDataModule the validation, test and "
                "seed that it had in the fit, or score a loader of new rows."
            )

    def _score(self, batch: Any) -> None:
        """Keep each point's scores, so that those of an epoch do not depend on the size of its batches."""
        self._check(batch)
        prediction = self(batch[0], noise=not isinstance(batch, HeldOut) or batch.measured)
        y = batch[1].reshape(prediction.mean.shape)
        covered = (prediction.cdf(y) - 0.5).abs() <= _PROBABILITY / 2
        self._scores.append(
            torch.stack([(prediction.mean - y).square(), prediction.log_prob(y), covered.double()])
        )

    def _log_scores(self, prefix: str) -> None:
        squared_error, log_score, coverage = torch.cat(self._scores, -1).mean(-1)
        scores = {"rmse": squared_error.sqrt(), "log_score": log_score, "coverage": coverage}
        self.log_dict(
            {f"{prefix}_{name}": each.mean() for name, each in scores.items()}, prog_bar=True, sync_dist=True
        )
        self._scores.clear()


def _same_runs(first: list[Runs], second: list[Runs]) -> bool:
    a, b = (
        [part.cpu() for runs in levels for part in runs if part is not None] for levels in (first, second)
    )
    return len(a) == len(b) and all(map(torch.equal, a, b))
