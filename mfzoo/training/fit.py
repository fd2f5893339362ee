"""`mfzoo.fit` and `mfzoo.fit_nested`."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

from mfzoo.errors import OptionError
from mfzoo.models import NestedCodes, registry
from mfzoo.surrogate.base import Surrogate
from mfzoo.surrogate.transforms.base import Wrapper
from mfzoo.training.preparation import prepared
from mfzoo.training.progress import progress

if TYPE_CHECKING:
    from lightning import Trainer


class _Default(str):
    """The default model's name, which can be told from the same name when it is given."""


_DEFAULT = _Default(registry.DEFAULT)


def fit(
    levels: Any,
    model: str | Surrogate = _DEFAULT,
    *,
    gradients: Sequence[Any] | None = None,
    seed: int = 0,
    start: Surrogate | None = None,
    trainer: "Trainer | None" = None,
    ckpt_path: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Surrogate:
    """Return a model fitted to the runs.

    A change of units changes only the units of the results, and the order of the rows changes nothing. The
    arrays are copied, and no global seed or setting is read or changed.

    Args:
        levels: `(X, y)` pairs in the user's units, lowest fidelity first, or a table from `read_table`. A
            third entry gives each run's noise variance. A column that is empty (NaN) for a whole level is an
            input that the level lacks; one that the top level lacks is calibrated.
        model: a name from the zoo, or an instance, which is left as it is: the result is a new model. By
            default `auto`, or one like `start`.
        gradients: for `kriging`, `ar1` and `auto`, each level's `(n, d)` derivatives of the output by the
            inputs, or `(n, m, d)` of several outputs. `None` stands for a level without, and NaN for an
            entry.
        seed: the same seed gives the same model.
        start: an earlier model of the same problem, for a quicker refit in a loop. The search for the
            hyperparameters goes on from where that model's ended. Only `levels` gives the runs.
        trainer: a Lightning trainer to step through the fit, for its devices, loggers, callbacks and
            checkpoints. The result is the same without one.
        ckpt_path: a checkpoint for `trainer` to resume from.
        options: of the model; see its class in `mfzoo.models`.

    Returns:
        The fitted `Surrogate`. Leading dimensions on `X` and `y` give a batch of independent problems.

    Raises:
        DataError: if the runs are malformed, or too many for an exact model in this memory.
        OptionError: if the model or one of its options is unknown, or does not suit the runs.
        FitError: if no covariance matrix can be factorised, or the trainer stops early.

    Example:
        >>> model = mfzoo.fit([(X_low, y_low), (X_high, y_high)])
        >>> lower, upper = model.predict(X).interval(0.9)
    """
    if trainer is None and ckpt_path is not None:
        raise OptionError("Resuming from ckpt_path needs a trainer: pass trainer=lightning.Trainer().")
    if start is not None and not (isinstance(start, Surrogate) and start.fitted):
        raise OptionError(
            f"start must be a model that mfzoo.fit returned, or None; got {type(start).__name__}."
        )
    if model is _DEFAULT and start is not None:
        model = start.fresh() if isinstance(start, Wrapper) else start
    surrogate = prepared(registry.build_for(levels, model, **options), levels, gradients, seed)
    if start is not None:
        _check_alike(start, surrogate)
        if _hyperparameters_of(start) == _hyperparameters_of(surrogate):
            surrogate.warm_start = start.warm_start.handed_on()
    if trainer is None:
        _run_stages(surrogate)
    else:
        from mfzoo.training.lightning import train  # importing Lightning takes seconds

        train(surrogate, trainer, ckpt_path)
    return surrogate


def fit_nested(
    codes: Any,
    *,
    seed: int = 0,
    trainer: "Trainer | None" = None,
    ckpt_path: str | os.PathLike[str] | None = None,
    **options: Any,
) -> NestedCodes:
    """Return a chain with one GP for each code, fitted to that code's runs alone.

    Args:
        codes: `(X, y)` pairs or tables from `read_table`, the first code first. A later code's `X` begins
            with the outputs of the one before it. A third entry gives each run's noise variance.
        seed: the same seed gives the same model.
        trainer: a Lightning trainer to step through the codes, as in `mfzoo.fit`.
        ckpt_path: a checkpoint for `trainer` to resume from.
        options: see `mfzoo.models.NestedCodes`.

    Returns:
        The fitted `NestedCodes`, whose inputs are each code's own, end to end.

    Raises:
        DataError: if there are fewer than two codes, or a code lacks the outputs of the one before.
        OptionError: if an option is unknown or has a wrong value.

    Example:
        >>> cone = mfzoo.problems.chain("cone")
        >>> chain = mfzoo.fit_nested(cone.runs(cone.design(12)))
    """
    chain = fit(codes, NestedCodes(**options), seed=seed, trainer=trainer, ckpt_path=ckpt_path)
    return cast(NestedCodes, chain)


def _check_alike(start: Surrogate, model: Surrogate) -> None:
    if start.name != model.name:
        raise OptionError(
            f"start is a model of the kind {start.name}, and not {model.name}. Leave one of them out."
        )
    for what in ("inputs", "outputs", "levels"):
        before, now = (getattr(each, f"num_{what}") for each in (start, model))
        if before != now:
            raise OptionError(
                f"start has {before} {what}, and these runs {now}. Leave it out for another problem."
            )


def _hyperparameters_of(model: Surrogate) -> tuple[Any, ...]:
    """Return all that decides which hyperparameters a model has, and where they are."""
    options = (model.model if isinstance(model, Wrapper) else model).options
    learned = [(runs.noise is None, runs.gradients is None) for runs in model.data.levels]
    return (
        type(model),
        repr(options),
        learned,
        model.data.columns,
        model.names.tuning,
        model.batch_shape,
        model.device,
    )


def _run_stages(model: Surrogate) -> None:
    stages = model.stages()[model.finished :]
    with progress(len(stages)) as show:
        for stage in stages:
            show(model.stage_label(stage.name))
            stage.run()
