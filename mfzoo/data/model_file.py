"""The model file: safetensors, with JSON metadata, a format version and a checksum."""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
from torch import Tensor, contiguous_format, device, uint8

from mfzoo.data import limits
from mfzoo.data.files import write_atomically
from mfzoo.errors import ModelFileError

FORMAT_VERSION = 2


def write(path: str | os.PathLike[str], description: dict[str, Any], tensors: dict[str, Tensor]) -> None:
    """Write `tensors`, and a `description` that JSON can hold."""
    arrays = {
        name: tensor.detach().cpu().clone(memory_format=contiguous_format) for name, tensor in tensors.items()
    }
    text = json.dumps(description, sort_keys=True)
    metadata = {
        "format": "mfzoo",
        "format_version": str(FORMAT_VERSION),
        "model": text,
        "sha256": _checksum(text, arrays),
    }
    write_atomically(path, safetensors.torch.save(arrays, metadata))


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], dict[str, Tensor]]:
    """Return what `write` was given. Nothing in the file is imported or run."""
    _check_header_size(path)
    try:
        with device("cpu"), safetensors.safe_open(path, framework="pt") as file:
            metadata = file.metadata() or {}
            _check_format(path, metadata)
            tensors = {name: file.get_tensor(name).clone() for name in file.keys()}  # noqa: SIM118
    except safetensors.SafetensorError as error:
        raise damaged(path, str(error)) from None
    text = metadata.get("model", "")
    if metadata.get("sha256") != _checksum(text, tensors):
        raise damaged(path, "its checksum does not match")
    try:
        return json.loads(text), tensors
    except (ValueError, RecursionError) as error:
        raise damaged(path, str(error)) from None


def section(state: dict[str, Tensor], prefix: str) -> dict[str, Tensor]:
    """Return the entries under `prefix`, without it."""
    return {name[len(prefix) + 1 :]: value for name, value in state.items() if name.startswith(f"{prefix}.")}


def damaged(path: str | os.PathLike[str], cause: str) -> ModelFileError:
    return ModelFileError(
        f"{path} is damaged or is not an mfzoo model file ({cause}). Copy it again, or refit the model."
    )


def _check_header_size(path: str | os.PathLike[str]) -> None:
    """The file starts with the length of its header. A missing file gets the system's own error here."""
    with Path(path).open("rb") as file:
        length = int.from_bytes(file.read(8), "little")
        if length > os.fstat(file.fileno()).st_size:
            raise damaged(path, "it does not hold the header that it declares")
    limits.MODEL_HEADER_BYTES.check(length, path, ModelFileError)


def _check_format(path: str | os.PathLike[str], metadata: dict[str, str]) -> None:
    version = metadata.get("format_version", "")
    if metadata.get("format") != "mfzoo" or not version.isdecimal() or len(version) > 9:
        raise damaged(path, "it has no mfzoo format version")
    if int(version) > FORMAT_VERSION:
        raise ModelFileError(
            f"{path} has format version {version}, from a newer mfzoo; this one reads up to version "
            f"{FORMAT_VERSION}. Upgrade mfzoo to open it."
        )


def _checksum(text: str, tensors: dict[str, Tensor]) -> str:
    digest = hashlib.sha256(text.encode())
    for name, tensor in sorted(tensors.items()):
        digest.update(f"{name}{list(tensor.shape)}{tensor.dtype}".encode())
        digest.update(tensor.reshape(-1).view(uint8).numpy().tobytes())
    return digest.hexdigest()
