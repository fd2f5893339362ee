"""A model's life before it predicts: options, data, training stages and state."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import torch
from botorch.models.model import Model
from torch import Tensor

from mfzoo.data.checks import checked_seed
from mfzoo.data.dataset import Names
from mfzoo.data.levels import Runs, as_levels
from mfzoo.data.model_file import section
from mfzoo.errors import FitError, OptionError, unknown
from mfzoo.inference.estimators import Metrics
from mfzoo.inference.warm_start import WarmStart
from mfzoo.surrogate.options import check_options
from mfzoo.surrogate.training_set import TrainingSet


class Stage(NamedTuple):
    """One step of a fit. `run` takes it, and returns metrics to log."""

    name: str
    run: Callable[[], dict[str, float]]


@dataclass(kw_only=True, eq=False)
class StagedModel(Model):
    """A model whose dataclass fields are its options, and whose fit adds one part in each stage.

    A part is a module with `state()` and `restore(state)`. It is frozen once fitted, and rebuilt from its
    state when the model is loaded or moved, so that no cache outlives what it was computed from.
    """

    name: ClassVar[str]

    def __new__(cls, *args: Any, **options: Any) -> Self:
        known = [field.name for field in fields(cls)]
        for name in options.keys() - known:
            raise OptionError(unknown(f"option of {cls.name}", name, known))
        return super().__new__(cls)

    def __post_init__(self) -> None:
        Model.__init__(self)
        check_options(self)
        self.register_load_state_dict_post_hook(_excuse_parts)
        self.parts: Any = torch.nn.ModuleList()  # each model knows the type of its own
        self.names, self.seed, self.given_tensors = Names(), 0, False
        self._data: TrainingSet | None = None
        self.run_numbers: list[list[int]] = []  # by level, if the runs are only some of the user's
        self.warm_start = WarmStart()  # which no file keeps
        self.logged_outputs = False  # whether it is fitted to the logarithms of the user's outputs

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self.__dataclass_fields__:
            super().__setattr__(name, value)
        elif name in vars(self):
            raise OptionError(f"A model's options are fixed. Build another with {name}=... and fit that.")
        else:
            object.__setattr__(self, name, value)  # a kernel among the options is not a submodule

    @abstractmethod
    def stage_names(self) -> list[str]: ...

    @abstractmethod
    def new_part(self, stage: int) -> Any:
        """Build what a stage fits, on top of the earlier parts."""

    @abstractmethod
    def fit_part(self, part: Any, stage: int, rng: np.random.Generator) -> Metrics: ...

    @abstractmethod
    def probe(self) -> Tensor:
        """Return a few predictions, by which a model file is checked when it is opened."""

    def read(self, levels: Any) -> tuple[list[Runs], Names]:
        """Return checked copies of the user's runs, and their names."""
        return as_levels(levels)

    def scale(self, runs: list[Runs]) -> TrainingSet:
        """Choose the scaling of the runs."""
        return TrainingSet.scale(
            runs, self.lowest_level(len(runs)), self.names, self.options.get("log_inputs")
        )

    def check_data(self) -> None:
        """Refuse options that do not suit the runs, before any time is spent on a fit."""

    def reused_part(self, stage: int) -> Any:
        """Return a stage's part at the hyperparameters of the `warm_start`, or `None` if it needs a fit."""

    def own_state(self) -> dict[str, Tensor]:
        """Return what is stored beside the runs and the parts."""
        return {}

    def lowest_level(self, count: int) -> int:
        """Return the lowest of `count` levels that the model predicts."""
        return 0

    @property
    def options(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def data(self) -> TrainingSet:
        if self._data is None:
            raise FitError("This model has no data yet. Use the one that mfzoo.fit(levels, model) returns.")
        return self._data

    @property
    def device(self) -> torch.device:
        return self.data.inputs.scale.device

    @property
    def finished(self) -> int:
        """How many stages have been run."""
        return len(self.parts)

    @property
    def fitted(self) -> bool:
        return self._data is not None and self.finished == len(self.stage_names())

    def prepare(self, levels: Any, seed: int = 0) -> Self:
        """Check and attach the runs, and forget any earlier fit."""
        self.seed = checked_seed(seed)
        if self.options.get("transform", "none") != "none":
            raise OptionError("A transform applies only to the model that is given to mfzoo.fit itself.")
        with torch.inference_mode(False):
            runs, self.names = self.read(levels)
            self._data = self.scale(runs)
        self.parts, self.given_tensors = torch.nn.ModuleList(), isinstance(levels[-1][0], Tensor)
        self.check_data()
        return self

    def move_runs(self, levels: list[Runs]) -> None:
        """Give the prepared runs other inputs within their ranges, and keep the scaling."""
        self._data = replace(self.data, levels=levels)

    def stages(self) -> list[Stage]:
        """Return all stages of the fit, of which the first `finished` are done."""
        return [Stage(name, partial(self._run, stage)) for stage, name in enumerate(self.stage_names())]

    def stage_label(self, name: str) -> str:
        """Return a stage's name with the user's own label for its level."""
        labels = self.names.levels_or_numbers(len(self.data.levels))
        return {f"level {index}": f"level {label}" for index, label in enumerate(labels)}.get(name, name)

    def run_stages(self) -> dict[str, dict[str, float]]:
        """Fit a prepared model, and return each stage's metrics by its name."""
        return {stage.name: stage.run() for stage in self.stages()}

    def state_dict(self, *, destination: Any = None, prefix: str = "", keep_vars: bool = False) -> Any:
        """Return the runs, their scaling and all that the finished stages learned."""
        state = {} if destination is None else destination
        if self._data is not None:
            learned = {
                f"parts.{i}.{k}": v for i, part in enumerate(self.parts) for k, v in part.state().items()
            }
            seed, finished = torch.tensor([self.seed, self.finished], device=self.device)
            counts = {"seed": seed, "finished": finished}
            whole = self.data.state() | counts | learned | self.own_state()
            state.update({prefix + name: value for name, value in whole.items()})
        return state

    def load_state_dict(self, state_dict: Mapping[str, Tensor], *args: Any, **kwargs: Any) -> None:
        """Become the model that `state_dict` came from, which had the same options."""
        with torch.inference_mode(False), torch.no_grad():
            state = {name: value.clone() for name, value in state_dict.items()}
            self._data, self.seed = TrainingSet.restore(state), int(state["seed"])
            self.parts = torch.nn.ModuleList()
            for stage in range(int(state["finished"])):
                part = self.new_part(stage)
                part.restore(section(state, f"parts.{stage}"))
                self.parts.append(part)

    def _load_from_state_dict(self, state_dict: dict[str, Tensor], prefix: str, *arguments: Any) -> None:
        """Load as part of another module, which never calls a child's `load_state_dict`."""
        own = {
            name.removeprefix(prefix): state_dict.pop(name)
            for name in [*state_dict]
            if name.startswith(prefix)
        }
        _, _, missing, _, errors = arguments
        if "finished" in own:
            try:
                self.load_state_dict(own)
            except (KeyError, TypeError, RuntimeError) as error:
                errors.append(
                    f"{prefix} is not the state of a {self.name} model with these options: {error!r}"
                )
        elif self._data is not None:
            missing.append(f"{prefix}finished")
        self._missing_before_parts = len(missing)

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        """Follow a move to another device. A change of dtype is ignored: the algebra needs float64."""
        if self._data is not None and (device := fn(self.data.inputs.scale).device) != self.device:
            self.warm_start = WarmStart()
            self.load_state_dict({name: value.to(device) for name, value in self.state_dict().items()})
        return self

    def _run(self, stage: int) -> dict[str, float]:
        if stage != self.finished:
            raise FitError(f"Stages run once each, in order: the next is {self.finished}, not {stage}.")
        with torch.inference_mode(False), torch.no_grad():
            metrics: Metrics = {}
            if (part := self.reused_part(stage)) is None:
                part = self.new_part(stage)
                metrics = self.fit_part(part, stage, np.random.default_rng([self.seed, stage]))
        self.parts.append(part)
        return {name: float(values.mean()) for name, values in metrics.items()}

    def _require_fitted(self) -> None:
        if self.data and not self.fitted:
            raise FitError(f"The fit stopped after {self.finished} of its {len(self.stage_names())} stages.")


def _excuse_parts(model: StagedModel, keys: Any) -> None:
    """torch goes on to the parts, which are whole already, and finds none of their keys."""
    del keys.missing_keys[model._missing_before_parts :]
