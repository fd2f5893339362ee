"""`mfzoo.fit_nested`."""

import os
from typing import TYPE_CHECKING, Any, cast

from mfzoo.models import NestedCodes
from mfzoo.training.fit import fit

if TYPE_CHECKING:
    from lightning import Trainer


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
    """
    chain = fit(codes, NestedCodes(**options), seed=seed, trainer=trainer, ckpt_path=ckpt_path)
    return cast(NestedCodes, chain)
