"""The errors and the warning that mfzoo raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class MfzooError(Exception):
    """Base of every error whose message is meant for the user."""


class DataError(MfzooError, ValueError):
    """The runs, a table or a query cannot be used as given."""


class OptionError(MfzooError, ValueError):
    """A model, an option or its value is unknown or does not apply."""


class ModelFileError(MfzooError, ValueError):
    """A model cannot be written to a file, or read from one."""


class FitError(MfzooError, RuntimeError):
    """A fit failed, or a model was used before it was fitted."""


class CampaignError(MfzooError, RuntimeError):
    """A campaign cannot go on: its journal is unusable, or its runs keep failing or are lost."""


class WorkerError(MfzooError, RuntimeError):
    """A scheduler cannot be reached, or its workers lost some of the work."""


class MissingExtraError(MfzooError, ImportError):
    """An optional package is not installed."""


class MfzooWarning(UserWarning):
    """The call went through, but something deserves a look."""


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """Return the message for a name that is not among `choices`, with the nearest one."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    return f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(by_lower.values())}."
