"""Imports of the optional packages, with an error that names the extra to install."""

from importlib import import_module
from types import ModuleType

from mfzoo.errors import MissingExtraError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, which comes with the extra `mfzoo[extra]`."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"This needs mfzoo's {extra!r} extra: {error.name or module} is not installed. "
            f'Install it with: pip install "mfzoo[{extra}]"',
            name=error.name,
        ) from error
