"""`mfzoo.fit`."""

import os
from typing import TYPE_CHECKING, Any

from mfzoo.errors import OptionError
from mfzoo.models import registry
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.transforms.preparation import prepared
from mfzoo.training.progress import progress

if TYPE_CHECKING:
    from lightning import Trainer


def fit(
    levels: Any,
    model: str | Surrogate = registry.DEFAULT,
    *,
    seed: int = 0,
    trainer: "Trainer | None" = None,
    ckpt_path: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Surrogate:
    """Return a model fitted to the runs.

    Args:
        levels: `(X, y)` pairs in the user's units, lowest fidelity first, or a table from `read_table`. A
            third entry gives each run's noise variance.
        model: a name from the zoo, or an instance, which is left as it is: the result is a new model.
        seed: the same seed gives the same model.
        trainer: a Lightning trainer to step through the fit, for its devices, loggers, callbacks and
            checkpoints. The result is the same without one.
        ckpt_path: a checkpoint for `trainer` to resume from.
        options: of the model; see its class in `mfzoo.models`.
    """
    if trainer is None and ckpt_path is not None:
        raise OptionError("Resuming from ckpt_path needs a trainer: pass trainer=lightning.Trainer().")
    surrogate = prepared(registry.build_for(levels, model, **options), levels, seed)
    if trainer is None:
        run_stages(surrogate)
    else:
        from mfzoo.training.lightning import train  # importing Lightning takes seconds

        train(surrogate, trainer, ckpt_path)
    return surrogate


def run_stages(model: Surrogate) -> None:
    stages = model.stages()[model.finished :]
    with progress(len(stages)) as show:
        for stage in stages:
            show(stage.name)
            stage.run()
