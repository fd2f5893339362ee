"""What a reader tells the user: warnings for what may change the model, and a log of the rest."""

import logging
import warnings
from collections.abc import Sequence
from typing import Any

from mfzoo.errors import MfzooWarning
from mfzoo.wording import some

LOG = logging.getLogger("mfzoo.tables")


def tell(message: str) -> None:
    LOG.info(message)


def warn(message: str) -> None:
    warnings.warn(message, MfzooWarning, stacklevel=2)


def rows_named(rows: Sequence[Any]) -> str:
    return f"row {rows[0]}" if len(rows) == 1 else f"{len(rows)} rows ({some(rows)})"


def which_rows(rows: Sequence[Any]) -> str:
    """List rows that the sentence has counted already."""
    rows = list(dict.fromkeys(rows))
    return f"{'row' if len(rows) == 1 else 'rows'} {some(rows)}"
